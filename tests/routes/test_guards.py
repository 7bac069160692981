"""No function replaces its own input, or a file that it could not have written."""

import subprocess
import sys
from pathlib import Path

import ase.io
import h5py
import numpy as np
import pytest

import bayestre
from bayestre import InputError
from bayestre.cli import main

FORCES = ["forces", "run.npz", "--form", "light", "--geometry", "in.xyz", "--output"]
FIT = ["run.npz", "--column", "energy", "--form", "light"]


def digest():
    found = bayestre.Digest()
    found.update([1.0, 2.0])
    return found


def forces(output):
    return bayestre.forces("run.npz", geometry="in.xyz", form="light", output=output)


def command(*words):
    def write(path):
        if main([*words, path]):
            raise InputError("the command has refused")

    return write


#: Each writer, and the kind of file that it writes.
WRITERS = {
    "forces": (forces, "xyz"),
    "save": (lambda path: bayestre.estimate(np.arange(50) % 7, "light").save(path), "result"),
    "Digest.save": (lambda path: digest().save(path), "digest"),
    "forces --output": (command(*FORCES), "xyz"),
    "--save": (command("estimate", *FIT, "--save"), "result"),
    "digest --output": (command("digest", *FIT[:3], "--output"), "digest"),
    "generate --output": (command("generate", "h(4)", "--count", "50", "--output"), "draws"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    force, slope = rng.normal(size=(2, 2, 100, 1, 3))
    np.savez("run.npz", energy=rng.normal(size=(2, 100)), force=force, dlogpsi=slope)
    ase.io.write("in.xyz", ase.Atoms("H"))


def assert_spares(write, path):
    before = Path(path).read_bytes()
    with pytest.raises(InputError):
        write(path)
    assert Path(path).read_bytes() == before


@pytest.mark.parametrize("name", WRITERS)
def test_a_writer_replaces_its_own_kind_and_no_other(name):
    write, kind = WRITERS[name]
    for other, own in list(WRITERS.values())[:3]:
        other(own)
    WRITERS["generate --output"][0]("draws")
    Path("notes").write_text("1.50\n2.25\n")
    for path in {"xyz", "result", "digest", "draws", "notes", "run.npz", "in.xyz"} - {kind}:
        assert_spares(write, path)
    first = Path(kind).stat().st_ino
    write(kind)
    assert Path(kind).stat().st_ino != first


@pytest.mark.parametrize("name", ["forces", "forces --output"])
def test_a_collection_of_outputs_is_no_output(name):
    forces("one.xyz")
    Path("all.xyz").write_text(Path("one.xyz").read_text() * 50)
    assert_spares(WRITERS[name][0], "all.xyz")


def test_an_input_is_spared_even_if_it_is_an_earlier_output():
    forces("one.xyz")
    Path("link.xyz").symlink_to("one.xyz")
    again = {"source": "run.npz", "geometry": "one.xyz", "form": "light"}
    assert_spares(lambda path: bayestre.forces(**again, output=path), "link.xyz")
    assert_spares(command(*FORCES[:-2], "one.xyz", "--force", "--output"), "one.xyz")


def test_force_is_the_commands_alone_and_ends_with_it():
    Path("notes").write_text("mine")
    command(*FORCES[:-1], "--force", "--output")("notes")
    assert len(ase.io.read("notes", format="extxyz")) == 1
    assert_spares(WRITERS["save"][0], "notes")


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.dat"])
def test_generate_can_be_run_again(name):
    for _ in range(2):
        WRITERS["generate --output"][0](name)
    assert bayestre.read(name).count == 50


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((["estimate", *FIT, "--plot"], f"out.{suffix}") for suffix in ("png", "pdf", "svg")),
        (["report", *FIT, "--output"], "out.html"),
    ],
)
def test_pictures_and_pages_of_others_are_spared(words, name):
    starts = {
        "png": b"\x89PNG\r\n",
        "pdf": b"%PDF-1.4",
        "svg": b"<?xml",
        "html": b"<!DOCTYPE html>",
    }
    Path(name).write_bytes(starts[name.partition(".")[2]] + b" somebody's work")
    assert_spares(command(*words), name)
    command(*words[:-1], "--force", words[-1])(name)
    command(*words)(name)


@pytest.mark.parametrize("name", ["save", "Digest.save"])
def test_a_file_of_ours_to_which_samples_were_added_is_spared(name):
    write, path = WRITERS[name]
    write(path)
    with h5py.File(path, "a") as file:
        file["mine"] = np.arange(5.0)
    assert_spares(write, path)


@pytest.mark.system
@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="needs /dev/stdin")
def test_a_file_on_standard_input_is_an_input():
    np.savetxt("x.dat", np.arange(50) % 7)
    words = [sys.executable, "-m", "bayestre", "estimate", "-", "--form=light", "--force"]
    with open("x.dat") as file:
        done = subprocess.run([*words, "--save=x.dat"], stdin=file, capture_output=True, text=True)
    assert "also an input" in done.stderr
    assert len(np.loadtxt("x.dat")) == 50
