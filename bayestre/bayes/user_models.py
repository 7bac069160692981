"""A user's own model: which of ours it is built on, and whether that is of the samples at hand."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from bayestre.bayes.series import SeriesData, identity_of
from bayestre.exceptions import InputError


def extends_default(model: Callable[..., Any]) -> bool:
    """Whether it runs without arguments, and so is built on `posterior_model`."""
    signature = inspect.signature(model)
    try:
        signature.bind()
    except TypeError:
        return False
    first = next(iter(signature.parameters.values()), None)
    if first is None or not (first.kind == first.VAR_POSITIONAL or first.default is None):
        return True
    # A wrapper's ``*args``, or ``data=None``, may stand for a TailData. Only a call can tell.
    try:
        _sites_of(model)
    except (TypeError, AttributeError):  # any other cause shows again when it is given one
        return False
    return True


def require_same_samples(model: Callable[..., Any], data: SeriesData) -> None:
    own = identity_of(data)
    stated = _sites_of(model).get("count", {}).get("identity")
    if stated is None or len(stated) != len(own) or not np.allclose(stated, own, 1e-6, 0):
        raise InputError(
            "a model without arguments must call the function that bayes.posterior_model returns, "
            "for the same values, form, weights and options as are given here, and let it observe."
        )


def _sites_of(model: Callable[..., Any]) -> dict[str, dict[str, Any]]:
    """What each observed site says of itself. Nothing is computed."""
    import jax
    from numpyro import handlers

    from bayestre.bayes.nuts import TRACING
    from bayestre.support.devices import jax_scope

    found = {}

    def run() -> None:
        for name, site in handlers.trace(handlers.seed(model, 0)).get_trace().items():
            if site.get("is_observed"):
                found[name] = site["infer"]

    with TRACING, jax_scope():
        jax.eval_shape(run)
    return found
