"""A model of the user's is sampled as it is now, however it is callable."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import numpyro
import pytest
from numpyro import handlers
from numpyro.distributions import Normal

import bayestre
from bayestre import bayes
from bayestre.bayes.user_models import extends_default

FORM = bayestre.TailForm(2.6, sides="right")
VALUES = np.random.default_rng(0).pareto(1.6, 5000)


def with_one(c0):
    numpyro.sample("c0", Normal(c0))


class Callable:
    def __call__(self, y=None):
        numpyro.sample("y", Normal(), obs=y)


@pytest.mark.parametrize(
    ("model", "is_extension"),
    [
        (lambda: None, True),
        (lambda c0=0.4: with_one(c0), True),
        (partial(with_one, c0=0.4), True),
        (handlers.scale(partial(with_one, 0.4), 2.0), True),
        (Callable(), True),
        (lambda *arguments: with_one(0.4, *arguments), True),
        (bayes.model, False),
        (partial(bayes.model, prior=Normal()), False),
        (lambda *arguments: bayes.model(*arguments), False),
        (lambda data=None: bayes.model(data), False),
    ],
)
def test_a_model_that_runs_without_arguments_extends_the_default(model, is_extension):
    assert extends_default(model) == is_extension


@pytest.mark.parametrize(
    "model",
    [
        lambda: lambda: None,
        lambda: bayes.posterior_model(VALUES + 5, FORM),
        lambda: bayes.posterior_model(VALUES, bayestre.TailForm(2.7, sides="right")),
        lambda: partial(bayes.posterior_model(VALUES, FORM), observed=False),
    ],
    ids=["none", "shifted", "other form", "unobserved"],
)
def test_an_extension_must_be_of_the_same_samples_and_form(model):
    with pytest.raises(bayestre.InputError, match="same values"):
        bayestre.posterior(VALUES, FORM, model=model())


@dataclass
class Unhashable:
    setting: float

    def __call__(self, data):
        bayes.observe(data, bayes.sample_coefficients(data))
        numpyro.deterministic("read", self.setting)


@pytest.mark.system
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_what_the_model_reads_may_change(is_wrapped):
    state = Unhashable(0.0)
    model = (lambda data: state(data)) if is_wrapped else state
    for state.setting in (1.0, 2.0) if is_wrapped else (3.0,):
        found = bayestre.posterior(VALUES, FORM, model=model, order=1, mlogq=3, chains=2, draws=50)
        assert np.all(found.data["posterior"]["read"] == state.setting)
