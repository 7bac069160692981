"""The same samples give the same answer from every container, by every verb."""

import contextlib
import io
import json
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from containers import ROUTES, RUN_AXES, Run, weight_option
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

import bayestre
from bayestre.cli import main

# In errors. Only the order of sums may differ, and the scale of the weights. A stream of so few
# samples keeps them all, so this holds for it too. Longer ones are in test_streams.py.
TOLERANCE = 1e-6
FORM, FAST = "local-energy", {"errors": "analytic", "order": 2, "mlogq": 2}
COVARIANCE = "mean((energy - mean(energy)) * {})"

# The first run that is drawn takes the first of each choice.
runs = st.builds(
    Run,
    seed=st.integers(0, 10**6),
    twists=st.sampled_from([1, 1, 2, 3]),
    walkers=st.sampled_from(["branching", "even", "ragged"]),
    weights=st.sampled_from(["weight", None, "log_weight"]),
    warmup=st.sampled_from([12, 0, "auto"]),
    is_uneven=st.booleans(),
)


def only(*names):
    """A function that leaves a container with these quantities, and what weighs and places them."""

    def pick(data):
        kept = [one for one in data if one.startswith((*names, *RUN_AXES, "weight", "log_weight"))]
        return {name: data[name] for name in kept} if isinstance(data, dict) else data[kept]

    return pick


def figures(*quantities):
    return np.array([(one.value, one.error) for one in quantities])


def by_estimate(source, route, options):
    found = bayestre.estimate(source, FORM, **options, **FAST)
    return figures(found.mean, found.variance, bayestre.Quantity(found.count + found.warmup, 1))


def by_posterior(source, route, options):
    found = bayestre.posterior(source, FORM, **options, method="laplace", draws=50, chains=2)
    return figures(found.mean, found.variance)


def by_estimate_many(source, route, options):
    found = bayestre.estimate_many(source, "light", **options)
    # An entry is named by the order in which its axes are stored, so it is known by its value.
    means = sorted((one.mean for one in found.values()), key=float)
    return figures(*means, sum(means))  # the sum has their covariance in it


def by_evaluate(source, route, options):
    slope = "dlogpsi_1_1" if route.is_table else "dlogpsi[1,1]"
    return figures(
        bayestre.evaluate(COVARIANCE.format(slope), source, form="light", **options).value
    )


def force_columns(route):
    wildcards = {"hellmann_feynman": "force_*", "log_derivative": "dlogpsi_*", "energy": "energy"}
    return wildcards if route.is_table else {}


def by_forces(source, route, options):
    found = bayestre.forces(source, form="light", index="1,:", **force_columns(route), **options)
    return figures(*found.forces, found.energy)


def command(*words, **options):
    strata = options.pop("strata")
    if strata is not False:
        words += ("--strata" if strata is True else f"--strata-weights={str(strata)[1:-1]}",)
    words += tuple(f"--{name.replace('_', '-')}={value}" for name, value in options.items())
    with contextlib.redirect_stdout(io.StringIO()) as out:
        with contextlib.redirect_stderr(io.StringIO()) as err:
            status = main([*map(str, words), "--json"])
        if status:
            raise bayestre.InputError(err.getvalue())
    return json.loads(out.getvalue())


def listed(*quantities):
    return figures(*(bayestre.Quantity(one["value"], one["error"]) for one in quantities))


def by_command_estimate(source, route, options):
    found = command("estimate", *np.atleast_1d(source), form=FORM, **options, **FAST)
    count = {"value": found["count"] + found["warmup"], "error": 1}
    return listed(found["mean"], found["variance"], count)


def by_command_forces(source, route, options):
    words = "forces", *np.atleast_1d(source)
    found = command(*words, form="light", index="1,:", **force_columns(route), **options)
    return listed(*found["forces"], found["energy"])


#: The quantities that each verb is given, and the command that must agree with it.
VERBS = {
    by_estimate: (only("energy"), by_command_estimate),
    by_posterior: (only("energy"), None),
    by_estimate_many: (only("energy", "force"), None),
    by_evaluate: (only("energy", "dlogpsi"), None),
    by_forces: (only("energy", "force", "dlogpsi"), by_command_forces),
}


def outcomes(run, verb, folder):
    """For each route that holds the run: its name, whether it is a stream, and its call."""
    pick, as_command = VERBS[verb]
    for number, (name, route) in enumerate(ROUTES.items()):
        if not route.holds(run):
            continue
        source = route.build(run, pick, Path(folder, str(number)))
        options = run.options | ({} if name == "samples" else weight_option(run))

        def call(verb=verb, source=source, route=route, options=options):
            return verb(source, route, options)

        def streamed(call=call):
            with mock.patch("bayestre.io.memory.fits_in_memory", return_value=False):
                return call()

        yield name, route.is_stream, call
        if route.is_file and as_command:
            yield f"the command on {name}", False, lambda call=call: call(as_command)
        if name in ("CSV", "netCDF"):
            yield f"{name} as a stream", True, streamed


def assert_same(found, expected, name):
    assert found.shape == expected.shape, name
    assert np.abs((found - expected) / expected[:, 1:]).max() < TOLERANCE, name


def check(run, verb):
    needs_all_samples = run.twists > 1 or run.warmup == "auto"
    with tempfile.TemporaryDirectory() as folder:
        (_, _, first), *others = outcomes(run, verb, folder)
        expected = first()
        for name, is_stream, call in others:
            if is_stream and needs_all_samples:
                with pytest.raises(bayestre.InputError, match="strata need the samples in memory"):
                    call()
            else:
                assert_same(call(), expected, name)


def drawn(count):
    """Seeded. A failure is not shrunk, since a run is small as it is."""
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


each_verb = pytest.mark.parametrize("verb", VERBS, ids=lambda verb: verb.__name__)


@each_verb
@drawn(2)
@given(runs)
@example(Run(1, twists=3, walkers="even", weights="log_weight", warmup=12, is_uneven=True))
def test_every_route_gives_the_same(verb, run):
    check(run, verb)


@pytest.mark.study
@each_verb
@drawn(6)
@given(runs)
@example(Run(2, twists=1, walkers="branching", weights="weight", warmup=12))
@example(Run(3, twists=1, walkers="ragged", weights="log_weight", warmup="auto"))
def test_every_route_gives_the_same_on_more_runs(verb, run):
    check(run, verb)


@drawn(8)
@given(runs)
def test_the_verbs_agree_with_each_other_and_with_numpy(run):
    """On the plain mean, which needs no method."""
    table, options = only("energy")(run.table()), run.options | weight_option(run)
    alone = bayestre.estimate(table, "light", **options)
    many = bayestre.estimate_many(table, "light", **options)
    evaluated = bayestre.evaluate("mean(energy)", table, form="light", **options)
    assert list(many) == ["energy"]
    assert_same(figures(many["energy"].mean, evaluated.value), figures(*[alone.mean] * 2), "verbs")

    energy = run.arrays["energy"][..., alone.warmup :]
    weights = run.arrays[run.weights][..., alone.warmup :] if run.weights else 1 + 0 * energy
    weights = (
        np.exp(weights.filled(0) - 800) * ~energy.mask if run.weights == "log_weight" else weights
    )
    of_twists = (weights * energy).sum(axis=(1, 2)) / weights.sum(axis=(1, 2))
    shares = options["strata"] if isinstance(options["strata"], list) else None
    assert alone.mean.value == pytest.approx(np.average(of_twists, weights=shares), abs=1e-12)
    assert alone.count == energy.count()
    assert alone.warmup == run.warmup or run.warmup == "auto"


@drawn(6)
@given(runs.filter(lambda run: run.twists == 1 and run.warmup != "auto"))
def test_a_digest_gives_the_same_or_says_that_it_cannot(run):
    table, weights = only("energy")(run.table()), weight_option(run)
    expected = by_estimate(table, None, run.options | weights)[:2]
    fed = bayestre.Digest()
    fed.update(bayestre.read(table, warmup=run.warmup, **weights))
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := f"{folder}/run.csv")
        flags = [f"--{k.replace('_', '-')}={v}" for k, v in weights.items()]
        saved = f"{folder}/run.h5"
        assert main(["digest", path, f"--warmup={run.warmup}", *flags, "--output", saved]) == 0
        for digest in (fed, [fed], saved, bayestre.load(saved)):
            assert_same(by_estimate(digest, None, {})[:2], expected, repr(digest))
        many = bayestre.estimate_many({"energy": fed}, FORM, **FAST)["energy"]
        assert_same(figures(many.mean, many.variance), expected, "estimate_many")
        for source in ({"energy": fed}, saved):
            with pytest.raises(bayestre.InputError, match="a digest holds one observable alone"):
                bayestre.evaluate("mean(energy)", source, form="light")
            with pytest.raises(bayestre.InputError, match="a digest holds one observable alone"):
                bayestre.forces(source)
        for source in (fed, saved):
            with pytest.raises(bayestre.InputError, match="digest"):
                bayestre.estimate(source, "light", warmup=5)
