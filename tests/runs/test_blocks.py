"""Block averages serve for a mean, and never pass for samples in a variance or a product."""

import numpy as np
import pytest

import bayestre
from bayestre import InputError
from bayestre.cli import main

LEVEL, VARIANCE = -17.0, 0.25


@pytest.fixture(scope="module")
def energy():
    """(block, sample), with tails of mu = 4."""
    return LEVEL + np.sqrt(VARIANCE) * bayestre.generate("h(4)", 100_000).reshape(1000, 100)


def table(path, **columns):
    rows = np.column_stack([np.arange(1000), *np.broadcast_arrays(*columns.values())])
    np.savetxt(path, rows, header=" ".join(["index", *columns]))
    return path


@pytest.fixture
def scalars(energy, tmp_path):
    columns = {"LocalEnergy": energy.mean(1), "LocalEnergy_sq": (energy**2).mean(1)}
    return table(tmp_path / "scalar.dat", **columns, Kinetic=-energy.mean(1), BlockWeight=100)


@pytest.mark.parametrize("form", ["local-energy", "light"])
def test_the_variance_comes_from_the_mean_squares(scalars, energy, form, tmp_path):
    found = bayestre.estimate(bayestre.read(scalars), form)
    assert found.standard.variance.value == pytest.approx(energy.var(), rel=1e-4)
    assert found.mean.value == pytest.approx(LEVEL, abs=4 * found.mean.error)
    if form != "light":
        assert found.variance.value == pytest.approx(VARIANCE, abs=4 * found.variance.error)
    found.save(tmp_path / "result.nc")
    assert bayestre.load(tmp_path / "result.nc") == found


def test_squares_follow_their_rows_through_warmup_and_files(scalars, energy):
    twice = bayestre.read([scalars, scalars], warmup=100)
    found = bayestre.estimate(twice, "light", warmup=200)
    assert found.variance.value == pytest.approx(energy[300:].var())


def test_the_variance_within_each_step_serves_too(energy, tmp_path):
    columns = {"LocalEnergy": energy.mean(1), "Variance": energy.var(1)}
    path = table(tmp_path / "dmc.dat", **columns, Weight=100, NumOfWalkers=100)
    found = bayestre.estimate(bayestre.read(path), "light")
    assert found.variance.value == pytest.approx(energy.var())


def test_each_column_keeps_its_own_squares(scalars, energy):
    columns = {name: bayestre.read(scalars, name) for name in ("LocalEnergy", "Kinetic")}
    many = bayestre.estimate_many(columns, "light")
    assert many["LocalEnergy"].variance.value == pytest.approx(energy.var())
    assert many["Kinetic"].variance is None
    assert np.isfinite(many.covariance()).all()


def test_no_route_gives_the_variance_of_the_block_means(scalars, json_of, tmp_path):
    kinetic = bayestre.read(scalars, "Kinetic")
    assert main(["digest", str(scalars), "--output", str(tmp_path / "run.digest")]) == 0
    for found in (
        bayestre.estimate(kinetic, "light"),
        bayestre.estimate(kinetic, "local-energy", errors="analytic"),
        bayestre.posterior(kinetic, "local-energy", method="laplace"),
        bayestre.estimate(bayestre.load(tmp_path / "run.digest"), "light"),
    ):
        assert (found.variance, found.standard.variance) == (None, None)
        assert "block averages" in found.undefined["variance"]
        assert not any("averages" in text for text in found.warnings)


def test_inspect_advises_the_usual_form_and_says_what_raw_rows_gain(scalars, capsys):
    assert main(["inspect", str(scalars)]) == 0
    printed = "".join(capsys.readouterr())
    assert "--form local-energy" in printed
    assert "Raw rows would give" in " ".join(printed.split())


@pytest.mark.parametrize("inside", ["a * b", "(a - mean(a)) * b", "a / b", "a**2", "-(2 * a) * b"])
def test_averages_are_not_multiplied(scalars, inside):
    columns = {"a": bayestre.read(scalars), "b": bayestre.read(scalars, "Kinetic")}
    with pytest.raises(InputError, match="block averages"):
        bayestre.evaluate(f"mean({inside})", columns, form="light")


def test_sums_of_averages_are_averages(scalars, energy):
    columns = {"a": bayestre.read(scalars), "b": bayestre.read(scalars, "LocalEnergy_sq")}
    found = bayestre.evaluate("mean(b / 2 - mean(a) * a / 2) * 2", columns, form="light")
    assert found.value.value == pytest.approx(energy.var())
