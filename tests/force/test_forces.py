"""`forces`. Tolerances are 4 errors."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
import xarray as xr
from ase.units import Bohr, Hartree

import bayestre
from bayestre import InputError
from bayestre.cli import main

SHAPE = (8, 1000)
POSITIONS = np.array([[0, 0, 0], [0, 1.4, 1.1], [0, -1.4, 1.1]])
# Along the bonds, so that there is no torque.
EXACT = np.vstack([-0.2 * POSITIONS[1] - 0.1 * POSITIONS[2], [[0.2], [0.1]] * POSITIONS[1:]])
NAMES = {"energy": "energy", "hellmann_feynman": "force", "log_derivative": "dlogpsi"}


@pytest.fixture(scope="module")
def run():
    """The first atom is heavy, and so is noisy. Pulay's term is a fifth of the force."""
    rng, size = np.random.default_rng(0), np.array([[30.0], [1], [1]])
    energy, shape = rng.normal(size=SHAPE), (*SHAPE, 3, 3)
    smooth = 0.8 * EXACT + size * rng.standard_t(3, shape)
    return {
        "energy": energy - 76,
        "force": 0.8 * EXACT + size * rng.standard_t(1.5, shape),
        "force_zv": smooth,
        "dlogpsi": -0.1 * EXACT * energy[..., None, None] + 0.1 * rng.standard_t(3, shape),
    }


def forces(source, **options):
    return bayestre.forces(source, **{"errors": "analytic"} | options)


def assert_holds(found, exact=EXACT):
    assert np.all(np.abs(found.value - exact) <= 4 * found.error)


def test_sum_rules_hold_exactly_and_mend_the_noisy_atom(run):
    raw, found = (forces(run, **NAMES, sum_rules=r, geometry=POSITIONS) for r in (None, "rigid"))
    assert 'sum_rules="rigid"' in " ".join(raw.notes) and found.sum_rules == "rigid"
    assert_holds(found)
    assert np.all(found.error[0] < raw.error[0] / 10)
    np.testing.assert_allclose(found.value.sum(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(np.cross(POSITIONS, found.value).sum(axis=0), 0, atol=1e-9)
    assert np.linalg.matrix_rank(found.covariance(), rtol=1e-10) == 3
    assert found.sum_over_atoms == raw.sum_over_atoms
    for one in found.forces:
        assert one.hellmann_feynman.value + one.pulay.value == pytest.approx(one.value, abs=1e-9)


def test_a_rule_that_the_data_contradict_is_not_applied(run):
    raw = forces(run, form="light")
    broken = run | {k: run[k] + [2 * raw.error[0, 0], 0, 0] for k in ("force", "force_zv")}
    found = forces(broken, form="light", sum_rules="translation")
    assert found.sum_rules is None and "no sum rule was applied" in found.warnings[0]
    np.testing.assert_allclose(found.error, raw.error)


def test_samples_that_obey_a_rule_already_gain_nothing_from_it(run):
    opposite = {k: v if v.ndim == 2 else v[:, :, 1:2] * [[1], [-1]] for k, v in run.items()}
    raw, found = (
        bayestre.forces(opposite, **NAMES, sum_rules=r, replicas=64) for r in (None, "translation")
    )
    assert found.sum_rules and np.all(found.error > 0.8 * raw.error.min(axis=0))


@pytest.mark.study
def test_two_estimators_beat_either(run):
    bare = forces(run, **NAMES)
    smooth = forces(run, **NAMES | {"hellmann_feynman": None}, zero_variance="force_zv")
    both = forces(run)
    assert_holds(both)
    assert np.median(both.error / np.minimum(bare.error, smooth.error)) < 1
    assert "differ by" in forces(run | {"force_zv": run["force_zv"] + 5}).warnings[0]


@pytest.mark.study
def test_both_methods_with_one_verdict_and_draws_for_arviz(run, tmp_path):
    one = {k: v if v.ndim == 2 else v[:, :, 1:2] for k, v in run.items()}
    found = forces(one, **NAMES, estimator="both", draws=250)
    assert found.agree and "agree" in str(found)
    assert_holds(found.posterior, EXACT[1:2])
    draws = found.data["posterior"]["force"]
    assert draws.dims == ("chain", "draw", "atom", "direction")
    # The terms' correlation in so many draws is random, which gives their sum's scatter this error.
    noise = 0.5 / np.sqrt(draws[:, :, 0, 0].size)
    np.testing.assert_allclose(draws.std(("chain", "draw")), found.posterior.error, rtol=3 * noise)
    found.save(tmp_path / "both.nc")
    assert bayestre.load(tmp_path / "both.nc").to_dict() == found.to_dict()
    assert main(["report", str(tmp_path / "both.nc"), "--output", str(tmp_path / "f.html")]) == 0
    page = (tmp_path / "f.html").read_text()
    assert 'alt="Total forces"' in page
    assert page.count("Pulay&#x27;s term</summary><") == 3
    assert all(f">{word}<" in page for word in ("replicas", "laplace"))  # both methods' settings


@pytest.fixture
def pair():
    """One walker, and two atoms with the forces (1, 2, 3) and their opposite."""
    rng, exact = np.random.default_rng(1), np.array([[1.0, 2, 3], [-1, -2, -3]])
    energy = rng.normal(size=2000)
    force, slope = rng.normal(size=(2, 2000, 2, 3)) / 10
    return exact, energy, 2 * exact + force, exact / 2 * energy[:, None, None] + slope


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize("layout", ["one walker", "direction first", "one of each", "flat"])
def test_arrays_of_any_layout(pair, layout, in_file, tmp_path):
    exact, energy, force, slope = pair
    arrays = {
        "one walker": (energy, force, slope),
        "direction first": (energy[None], force.mT[None], slope.mT[None]),
        "one of each": (energy[None], force[None], slope.mT[None]),
        "flat": (energy, force.reshape(-1, 6), slope),
    }[layout]
    source = dict(zip(NAMES.values(), arrays, strict=True))
    if layout == "flat":
        source["dlogpsi"] = slope.reshape(-1, 6)
    if in_file:
        np.savez(tmp_path / "run.npz", **source)
    assert_holds(forces(tmp_path / "run.npz" if in_file else source, form="light"), exact)


@pytest.mark.parametrize(
    "pattern", ["{x}{n}", "_{n}_{x}", "_{a}_{d}", "_{d}_{a}", "{x}_atom{n}", "_{s}_{x}"]
)
def test_columns_in_the_order_of_directions(pair, pattern, tmp_path):
    exact, energy, force, slope = pair
    ends = [pattern.format(x="xyz"[d], d=d, a=a, n=a + 1, s="OH"[a]) for d, a in np.ndindex(3, 2)]
    header = " ".join(["E", *(kind + end for kind in "FD" for end in ends)])
    table = np.column_stack([energy, force.mT.reshape(-1, 6), slope.mT.reshape(-1, 6)])
    np.savetxt(path := tmp_path / "run.dat", table, header=header)
    found = forces(path, energy="E", hellmann_feynman="F*", log_derivative="D*", form="light")
    assert_holds(found, exact)


def test_three_columns_of_one_direction_are_three_atoms(pair):
    _, energy, force, slope = pair
    columns = {
        f"{k}z{n + 1}": v[:, 0, n] for k, v in (("F", force), ("D", slope)) for n in range(3)
    }
    found = forces(
        columns | {"E": energy},
        energy="E",
        hellmann_feynman="F*",
        log_derivative="D*",
        form="light",
    )
    assert [one.index for one in found.forces] == [(0, 2), (1, 2), (2, 2)]


def test_named_axes_settle_three_atoms(run):
    dims = ("walker", "step", "atom", "xyz")
    data = xr.Dataset({k: (dims[: v.ndim], v) for k, v in run.items()}).transpose(*dims[::-1])
    np.testing.assert_allclose(*(forces(one, form="light").value for one in (data, run)))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"dlogpsi": np.ones((*SHAPE, 2, 3))}, {}, "not the same atoms"),
        ({"force": np.ones((*SHAPE, 2, 4))}, {}, "three directions"),
        ({"energy": np.ones((3, 5))}, {}, "does not start with"),
        ({}, {"sum_rules": "rigid"}, "geometry="),
        ({}, {"sum_rules": "all"}, "translation"),
        ({}, {"output": "x.xyz", "geometry": POSITIONS}, "elements"),
        ({}, {"draws": 100}, "posterior"),
    ],
)
def test_refusals(run, change, options, words):
    with pytest.raises(InputError, match=words):
        forces(run | change, **options)


def test_extended_xyz_is_in_ases_units(run, tmp_path, json_of, capsys):
    np.savez(path := tmp_path / "run.npz", **run)
    ase.io.write(geometry := tmp_path / "in.xyz", ase.Atoms("OHH", POSITIONS * Bohr))
    words = ["forces", path, "--form", "light", "--geometry", geometry, "--output"]
    for _ in range(2):  # it may replace its own file
        found = json_of(*words, tmp_path / "out.xyz")
    atoms = ase.io.read(tmp_path / "out.xyz")
    for key, stored in (("value", atoms.get_forces()), ("error", atoms.arrays["force_errors"])):
        np.testing.assert_allclose(
            stored.ravel() * Bohr / Hartree, [f[key] for f in found["forces"]], atol=1e-8
        )
    assert atoms.get_potential_energy() == pytest.approx(run["energy"].mean() * Hartree)
    assert found["symbols"] == ["O", "H", "H"]
    assert main([*map(str, words), str(geometry), "--force"]) == 2


def test_a_file_of_format_3_opens_with_its_correlations():
    stored = bayestre.load(Path(__file__).parents[1] / "data" / "forces_v3.nc")
    first = stored.forces[0]
    assert abs(first.value - 1) < 4 * first.error
    assert (first - first.pulay - first.hellmann_feynman).error < 1e-6 * first.error


def test_a_bounded_force_is_taken_for_clipped_only_without_pseudopotentials():
    """A power law up to a greatest value, as a pseudopotential gives it."""
    rng, shape = np.random.default_rng(1), (20, 1500, 1, 3)
    force = rng.standard_t(1.5, 2 * np.prod(shape))
    bounded = {
        "energy": rng.normal(size=shape[:2]),
        "force": force[abs(force) < 25][: np.prod(shape)].reshape(shape),
        "dlogpsi": 0.01 * rng.normal(size=shape),
    }
    said = [
        any("clipped" in text for text in forces(bounded, form=form).warnings)
        for form in ("total-force", "hellmann-feynman-pseudopotential")
    ]
    assert said == [True, False]


def test_a_warmup_that_was_found_is_stated_and_no_longer_advised(tmp_path):
    main(["demo", "--example", path := str(tmp_path / "restart.h5")])
    whole, found = forces(path), forces(path, warmup="auto")
    assert any("warmup=" in note for note in whole.notes)
    assert not any("warmup=" in note for note in found.notes)
    assert f"the first {1030 - next(iter(found.terms.values())).count // 10} steps" in repr(found)
