"""The parts of a force go by their names and indices, in a mapping as in a file."""

import numpy as np
import pytest
from ase import Atoms
from surface import EXAMPLE

import bayestre
from bayestre import InputError

RNG, SHAPE = np.random.default_rng(0), (4, 300)
EXACT = np.array([[1.0, 2, 3], [-1, -2, -3]])
ENERGY = RNG.normal(size=SHAPE)
FORCE, SLOPE = RNG.normal(size=(2, *SHAPE, 2, 3)) / 10
RUN = {"energy": ENERGY, "force": 2 * EXACT + FORCE}
RUN["dlogpsi"] = EXACT / 2 * ENERGY[..., None, None] + SLOPE


@pytest.fixture(params=["mapping", "file"])
def stored(request, tmp_path):
    def store(arrays):
        np.savez(tmp_path / "run.npz", **arrays)
        return arrays if request.param == "mapping" else tmp_path / "run.npz"

    return store


def forces(source, **options):
    return bayestre.forces(source, form="light", **options)


def as_columns(pattern, atoms, slope_order=(0, 1)):
    columns = {"E": ENERGY}
    for kind, name, order in (("F", "force", (0, 1)), ("d", "dlogpsi", slope_order)):
        for atom in order:
            for axis, letter in enumerate("xyz"):
                columns[pattern.format(k=kind, a=atoms[atom], x=letter)] = RUN[name][
                    ..., atom, axis
                ]
    return columns


WILDCARDS = {"energy": "E", "hellmann_feynman": "F*", "log_derivative": "d*"}


@pytest.mark.parametrize("pattern", ["{k}{x}_{a}", "{k}_{a}_{x}", "{k}{x}{a}"])
@pytest.mark.parametrize("atoms", [("Li", "H"), ("Zn", "O"), ("O", "Xe"), ("H", "He"), ("Y", "Zr")])
def test_atoms_are_paired_by_name_and_no_element_is_a_direction(stored, pattern, atoms):
    found = forces(stored(as_columns(pattern, atoms, slope_order=(1, 0))), **WILDCARDS)
    np.testing.assert_allclose(found.value, forces(RUN).value)


def test_parts_of_other_atoms_are_refused(stored):
    columns = as_columns("{k}{x}_{a}", ("Li", "H"))
    columns = {
        name.replace("_H", "_Na") if name[0] == "d" else name: v for name, v in columns.items()
    }
    with pytest.raises(InputError, match="Name the atoms alike"):
        forces(stored(columns), **WILDCARDS)


def test_one_resolver_names_columns(stored):
    arrays = {"Energy (Ha)": ENERGY, "run/Force": RUN["force"], "dlogpsi": RUN["dlogpsi"]}
    found = forces(
        stored(arrays), energy="energy", hellmann_feynman="force", log_derivative="DLOG*"
    )
    np.testing.assert_allclose(found.value, forces(RUN).value)
    alone = bayestre.evaluate("mean(energy)", stored(arrays), form="light")
    assert alone.value.value == pytest.approx(ENERGY.mean())


@pytest.mark.parametrize(
    ("total", "options"),
    [
        (RUN["force"], {}),
        (RUN["force"], {"energy": "energy"}),
        (RUN["force"].reshape(*SHAPE, 6), {}),
        (RUN["force"].reshape(-1, 2, 3), {}),
        (RUN["force"].reshape(-1, 6), {}),
        (RUN["force"].reshape(2, 2, 300, 2, 3), {"strata": True}),
    ],
)
def test_a_total_force(stored, total, options):
    found = forces(stored({"energy": ENERGY, "whole": total}), total="whole", **options)
    np.testing.assert_allclose(found.value, RUN["force"].mean(axis=(0, 1)))


@pytest.mark.parametrize("layout", ["arrays", "direction first", "columns"])
@pytest.mark.parametrize(
    ("index", "chosen"), [("1,:", [3, 4, 5]), (":,2", [2, 5]), ((0, -1), [2]), ("all", range(6))]
)
def test_an_index_picks_atoms_and_directions(stored, layout, index, chosen):
    source, names = RUN, {}
    if layout == "direction first":
        source = {name: one.mT if one.ndim > 2 else one for name, one in RUN.items()}
    if layout == "columns":
        source, names = as_columns("{k}{x}{a}", "12"), WILDCARDS
    geometry = Atoms("LiH", [[0, 0, 0], [0, 0, 1]])
    found, whole = forces(stored(source), index=index, geometry=geometry, **names), forces(RUN)
    assert [one.index for one in found.forces] == [divmod(k, 3) for k in chosen]
    np.testing.assert_allclose(found.value.ravel(), whole.value.ravel()[chosen])
    assert found.symbols == ("Li", "H")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"index": "2,0"}, "no component 2,0"),
        ({"index": "0,:", "sum_rules": "translation"}, "every atom"),
        ({"index": "0,:", "output": "x.xyz", "geometry": Atoms("H2", np.eye(3)[:2])}, "every atom"),
    ],
)
def test_what_a_part_of_the_forces_cannot_do(options, words):
    with pytest.raises(InputError, match=words):
        forces(RUN, **options)


def test_the_commands_take_an_index(json_of):
    flags = [EXAMPLE, "--warmup", 30, "--form", "light"]
    whole, first = (json_of("forces", *flags, *more)["forces"] for more in ([], ["--index", "0,:"]))
    assert [one["value"] for one in first] == pytest.approx([one["value"] for one in whole[:3]])
    by_flag = json_of("evaluate", *flags, "--expression", "mean(force_HF * e_L)", "--index", "0,2")
    written = json_of("evaluate", *flags, "--expression", "mean(force_HF[0,2] * e_L)")
    assert by_flag["value"] == written["value"]


@pytest.mark.parametrize(
    ("text", "index", "words"),
    [
        ("mean(force)", None, r"as in force\[0\] or force\[0,2\]"),
        ("mean(force)", "0,:", "takes 3 entries"),
        ("mean(energy + force[0,0])", "0,2", "has no use"),
    ],
)
def test_an_index_that_an_expression_cannot_use_is_refused(stored, text, index, words):
    with pytest.raises(InputError, match=words):
        bayestre.evaluate(text, stored(RUN), form="light", index=index)
