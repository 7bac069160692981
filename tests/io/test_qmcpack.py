"""Cuts of QMCPACK's own output. Tolerances are 4 errors."""

import shlex

import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr
from reference_files import CODES

import bayestre
from bayestre import InputError
from bayestre.cli import main

FOLDER = CODES / "qmcpack"
H4 = np.array([[0, 0, 0], [1.88973, 0, 0], [0, 0, 2.83459], [0, 0, 5.66918]])
CN = np.array([[0, 0, 0], [0, 0, 2.0787]])


def run(name):
    return next(FOLDER.glob(f"{name}.*"))


def forces(name, **options):
    return bayestre.forces(run(name), **{"form": "light"} | options)


def test_the_force_is_qmcpacks_own_formula():
    table = np.genfromtxt(run("cn_raw"), names=True)
    hf, product, slope = (table[f"ACForce_{n}_0_2"].mean() for n in ("hf", "Ewfgrad", "wfgrad"))
    expected = hf + 2 * (product - table["LocalEnergy"].mean() * slope)
    assert forces("cn_raw").value[0, 2] == pytest.approx(expected)


@pytest.mark.parametrize("geometry", [CN, Atoms("CN", CN * Bohr)], ids=["positions", "atoms"])
def test_the_ions_force_is_added_with_the_valence_charges(geometry):
    found = forces("cn_no_ion_ion", geometry=geometry)
    np.testing.assert_allclose(found.value, forces("cn_raw").value, atol=1e-4)


@pytest.mark.parametrize(
    ("geometry", "words"), [(None, "geometry="), (Atoms("CN", CN), "angstrom"), (H4, "4 atoms")]
)
def test_a_missing_or_wrong_geometry_is_refused(geometry, words):
    with pytest.raises(InputError, match=words):
        forces("cn_no_ion_ion", geometry=geometry)


@pytest.mark.study
@pytest.mark.parametrize("name", ["h4_blocks", "h4_spacewarp", "h4_epsilon"])
def test_all_electron_runs_give_the_reference(name):
    found = forces(name, geometry=H4)
    assert abs(found.value[0, 0] - 0.088) < 4 * np.hypot(found.error[0, 0], 0.002)
    assert found.error[0, 0] < 0.07


def test_pulays_term_from_blocks():
    pulay = forces("h4_blocks", geometry=H4, form=None, errors="analytic").forces[0].pulay
    assert abs(pulay.value - 0.0858) < 4 * pulay.error


@pytest.mark.parametrize(
    ("name", "slope", "words"),
    [
        ("h4_dmc", "-ACForce_wfgrad_*", "DMC"),
        ("h4_blocks", "-ACForce_wfgrad_*", "block averages"),
        ("cn_raw", "ACForce_wfgrad_*", "minus"),
    ],
)
def test_named_columns_get_round_no_refusal(name, slope, words):
    with pytest.raises(InputError, match=words):
        forces(name, energy="LocalEnergy", hellmann_feynman="ACForce_hf_*", log_derivative=slope)


def test_a_negated_column():
    names = {"energy": "LocalEnergy", "hellmann_feynman": "ACForce_hf_*"}
    found = forces("cn_raw", **names, log_derivative="-ACForce_wfgrad_*")
    np.testing.assert_allclose(found.value, forces("cn_raw").value, atol=1e-6)


def test_vmc_is_not_pooled_with_dmc():
    with pytest.raises(InputError, match=r"VMC and DMC.*s001"):
        bayestre.read(sorted(FOLDER.glob("li2small.*.wlogs.h5")))


def test_traces_hold_what_the_walker_log_does():
    log, traces = (bayestre.read(FOLDER / f"li2legsmall.s001.{k}.h5") for k in ("wlogs", "traces"))
    np.testing.assert_array_equal(log.values, traces.values)
    assert "warm-up" in " ".join(traces.notes)


@pytest.mark.system
def test_inspect_leads_to_the_forces(capsys):
    assert main(["inspect", str(run("cn_raw"))]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    assert words[0] == "forces" and main(words) == 0
