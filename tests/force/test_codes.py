"""What a code's file says of its forces, and how often it is opened for them."""

import builtins
import re
import sys
from pathlib import Path
from types import ModuleType

import h5py
import numpy as np
import pandas as pd
import pytest
from reference_files import CODES, JQMC_VMC

import bayestre
from bayestre import InputError, codes

ROOT = Path(__file__).parents[2]
H4 = np.array([[0, 0, 0], [1.88973, 0, 0], [0, 0, 2.83459], [0, 0, 5.66918]])


def table(name):
    path = next((CODES / "qmcpack").glob(f"{name}.*"))
    return pd.DataFrame(np.genfromtxt(path, names=True))


def written(frame, path):
    np.savetxt(path, frame, header=" ".join(frame))
    return path


def without(frame, pattern):
    return frame[[name for name in frame if not re.match(pattern, name)]]


def forces(source, **options):
    return bayestre.forces(source, **{"form": "light"} | options)


def kinds(result):
    return {remark.kind for remark in result.remarks if remark.is_warning}


def test_a_frame_of_a_codes_table_is_that_table(tmp_path):
    frame = table("h4_blocks")
    path = written(frame, tmp_path / "run.dat")
    assert forces(frame, geometry=H4).forces == forces(path, geometry=H4).forces
    assert bayestre.estimate(frame, "light").variance == bayestre.estimate(path, "light").variance


@pytest.mark.parametrize("is_whole", [False, True])
def test_dmc_is_refused_whatever_its_weights(is_whole, tmp_path):
    frame = table("h4_blocks")
    weights = np.random.default_rng(0).normal(8190, 10, len(frame))
    frame["BlockWeight"] = weights.round() if is_whole else weights
    with pytest.raises(InputError, match="DMC"):
        forces(written(frame, tmp_path / "run.s001.scalar.dat"), geometry=H4)


def test_twists_and_geometries_are_not_pooled_unannounced(tmp_path):
    first, second = (frame := table("cn_raw"))[::2], frame[1::2]
    twists = [
        written(one, tmp_path / f"x.g00{k}.s000.scalar.dat")
        for k, one in enumerate([first, second])
    ]
    assert "pooled-twists" in kinds(forces(twists))
    assert "pooled-twists" in kinds(bayestre.estimate(twists, "light"))
    assert not {"pooled-twists", "pooled-geometries"} & kinds(forces(twists, strata=True))
    moved = written(second.assign(IonIon=1.02 * second["IonIon"]), tmp_path / "y.s000.scalar.dat")
    assert "pooled-geometries" in kinds(forces([twists[0], moved]))


def test_whole_forces_under_the_users_name(tmp_path):
    frame = without(table("h4_blocks"), "ACForce")
    means = frame.filter(like="Fcep").mean().to_numpy().reshape(4, 3)
    with pytest.raises(InputError, match='total="Fbare" or total="Fcep"'):
        forces(frame)
    assert forces(frame, total="Fcep").value == pytest.approx(means)
    bare = forces(frame, total="Fbare", geometry=H4)
    assert np.all(np.abs(bare.value - means) < 4 * bare.error)

    alone = without(frame, "Fbare").rename(columns=lambda name: name.replace("Fcep", "force"))
    assert kinds(forces(alone)) >= {"no-pulay-term", "unknown-estimator"}
    of_solid = written(alone.assign(force=0.0), tmp_path / "solid.s000.scalar.dat")
    for named in ({}, {"total": "force_*"}):
        found = forces(of_solid, **named)
        assert found.value == pytest.approx(means) and "unknown-estimator" not in kinds(found)
    with pytest.raises(InputError, match=r"total=.*name no columns"):
        forces(of_solid, energy="LocalEnergy", hellmann_feynman="force_*")


def test_another_estimator_does_not_pass_for_the_bare_one():
    frame = without(table("h4_blocks"), "Fbare").rename(columns=lambda n: n.replace("Fcep", "f"))
    with pytest.raises(InputError, match='mode="bare"'):
        forces(frame, geometry=H4)


def test_a_periodic_run_stores_the_ions_force_without_a_prefix():
    molecule = table("cn_raw")
    solid = molecule.rename(columns=lambda name: name.removeprefix("F_AA")).assign(IonIon=-9.0)
    assert forces(solid).forces == forces(molecule).forces
    with pytest.raises(InputError, match="periodic"):
        forces(solid, sum_rules="rigid", geometry=[[0, 0, 0], [0, 0, 2]])
    assert "no-local-force" in kinds(forces(solid.assign(ACForce_pulay_0_0=solid["Kinetic"])))


@pytest.mark.parametrize(
    "named",
    [{"zero_variance": "force_zv"}, {"log_derivative": "-minus"}, {"energy": "energy"}],
    ids=lambda named: next(iter(named)),
)
def test_naming_one_column_leaves_the_usual_names_of_the_others(named):
    force, smooth, slope = np.random.default_rng(0).normal(size=(3, 2, 300, 1, 3))
    run = {"energy": slope[..., 0, 0], "force": force, "force_zv": smooth, "dlogpsi": slope}
    found = forces(run | {"minus": -slope}, **named)
    np.testing.assert_allclose([found.value, found.error], [forces(run).value, forces(run).error])


@pytest.mark.parametrize("path", [JQMC_VMC, CODES / "deepqmc_forces.h5"], ids=["jQMC", "DeepQMC"])
def test_the_formula_can_be_evaluated(path):
    found = forces(path)
    again = bayestre.evaluate(found.formula, path).value
    assert again.value == pytest.approx(found.forces[0].value)


@pytest.mark.parametrize(
    "path", [JQMC_VMC, CODES / "qmcpack" / "cn_raw.s000.scalar.dat.xz"], ids=["HDF5", "text"]
)
def test_the_file_is_opened_once(path, monkeypatch):
    opened = []

    def counted(opening):
        return lambda name, *more, **options: (
            opened.append((opening, name)) or opening(name, *more, **options)
        )

    monkeypatch.setattr(builtins, "open", counted(open))
    monkeypatch.setattr(h5py, "File", counted(h5py.File))
    forces(path)
    openers = [opening for opening, name in opened if str(name) == str(path)]
    assert len(openers) == len(set(openers)) > 0


def test_no_other_module_tests_a_codes_name():
    names = re.compile(
        r"""(==|in|startswith\()\s*\(?["'](QMCPACK|jQMC|DeepQMC|CASINO|PyQMC|CHAMP|FermiNet)"""
    )
    modules = [path for path in (ROOT / "bayestre").rglob("*.py") if path.parent.name != "codes"]
    assert len(modules) > 100 and not [path for path in modules if names.search(path.read_text())]


def test_the_manuals_recipe_adds_a_code(monkeypatch, tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text()
    module = ModuleType("bayestre.codes.new")
    exec(re.search(r"```py\n(from bayestre.codes.*?)```", page, re.S)[1], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(codes, "CODES", (*codes.CODES, "new"))
    energy, weight, *parts = np.random.default_rng(0).uniform(size=(8, 500))
    names = [f"{part}_{axis}1" for part in ("dv", "dpsi") for axis in "xyz"]
    frame = pd.DataFrame({"eloc": energy, "wt": weight, **dict(zip(names, parts, strict=True))})
    found = forces(written(frame, tmp_path / "new.log"))
    covariance = np.cov(energy, parts[3], aweights=weight, ddof=0)[0, 1]
    assert found.value[0, 0] == pytest.approx(
        -np.average(parts[0], weights=weight) - 2 * covariance
    )
