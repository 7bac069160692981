"""Many observables in one call."""

import logging
from dataclasses import replace

import jax
import numpy as np
import pytest

import bayestre
from bayestre import InputError

FIXED = {"order": 3, "mlogq": 2, "errors": "analytic"}


def test_further_axes_are_observables_equal_to_single_calls(heavy):
    forces = heavy[:18_000].reshape(3, 1000, 2, 3)
    weights = np.random.default_rng(0).uniform(0.5, 1, (3, 1000))
    results = bayestre.estimate_many(forces, "local-energy", weights, **FIXED)
    assert list(results) == ["0,0", "0,1", "0,2", "1,0", "1,1", "1,2"]
    alone = bayestre.estimate(forces[:, :, 1, 2], "local-energy", weights, **FIXED)
    # The six share one rate of false alarms, so each may have fewer remarks than it has alone.
    assert results["1,2"] == replace(alone, warnings=results["1,2"].warnings, notes=())
    assert set(results["1,2"].warnings) <= set(alone.warnings)
    assert all(str(result.mean) in repr(results) for result in results.values())


def test_further_observables_compile_nothing(heavy, caplog):
    def compilations(action):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            action()
        return sum("Compiling" in record.getMessage() for record in caplog.records)

    assert compilations(lambda: jax.jit(lambda x: x + 1)(np.zeros(3))) > 0
    bayestre.estimate(heavy, "local-energy", replicas=256)
    others = {n: bayestre.generate("hydrogen-force", n) for n in (3000, 7777, 50_000)}
    assert compilations(lambda: bayestre.estimate_many(others, "total-force", replicas=256)) == 0


def test_one_observable_without_an_estimate_does_not_stop_the_rest(heavy):
    results = bayestre.estimate_many({"short": heavy[:20], "long": heavy}, "local-energy", **FIXED)
    assert list(results) == ["long"]
    assert "too few samples" in results.failures["short"]
    assert results.to_dict()["warnings"][-1].startswith("short: no estimate")


@pytest.mark.parametrize(
    ("observables", "words"),
    [
        ({"x": [1.0, np.nan]}, "^x: .*NaN"),
        (np.ones((100, 3)), r"\(chain, draw, \.\.\.\)"),
        ([[1.0, 2.0], [3.0]], "not a rectangular array"),
    ],
)
def test_bad_observables(observables, words):
    with pytest.raises(InputError, match=words):
        bayestre.estimate_many(observables, "local-energy", **FIXED)


def test_a_batch_gives_each_observable_what_it_gets_alone():
    rows = bayestre.generate("h(3.5) + gaussian(2)", 12 * 5000).reshape(12, 5, -1)
    rows[3], rows[7] = np.sort(rows[3]), rows[7].round(2)
    many = bayestre.estimate_many(dict(enumerate(rows)), "local-energy", errors="analytic")
    for row, together in zip(rows, many.values(), strict=True):
        alone = bayestre.estimate(row, "local-energy", errors="analytic").variance
        assert together.variance.value == pytest.approx(alone.value, abs=1e-3 * alone.error)
        assert together.variance.error == pytest.approx(alone.error, rel=1e-3)
