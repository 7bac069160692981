"""From whatever a verb is given as its values, to a dataset; with the form, to a problem."""

from typing import Any

from bayestre.data.dataset import Dataset, sample_dataset
from bayestre.data.digest.dask_arrays import is_lazy
from bayestre.data.digest.digest import Digest, digest_dataset
from bayestre.data.problem import Problem
from bayestre.data.sample import as_sample
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.regression.choice import Request, make_request
from bayestre.support import arguments
from bayestre.support.choices import CORRELATIONS


def as_dataset(values: Any, weights: Any, correlation: str) -> Dataset:
    time_order = arguments.choice(correlation, "correlation", CORRELATIONS) == "auto"
    if isinstance(values, list | tuple) and values and isinstance(values[0], Digest):
        values = values[0].merge(*values[1:])
    if isinstance(values, Digest):
        if weights is not None:
            raise InputError("a digest has its own weights. Leave out `weights`.")
        return digest_dataset(values, time_order=time_order)
    if is_lazy(values) or is_lazy(weights):
        digest = Digest()
        digest.update(values, weights)
        return digest_dataset(digest, time_order=time_order)
    return sample_dataset(as_sample(values, weights), time_order=time_order)


def as_problem(
    values: Any, form: Any, weights: Any, order: Any, mlogq: Any, correlation: str
) -> tuple[Problem, Request]:
    """The arguments that the fitting verbs share, checked, cheapest first."""
    form = tail_form.as_form(form)
    request = make_request(form, order, mlogq)
    return Problem(as_dataset(values, weights, correlation), form), request
