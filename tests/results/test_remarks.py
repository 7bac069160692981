"""Remarks are records, worded for the verb that was called."""

import json
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms

import bayestre
from bayestre.cli import main
from bayestre.support.remarks import Kind

FORM, FAST = "local-energy", {"errors": "analytic"}
LAPLACE = {"method": "laplace", "draws": 50, "chains": 2}


@pytest.fixture(scope="module")
def late_change(heavy):
    return heavy + 0.5 * (np.arange(len(heavy)) > 17_000)


VERBS = {
    "regression": lambda x, **more: bayestre.estimate(x, FORM, **FAST, **more),
    "light": lambda x, **more: bayestre.estimate(x, "light", **more),
    "posterior": lambda x, **more: bayestre.posterior(x, FORM, **LAPLACE, **more),
    "compare": lambda x, **more: bayestre.compare(x, FORM, replicas=64, **LAPLACE, **more),
    "estimate_many": lambda x, **more: bayestre.estimate_many({"x": x}, FORM, **FAST, **more),
    "evaluate": lambda x, **more: bayestre.evaluate("mean(x)", {"x": x}, form="light", **more),
    "forces": lambda x, **more: bayestre.forces({"x": x}, total="x", form="light", **more),
}


def of_kind(found, kind):
    return [remark for remark in found["remarks"] if remark["kind"] == kind]


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_runs_the_checks_and_takes_its_own_advice(verb, late_change, tmp_path):
    result = VERBS[verb](late_change)
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    (drift,) = of_kind(found, "late-drift")
    assert drift["level"] == "warning" and drift["figures"]["errors"] > 4
    for level in ("warning", "note"):
        texts = [remark["text"] for remark in found["remarks"] if remark["level"] == level]
        assert texts == found[f"{level}s"] == list(getattr(result, f"{level}s"))

    name, value = re.search(r"(\w+)=(\d+)", drift["text"]).groups()
    assert not of_kind(VERBS[verb](late_change, **{name: int(value)}).to_dict(), "late-drift")

    result.save(tmp_path / "result.nc")
    assert bayestre.load(tmp_path / "result.nc").to_dict()["remarks"] == found["remarks"]


@pytest.mark.parametrize("command", [["inspect"], ["estimate", "--form", "light"]])
def test_a_command_is_advised_a_flag(command, late_change, tmp_path, capsys):
    np.save(path := tmp_path / "run.npy", late_change)

    def drifts(*flags):
        assert main([*command, str(path), "--json", *flags]) == 0
        return of_kind(json.loads(capsys.readouterr().out), "late-drift")

    (drift,) = drifts()
    assert not drifts(*re.search(r"--\w+ \d+", drift["text"])[0].split())


def advised(result, kind, option):
    (remark,) = of_kind(result.to_dict(), kind)
    return re.search(rf"(bayestre.read\(..., )?{option}=(\d+)", remark["text"]).groups()


def test_steps_are_those_of_the_run_however_it_is_thinned():
    values = np.random.default_rng(0).standard_t(3, (16, 2000))
    late, cut = values + 0.6 * (np.arange(2000) > 1700), {"warmup": 400, "thin": 4}
    # The place of such a change scatters by about 10 steps.
    assert abs(int(advised(VERBS["light"](late, **cut), "late-drift", "stop")[1]) - 1700) < 60
    early = values + 3 * np.exp(-np.arange(2000) / 40)
    found = VERBS["light"](early, warmup="auto", thin=4)
    assert found.warmup > 60 and found.count == 16 * (2000 - found.warmup) // 4
    values[3, 1200] = 1e5
    assert VERBS["regression"](values, **cut).outliers[0].step == 1200


def test_samples_that_were_read_are_advised_to_be_read_anew(late_change):
    digest = bayestre.Digest()
    digest.update(early := late_change[::-1])
    for source, kind, option, values in (
        (bayestre.read(late_change), "late-drift", "stop", late_change),
        (digest, "early-drift", "warmup", early),
    ):
        through_read, steps = advised(VERBS["light"](source), kind, option)
        again = VERBS["light"](bayestre.read(values, **{option: int(steps)}))
        assert through_read and not of_kind(again.to_dict(), kind)


def test_inspect_cuts_a_late_change_off_at_the_end(late_change, tmp_path, capsys):
    np.save(path := tmp_path / "run.npy", late_change)
    assert main(["inspect", str(path), "--json"]) == 0
    command = json.loads(capsys.readouterr().out)["next_command"]
    assert "--stop 1" in command and "--warmup" not in command


def test_a_remark_on_several_observables_is_made_once(late_change, heavy):
    columns = {"a": late_change, "b": 3 * late_change, "c": heavy}
    (drift,) = of_kind(bayestre.estimate_many(columns, "light").to_dict(), "late-drift")
    assert drift["about"] == ["a", "b"] and drift["text"].startswith("a; b: ")


@pytest.fixture
def blocks_of_qmcpack(tmp_path):
    terms = ("F_AA", *(f"ACForce_{term}" for term in ("hf", "pulay", "Ewfgrad", "wfgrad")))
    names = [f"{term}_{atom}_{axis}" for term in terms for atom, axis in np.ndindex(2, 3)]
    values = np.random.default_rng(0).normal(size=(500, len(names) + 1))
    rows = np.column_stack([np.arange(500), np.full(500, 640), values])
    header = " ".join(["index", "BlockWeight", "LocalEnergy", *names])
    np.savetxt(path := tmp_path / "x.s000.scalar.dat", rows, header=header)
    return path


def test_forces_are_not_sent_to_a_file_without_forces(blocks_of_qmcpack):
    energies = blocks_of_qmcpack.with_name("energies.s000.scalar.dat")
    rows = np.loadtxt(blocks_of_qmcpack)[:, :3]
    np.savetxt(energies, rows, header="index BlockWeight LocalEnergy")
    assert "wlogs" in " ".join(bayestre.estimate(energies, FORM, **FAST).notes)
    notes = " ".join(bayestre.forces(blocks_of_qmcpack, **FAST).notes)
    assert "averages" in notes and "wlogs" not in notes


def test_the_torque_in_a_cell_is_refused_for_the_cell(blocks_of_qmcpack):
    boxed = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]], cell=[9, 9, 9], pbc=True)
    options = {"form": "light", "sum_rules": "rigid"}
    with pytest.raises(bayestre.InputError, match="periodic"):
        bayestre.forces(blocks_of_qmcpack, geometry=boxed, **options)
    bayestre.forces(blocks_of_qmcpack, geometry=Atoms("H2", boxed.positions), **options)


def test_every_verb_refuses_an_unknown_keyword(heavy):
    for verb in (*VERBS.values(), bayestre.tail_index, bayestre.read):
        with pytest.raises(TypeError, match="unexpected keyword argument 'warm_up'"):
            verb(heavy, warm_up=5)


def kinds():
    names = (one.name for one in pkgutil.walk_packages(bayestre.__path__, "bayestre."))
    modules = [import_module(name) for name in names if "__main__" not in name]
    return {
        one.name for module in modules for one in vars(module).values() if isinstance(one, Kind)
    }


def test_the_manual_names_real_kinds():
    page = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text()
    named = re.findall(r"[\w-]+", " ".join(re.findall(r"\((`[^)]*`)\) \|", page)))
    assert len(named) > 20 and set(named) <= kinds()


def test_released_kinds_keep_their_names():
    """Programs act on them. A new kind joins the file at the next release."""
    released = (Path(__file__).parents[1] / "data" / "remark_kinds.txt").read_text().split()
    assert len(released) > 50 and set(released) <= kinds()
