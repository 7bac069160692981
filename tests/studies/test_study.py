"""The verb: its sources, its methods and its refusals."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayestre
from bayestre import InputError
from bayestre.cli import main

FORM, COUNT = "local-energy", 2000
small = partial(bayestre.study, count=COUNT, sets=2, methods=["analytic", "plain"])


def student(rng, count):
    return rng.standard_t(3, count)


def weighted(rng, count):
    return student(rng, (4, count // 4)), rng.uniform(1, 2, (4, count // 4))


def set_of(sampler, number, seed=0):
    return sampler(np.random.default_rng([seed, COUNT, number]), COUNT)


def assert_holds(found, method, number, result):
    for moment in found.data["moment"].values.tolist():
        own = found.data.sel({"method": method, "count": COUNT, "set": number, "moment": moment})
        expected = getattr(result, moment)
        assert (own["value"], own["error"]) == pytest.approx((expected.value, expected.error))
        assert (own["low"], own["high"]) == pytest.approx(expected.interval(0.95))


def test_each_method_is_its_verb_on_the_same_set():
    methods = ["bootstrap", "posterior", "plain", "analytic"]
    options = {"exact": {"mean": 0, "variance": 3}, "seed": 7, "methods": methods}
    found = small(weighted, FORM, **options, draws=100, fit_weights="none")
    values, weights = set_of(weighted, 1, seed=7)
    regression = partial(bayestre.estimate, values, FORM, weights, fit_weights="none", seed=8)
    laplace = bayestre.posterior(values, FORM, weights, method="laplace", draws=100, seed=8)
    assert_holds(found, "bootstrap", 1, regression())
    assert_holds(found, "analytic", 1, regression(errors="analytic"))
    assert_holds(found, "posterior", 1, laplace)
    assert_holds(found, "plain", 1, bayestre.estimate(values, "light", weights))
    assert found.data["value"].dims == ("method", "count", "set", "moment")
    assert found.coverage(0.95).dims == ("method", "count", "moment")
    assert "Laplace" in found.setup.methods["posterior"]


@pytest.mark.system
def test_nuts_and_the_papers_selection_are_run_when_asked_for():
    found = small(student, FORM, exact=0, methods=["posterior", "paper"], method="nuts", draws=100)
    assert "by NUTS" in str(found)
    values = set_of(student, 0)
    assert_holds(found, "posterior", 0, bayestre.posterior(values, FORM, draws=100))
    assert_holds(found, "paper", 0, bayestre.estimate(values, FORM, selection="paper"))


def test_a_sampler_may_return_what_estimate_takes_and_have_its_keywords():
    def table(rng, count):
        values, weights = weighted(rng, count)
        walker, step = np.indices(values.shape).reshape(2, -1)
        return pd.DataFrame({"walker": walker, "step": step, "e": values.flat, "w": weights.flat})

    found = small(table, FORM, exact=0, weights="w", warmup=100)
    expected = bayestre.estimate(set_of(table, 1), FORM, "w", warmup=100, errors="analytic")
    assert_holds(found, "analytic", 1, expected)
    assert "typically have 1,600 samples" in " ".join(found.notes)

    def digested(rng, count):
        digest = bayestre.Digest()
        digest.update(student(rng, count))
        return digest

    found = small(digested, FORM, exact=0)
    assert_holds(found, "plain", 0, bayestre.estimate(set_of(digested, 0), "light"))


def test_a_distribution_knows_the_moments_that_it_has():
    force = small("hydrogen-force", "hellmann-feynman")
    assert force.setup.exact == {"mean": 0}
    energy = small("hydrogen-energy(0.8)", bayestre.TailForm(4, sides="left"))
    assert energy.setup.exact == pytest.approx({"mean": -0.48, "variance": 0.0256})


def test_a_set_is_the_same_in_any_study_of_its_seed():
    one, wider = small("h(4)", FORM), small("h(4)", FORM, count=[COUNT, 500], sets=3)
    assert wider.data["count"].values.tolist() == [500, COUNT]
    assert wider.data["value"].sel(count=[COUNT], set=[0, 1]).equals(one.data["value"])
    assert not (small("h(4)", FORM, seed=1).data["value"] == one.data["value"]).any()


@pytest.mark.parametrize(
    ("form", "methods"), [("light", ["plain"]), ("unknown", ["posterior", "plain"])]
)
def test_the_default_methods_are_those_that_the_form_serves(form, methods):
    found = bayestre.study("h(4)", form, count=COUNT, sets=2, exact=0)
    assert found.data["method"].values.tolist() == methods
    assert "does not serve bootstrap" in found.notes[0]


def test_a_sampler_that_repeats_itself_is_found_out():
    with pytest.warns(bayestre.BayestreWarning, match="2 sets are copies"):
        small(lambda rng, n: bayestre.generate("h(4)", n), FORM, exact=0, sets=3)

    def advised(rng, count):
        return bayestre.generate("h(4)", count, seed=int(rng.integers(2**31)))

    assert not small(advised, FORM, exact=0, sets=3).warnings


REFUSED = [
    ({"exact": None}, "needs its right answer"),
    ({"exact": {"median": 0}}, "the mean, the variance or both"),
    ({"exact": {"variance": -1}}, "cannot be negative"),
    ({"exact": {"mean": np.nan}}, "finite number"),
    ({"exact": {"variance": 1}, "form": "hellmann-feynman"}, "variance cannot be judged"),
    ({"methods": ["nuts"]}, "one of bootstrap, posterior"),
    ({"methods": []}, "one or more"),
    ({"methods": ["plain", "plain"]}, "each once"),
    ({"replicas": 64}, "replicas is an option of bootstrap and paper"),
    ({"method": "nuts"}, "method is an option of posterior"),
    ({"methods": "plain", "order": 3}, "order is an option of"),
    ({"methods": "bootstrap", "errors": "analytic"}, "a method of its own"),
    ({"methods": "bootstrap", "selection": "paper"}, "a method of its own"),
    ({"methods": "bootstrap", "selection": "best"}, "selection must be one of"),
    ({"methods": "bootstrap", "replicas": 1}, "replicas must be"),
    ({"methods": "posterior", "draws": 1}, "draws must be"),
    ({"methods": "posterior", "form": "light"}, "does not serve posterior"),
    ({"form": "unknown"}, "does not serve analytic"),
    ({"form": "light", "order": 2}, "takes no order"),
    ({"form": "heavy"}, "local-energy"),
    ({"order": 99}, "order"),
    ({"count": 0}, "count must be"),
    ({"count": [100, 100]}, "each once"),
    ({"sets": 1}, "sets must be"),
    ({"workers": 0}, "workers must be"),
    ({"seed": -1}, "seed must be"),
    ({"probability": 95}, "between 0 and 1"),
    ({"correlation": "no"}, "correlation must be"),
    ({"scheduler": "tcp://127.0.0.1:1"}, "no scheduler"),
    ({"weights": np.ones(COUNT)}, "its own weights"),
    ({"warmup": -1}, "warmup must be"),
    ({"save": "no/such/folder.nc"}, "no folder"),
]


@pytest.mark.parametrize(("options", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_what_does_not_apply_is_refused_before_any_set_is_drawn(options, words):
    def sampler(rng, count):
        pytest.fail("the work has started")

    with pytest.raises(InputError, match=words):
        small(sampler, **{"form": FORM, "exact": 0} | options)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("h(4)", {"warmup": 10}, "warmup does not apply"),
        ("run.npy", {}, "there is no file run.npy"),
        ("h(0.5)", {}, "mu"),
        (lambda count: count, {"exact": 0}, "generator and a count"),
        (lambda rng, count: None, {"exact": 0}, "returned nothing"),
        (lambda rng, n: np.full(n, np.nan), {"exact": 0}, "in set 0 of 2,000 samples.*NaN"),
        (bayestre.Digest(), {}, "digest cannot be cut"),
    ],
)
def test_a_bad_source_is_named(source, options, words):
    with pytest.raises(InputError, match=words):
        small(source, FORM, **options)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="replica"):
        small("h(4)", FORM, replica=3)


def command(*words):
    return main(["study", *map(str, words), "--form", FORM])


def test_the_command_is_the_verb(tmp_path, capsys):
    saved, picture = tmp_path / "study.nc", tmp_path / "study.png"
    flags = ["--count", "2e3,500", "--sets", 3, "--methods", "analytic", "plain", "--seed", 4]
    flags += ["--probability", 0.9, "--exact", "mean=-1e-2", "--json", "--workers", 1]
    assert command("h(4)", *flags, "--save", saved, "--plot", picture) == 0
    printed = json.loads(capsys.readouterr().out)
    found = small("h(4)", FORM, count=[500, COUNT], sets=3, seed=4, probability=0.9, exact=-0.01)
    assert printed["differences"] == found.to_dict()["differences"]
    assert printed == bayestre.load(saved).to_dict()
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["report", str(saved), "--output", str(tmp_path / "r.html")]) == 2
    assert "is a study" in capsys.readouterr().err


def test_the_command_cuts_a_file_and_advises_flags(tmp_path, capsys):
    values, weights = weighted(np.random.default_rng(0), 8000)
    np.savez(path := tmp_path / "run.npz", e=values, w=weights, other=values)
    flags = [path, "--column", "e", "--weights", "w", "--warmup", 500, "--methods", "plain"]
    assert command(*flags, "--count", 2000) == 2
    assert "Give --sets 3, or a longer run" in capsys.readouterr().err
    assert command(*flags, "--count", 2000, "--sets", 3, "--json") == 0
    expected = small(values, FORM, weights=weights, warmup=500, sets=3, methods="plain")
    printed = json.loads(capsys.readouterr().out)
    assert printed["table"][0]["rms_miss"] == expected.table[0].rms_miss.to_dict()


def test_the_source_may_follow_a_list(capsys):
    assert command("--sets", 2, "--methods", "plain", "--count", 200, 300, "h(2.5)") == 0
    printed = capsys.readouterr().out
    assert "300" in printed and "the variance is not judged: it is infinite" in printed


@pytest.mark.parametrize(
    "flags", ["--column e", "--thin 2", "--exact 0,1", "--count 2,500", "--methods plain nuts"]
)
def test_the_command_refuses_flags_that_do_not_apply(flags, capsys):
    assert command("h(4)", *flags.split()) == 2
    assert capsys.readouterr().err.startswith("bayestre: error")
