"""Expressions of means, and the total forces that are built on them."""

import h5py
import numpy as np
import pytest
from reference_files import CODES

import bayestre
from bayestre import InputError
from bayestre.cli import main
from bayestre.io import memory

COUNT = 40_000
COVARIANCE = "mean((a - mean(a, 'light'))*b, 'light')"


@pytest.fixture(scope="module")
def columns():
    common, own = np.random.default_rng(0).normal(size=(2, COUNT))
    return {"a": 100 + common, "b": 3 + common + own, "two words": own}


def test_a_covariance_allows_for_its_estimated_centre(columns):
    found = bayestre.evaluate(COVARIANCE, columns)
    assert found.value.value == pytest.approx(np.cov(columns["a"], columns["b"], ddof=0)[0, 1])
    # With the centre taken as exact it would be twice as large.
    assert found.value.error == pytest.approx(np.sqrt(3 / COUNT), rel=0.05)
    assert len(found.terms) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2**3**0.5 * -mean(a)/4", lambda a, b, c: 2**3**0.5 * -a / 4),
        ('mean($2 - "two words") - 1e-1', lambda a, b, c: b - c - 0.1),
        ("-mean(b)**2", lambda a, b, c: -(b**2)),
    ],
)
def test_arithmetic_is_pythons(columns, text, expected):
    found = bayestre.evaluate(text, columns, form="light").value.value
    assert found == pytest.approx(expected(*(values.mean() for values in columns.values())))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mean(a, 'light') +", r"\^"),
        ("mean(nope, 'light')", "nope"),
        ("a + mean(b, 'light')", "mean"),
        ("mean(a)", "no form"),
        ("mean(a, 'heavy')", "heavy"),
        ("__import__('os').getcwd()", r"\^"),
        ("(" * 500 + "mean(a, 'light')" + ")" * 500, "deep"),
        ("1+" * 10**5 + "mean(a, 'light')", "long|characters"),
        ("mean(a, 'light')/0", "finite|zero"),
        ("mean(a/(b - b), 'light')", "finite|inf"),
        ("mean(a, 'light') * 9**9**9**9", "finite"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(columns, text, words):
    with pytest.raises(bayestre.BayestreError, match=words):
        bayestre.evaluate(text, columns)


def test_columns_of_unequal_length_are_refused(columns):
    with pytest.raises(InputError, match="a and b differ"):
        bayestre.evaluate("mean(a*b, 'light')", columns | {"b": columns["b"][:-1]})


@pytest.mark.parametrize(
    "route", ["memory", "streamed", pytest.param("cluster", marks=pytest.mark.system)]
)
def test_files_give_the_same_by_every_route(columns, tmp_path, monkeypatch, json_of, route):
    paths = [tmp_path / f"{part}.npz" for part in range(2)]
    for part, path in enumerate(paths):
        np.savez(path, **{name: values.reshape(2, -1)[part] for name, values in columns.items()})
    if route == "streamed":
        monkeypatch.setattr(memory, "fits_in_memory", lambda *_, **__: False)
    flags = ["--workers", 2] if route == "cluster" else []
    found = json_of("evaluate", *paths, "--expression", COVARIANCE, *flags)["value"]
    expected = bayestre.evaluate(COVARIANCE, columns).value
    assert found["value"] == pytest.approx(expected.value, abs=0.01 * expected.error)
    assert found["error"] == pytest.approx(expected.error, rel=0.03)


@pytest.fixture
def two_atoms(tmp_path):
    """Opposite total forces of 0.5 - 2 * 0.1 along every direction."""
    rng, sign = np.random.default_rng(1), np.array([[1.0], [-1.0]])
    energy = rng.standard_t(3, (20, 1000))
    noise = rng.standard_t(1.5, (2, 20, 1000, 2, 3))
    slope = sign * 0.1 / 3 * energy[..., None, None] + rng.normal(size=noise[1].shape)
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.update({"energy": energy - 40, "force": 0.5 * sign + noise[0], "slope": slope})
    names = "--energy energy --hellmann-feynman force --log-derivative slope"
    return [tmp_path / "run.h5", *names.split()]


def test_forces_from_named_columns(two_atoms, json_of, tmp_path):
    found = json_of("forces", *two_atoms, "--save", tmp_path / "forces.nc")
    assert [force["index"] for force in found["forces"]] == [
        [a, d] for a in (0, 1) for d in range(3)
    ]
    for force, exact in zip(found["forces"], np.repeat([0.3, -0.3], 3), strict=True):
        assert force["value"] == pytest.approx(exact, abs=4 * force["error"])
        parts = force["hellmann_feynman"]["value"] + force["pulay"]["value"]
        assert force["value"] == pytest.approx(parts)
    errors = [force["error"] for force in found["forces"]]
    np.testing.assert_allclose(np.sqrt(np.diag(found["covariance"])), errors)
    assert all(abs(one["value"]) < 4 * one["error"] for one in found["sum_over_atoms"])
    assert bayestre.load(tmp_path / "forces.nc").to_dict() == found


def test_forces_of_casino(tmp_path, json_of, capsys):
    rng = np.random.default_rng(2)
    energy, force, slope = rng.normal(size=(3, 500)) + np.array([[-5], [0.2], [1]])
    slope += 0.3 * energy
    table = {"ETOT": energy, "ESQR": energy**2, "FORIZ1": force}
    table |= {"FORAZ1": slope, "FORBZ1": energy * slope}
    header = "\n".join(["Title", "A test", "Data items (in order)", *table, "Raw QMC data"])
    rows = np.column_stack([np.arange(1, 501), *table.values()])
    np.savetxt(tmp_path / "vmc.hist", rows, ["%d", *["%.16E"] * 5], header=header)
    (found,) = json_of("forces", tmp_path / "vmc.hist", "--form", "light")["forces"]
    assert found["value"] == pytest.approx(force.mean() - 2 * np.cov(energy, slope, ddof=0)[0, 1])
    assert main(["inspect", str(tmp_path / "vmc.hist")]) == 0
    assert "  bayestre forces " in capsys.readouterr().out


def test_the_total_force_on_the_carbon_dimer(json_of):
    names = ["--energy", "energy", "--hellmann-feynman", "force", "--log-derivative", "dlogpsi"]
    (found,) = json_of("forces", CODES / "c2_vmc.npz", *names)["forces"]
    assert found["value"] == pytest.approx(0.564856, abs=3 * found["error"])


def test_the_lost_rows_of_each_file_are_named(columns, tmp_path, json_of):
    paths = [tmp_path / f"run{part}.dat" for part in (1, 2)]
    for path, values in zip(paths, columns["a"][:1000].reshape(2, -1), strict=True):
        np.savetxt(path, np.append(np.nan, values), header="a")
    found = json_of("evaluate", *paths, "--skip-bad-rows", "--expression", "mean(a, 'light')")
    assert all(f"{path.name}: skipped 1" in " ".join(found["warnings"]) for path in paths)
