"""The manual's examples run, and its links lead somewhere."""

import argparse
import glob
import lzma
import re
import runpy
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from reference_files import CODES, JQMC_VMC

import bayestre
from bayestre.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Blocks marked "py" need a library of the user's, and those marked "sh" their files."""
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.system
def test_the_examples_run_in_their_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {}
    for language, block in examples(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            continue
        for command in block.replace("\\\n", "").splitlines():
            assert main(shlex.split(command.removeprefix("$ bayestre "))) == 0, command


def shell_commands(page, program):
    """The words of each command in blocks marked "sh" or indented, which starts with `program`."""
    text = page.read_text().replace("\\\n", "")
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)
    blocks += re.findall(r"^    (python -m .*)", text, re.M)
    # An indented line goes on with a quoted argument.
    commands = (one for block in blocks for one in re.split(r"\n(?=\S)", block.strip()))
    return [shlex.split(command) for command in commands if command.startswith(program)]


def write_the_users_files():
    """Small ones of each name that the manual's commands use. All forces are on two atoms."""
    rng, shape = np.random.default_rng(0), (4, 500)
    force, smooth, slope = rng.standard_t(3, (3, *shape, 2, 3))
    energy, weight = rng.standard_t(3, shape), rng.uniform(0.5, 1.5, shape)
    usual = {"energy": energy, "force": force, "force_zv": smooth, "dlogpsi": slope}
    np.savez("run.npz", **usual, weight=weight, e=energy, f=force, d=slope)
    shutil.copy(JQMC_VMC, "restart.h5")
    with lzma.open(CODES / "qmcpack" / "cn_no_ion_ion.s000.scalar.dat.xz") as run:
        Path("run.s000.scalar.dat").write_bytes(run.read())
    Path("in.xyz").write_text("2\n\nC 0 0 0\nN 0 0 1.1\n")
    for rank in range(2):
        np.savetxt(f"rank{rank}.dat", rng.standard_t(3, 3000), header="energy")
        np.save(f"rank{rank}.npy", rng.standard_t(1.5, 3000))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if shell_commands(page, "bayestre")], ids=lambda page: page.name
)
@pytest.mark.system
def test_the_commands_run_on_a_users_files(page, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    write_the_users_files()
    with LocalCluster(
        n_workers=1, host="127.0.0.1", processes=False, protocol="tcp://", dashboard_address=None
    ) as cluster:
        for _, *words in shell_commands(page, "bayestre"):
            words = [cluster.scheduler_address if "HOST" in word else word for word in words]
            is_pattern = re.compile(r"\w*\*\.\w+").fullmatch
            expanded = (sorted(glob.glob(word)) if is_pattern(word) else [word] for word in words)
            assert main([word for some in expanded for word in some]) == 0, words


@pytest.mark.system
def test_the_studies_take_the_flags_that_the_manual_gives(monkeypatch):
    """They take hours, so each is stopped once it has parsed its arguments."""

    class Parsed(Exception):
        pass

    def stop(parser, parse=argparse.ArgumentParser.parse_args):
        parse(parser)
        raise Parsed

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", stop)
    commands = [words for page in PAGES for words in shell_commands(page, "python -m")]
    assert len(commands) > 10
    for _, _, module, *flags in commands:
        monkeypatch.setattr(sys, "argv", [module, *flags])
        path = Path(import_module(module).__file__)
        if "parse_args" in path.read_text():
            with pytest.raises(Parsed):
                runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", ["reference.md", "api.md"])
def test_the_reference_names_everything_public(page):
    reference = (ROOT / "docs" / page).read_text()
    assert [name for name in bayestre.__all__ if name not in reference] == ["__version__"]
