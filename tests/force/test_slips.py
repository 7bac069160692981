"""A slip in the geometry, or a renamed term, gives the right force, a warning or a refusal."""

import lzma
import re
import shutil
from itertools import combinations

import h5py
import numpy as np
import pandas as pd
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr
from reference_files import CODES, JQMC_VMC, whole_run
from scipy.spatial.transform import Rotation

import bayestre
from bayestre import InputError

H4 = Atoms("H4", np.array([[0, 0, 0], [1.88973, 0, 0], [0, 0, 2.83459], [0, 0, 5.66918]]) * Bohr)
CN = Atoms("CN", np.array([[0, 0, 0], [0, 0, 2.0787]]) * Bohr)
OF_GEOMETRY = {
    "exchanged-atoms",
    "mirrored-atoms",
    "unscreened-ions",
    "inexact-geometry",
    "net-torque",
    "other-elements",
}

#: The cuts in the repository, and the whole runs.
CUTS = ["cn_no_ion_ion", "cn_raw", "h4_blocks", "h4_epsilon", "h4_spacewarp"]
WHOLE = [f"qmcpack/{name}.s000.scalar.dat.xz" for name in (*CUTS, "h4_raw") if name != "h4_blocks"]
WHOLE += ["qmcpack/h4_blocks.s000.scalar.dat", "jqmc_h2_vmc_forces.h5", "deepqmc_h2_forces.h5"]
RUNS = [
    pytest.param(CODES / "qmcpack" / "cn_no_ion_ion.s000.scalar.dat.xz", id="cn_no_ion_ion"),
    pytest.param(CODES / "qmcpack" / "cn_raw.s000.scalar.dat.xz", id="cn_raw"),
    pytest.param(JQMC_VMC, id="jQMC"),
    pytest.param(CODES / "deepqmc_forces.h5", id="DeepQMC"),
    *(
        pytest.param(
            CODES / "qmcpack" / f"{name}.s000.scalar.dat.xz", id=name, marks=pytest.mark.study
        )
        for name in CUTS[2:]
    ),
    *(pytest.param(name, id=f"whole {name}", marks=pytest.mark.study) for name in WHOLE),
]


@pytest.fixture(params=RUNS)
def run(request):
    return whole_run(request.param) if isinstance(request.param, str) else request.param


def atoms_of(path):
    if path.suffix != ".h5":
        return CN if path.name.startswith("cn") else H4
    with h5py.File(path) as root:
        stored = root.attrs.get("mol-0", root.get("hamiltonian_data/structure_data/positions"))
        return Atoms("H2", np.array(stored) * Bohr)


def forces(path, geometry, **options):
    return bayestre.forces(path, geometry=geometry, **{"form": "light"} | options)


def kinds(result):
    return {remark.kind for remark in result.remarks if remark.is_warning}


def slips(atoms):
    for first, second in combinations(range(len(atoms)), 2):
        order = np.arange(len(atoms))
        order[[first, second]] = second, first
        yield atoms[order], "order|its atoms are"
    yield atoms[np.roll(np.arange(len(atoms)), 1)], "order|its atoms are"
    for axis in np.eye(3):
        turned = Rotation.from_rotvec(10 * axis, degrees=True).apply(atoms.positions.copy())
        yield Atoms(atoms.symbols, turned), "turned"
    yield Atoms(atoms.symbols, atoms.positions / Bohr), "angstrom"
    yield atoms.positions, "angstrom"


def test_a_slip_in_the_geometry(run):
    right = forces(run, atoms := atoms_of(run))
    assert not kinds(right) & OF_GEOMETRY
    shifted = forces(run, Atoms(atoms.symbols, atoms.positions + 1.5))
    np.testing.assert_allclose(shifted.value, right.value, atol=1e-9)
    assert kinds(shifted) == kinds(right)
    for geometry, cause in slips(atoms):
        try:
            found = forces(run, geometry)
        except InputError as error:
            assert re.search(cause, str(error))
            continue
        doubts = " ".join(one.text for one in found.remarks if one.kind in OF_GEOMETRY)
        # A slip that is lost in the errors cannot be noticed.
        is_right = np.all(np.abs(found.value - right.value) <= 2 * right.error)
        assert is_right or re.search(cause, doubts), geometry


def renamed(path, folder, names):
    """A copy with other names of its columns, or of its datasets."""
    if path.suffix == ".h5":
        with h5py.File(shutil.copy(path, folder / "run.h5"), "r+") as root:
            group = root.get("rank_0/observables", root)
            for name in [one for one in group if "force" in one][:1]:
                group.move(name, "other")
        return folder / "run.h5"
    with (lzma.open if path.suffix == ".xz" else open)(path, "rt") as file:
        header, rows = file.readline(), file.read()
    header = re.sub("|".join(names), lambda found: names[found[0]], header)
    (folder / "run.s000.scalar.dat").write_text(header + rows)
    return folder / "run.s000.scalar.dat"


@pytest.mark.parametrize(
    "names",
    [
        {"ElecIon": "IonElec", "IonIon": "Vnn", "ElecElec": "ee", "Fbare": "f1", "Fcep": "f2"},
        {
            "ElecIon": "LocalECP",
            "ElecElec": "IonIon",
            "IonIon": "ElecIon",
            "Fbare": "Fcep",
            "Fcep": "Fbare",
        },
    ],
    ids=["others", "exchanged"],
)
def test_other_names_of_the_terms(run, names, tmp_path):
    right, copy = forces(run, atoms_of(run)), renamed(run, tmp_path, names)
    if run.suffix != ".h5":  # QMCPACK's input gives these names
        assert forces(copy, atoms_of(run)).forces == right.forces
        return
    try:
        found = forces(copy, atoms_of(run))
    except InputError as error:
        assert re.search("column|parts", str(error))
    else:
        assert np.all(np.abs(found.value - right.value) < right.error) or kinds(found) - kinds(
            right
        )


def at_rest(atoms, charges, noise=1e-3):
    """A table of QMCPACK without the ions' force, in which the electrons cancel that force."""
    apart = (atoms.positions[:, None] - atoms.positions) / Bohr
    distance = np.linalg.norm(apart, axis=-1) + np.diag([np.inf] * len(atoms))
    pairs = np.outer(charges, charges) / distance
    ions = np.einsum("ab,abx->ax", pairs / distance**2, apart)
    rng, ones = np.random.default_rng(0), np.ones(600)
    table = {"index": np.arange(600), "LocalEnergy": rng.normal(size=600), "BlockWeight": ones}
    table["IonIon"] = pairs.sum() / 2 * ones
    for atom, axis in np.ndindex(ions.shape):
        table |= {
            f"ACForce_{term}_{atom}_{axis}": 0 * ones for term in ("pulay", "Ewfgrad", "wfgrad")
        }
        table[f"ACForce_hf_{atom}_{axis}"] = rng.normal(-ions[atom, axis], noise, 600)
    return pd.DataFrame(table)


@pytest.mark.parametrize(
    ("name", "charges"), [("CH4", [4, 1, 1, 1, 1]), ("C2H6", [4, 4, *[1] * 6])]
)
def test_a_mirror_image_without_any_torque_draws_a_warning(name, charges):
    run = at_rest(atoms := molecule(name), charges)
    right = forces(run, atoms)
    assert not kinds(right) & OF_GEOMETRY and "4 on C, 1 on H" in " ".join(right.notes)
    for axis in np.eye(3):
        found = forces(run, Atoms(atoms.symbols, atoms.positions * (1 - 2 * axis)))
        assert kinds(found) & OF_GEOMETRY


def test_a_neighbouring_or_rounded_geometry_draws_a_warning_if_it_matters():
    moved = molecule("CO2")
    moved.positions[0, 2] += 0.01  # which leaves the ions' energy nearly as it is
    assert "inexact-geometry" in kinds(forces(at_rest(moved, [4, 6, 6]), molecule("CO2")))
    exact = Atoms("CO", [[0, 0, 0], [0, 0, 1.12845]])
    rounded = Atoms("CO", exact.positions.round(3))
    assert "inexact-geometry" in kinds(forces(at_rest(exact, [4, 6]), rounded))
    assert not kinds(forces(at_rest(exact, [4, 6], noise=1), rounded)) & OF_GEOMETRY


def test_the_ions_force_is_neither_counted_twice_nor_in_only_some_files():
    paths = [CODES / "qmcpack" / f"{name}.s000.scalar.dat.xz" for name in CUTS[:2]]
    for order in (paths, paths[::-1]):
        with pytest.raises(InputError, match="F_AA"):
            forces(order, CN, strata=True)
    cut = pd.DataFrame(np.genfromtxt(paths[1], names=True)).filter(regex="^(?!F_AA)")
    assert "unscreened-ions" in kinds(forces(cut, CN))


def test_the_stored_atoms_are_the_default(tmp_path):
    import ase.io

    found = forces(JQMC_VMC, None, warmup=30, sum_rules="rigid", output=tmp_path / "out.xyz")
    assert (found.symbols, found.sum_rules) == (("H", "H"), "rigid")
    assert abs(found.value[0, 2] + 0.1069) < 4 * found.error[0, 2]
    np.testing.assert_allclose(
        ase.io.read(tmp_path / "out.xyz").positions, atoms_of(JQMC_VMC).positions, atol=1e-7
    )


def test_the_stored_cell_counts(tmp_path):
    with h5py.File(path := shutil.copy(JQMC_VMC, tmp_path / "run.h5"), "r+") as root:
        structure = root["hamiltonian_data/structure_data"]
        structure.attrs["pbc_flag"] = True
        for axis, vector in zip("abc", 8 * np.eye(3), strict=True):
            del structure[f"vec_{axis}"]
            structure[f"vec_{axis}"] = vector
    wrapped = np.array([[0, 0, 7.4], [0, 0, 0.6]])
    assert forces(path, wrapped).symbols == ("H", "H")
    with pytest.raises(InputError, match="periodic"):
        forces(path, wrapped, sum_rules="rigid")


def test_other_elements_at_the_right_places_draw_a_warning():
    path = CODES / "qmcpack" / "cn_raw.s000.scalar.dat.xz"
    assert "other-elements" in kinds(forces(path, Atoms("CO", CN.positions)))


def test_a_part_of_the_forces_cannot_check_the_geometry():
    path = CODES / "qmcpack" / "cn_no_ion_ion.s000.scalar.dat.xz"
    assert "unchecked-geometry" in kinds(forces(path, CN, index="0,:"))


def test_a_rule_never_moves_a_force_far_in_silence():
    """The force lies along z, by 3 to 5 errors, and the geometry has the bond along x."""
    noise = np.random.default_rng(0).normal(size=(1, 400, 1, 3))
    noise -= noise.mean(axis=1)
    said = set()
    for errors in np.linspace(3.1, 5, 8):
        pull = (noise + np.array([0, 0, errors * noise[..., 2].std() / 20])) * [[1], [-1]]
        options = {"total": "f", "sum_rules": "rigid", "correlation": "none"}
        found = forces({"f": pull}, [[0, 0, 0], [1.2, 0, 0]], **options)
        assert kinds(found) == {
            "moved-by-sum-rules" if found.sum_rules == "rigid" else "net-torque"
        }
        said |= kinds(found)
    assert len(said) == 2
