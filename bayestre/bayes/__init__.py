"""The Bayesian models of the tails, and the parts that variants of them are built from."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayestre.api.models import posterior_model, series_data, tail_data
    from bayestre.bayes.explicit import TailData
    from bayestre.bayes.models import model, observe, sample_coefficients, series_model

# Imported on first use: the Laplace approximation runs without NumPyro.
_HOMES = {
    "TailData": "bayes.explicit",
    "model": "bayes.models",
    "observe": "bayes.models",
    "posterior_model": "api.models",
    "sample_coefficients": "bayes.models",
    "series_data": "api.models",
    "series_model": "bayes.models",
    "tail_data": "api.models",
}

__all__ = [
    "TailData",
    "model",
    "observe",
    "posterior_model",
    "sample_coefficients",
    "series_data",
    "series_model",
    "tail_data",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayestre.bayes' has no attribute {name!r}")
    return getattr(import_module(f"bayestre.{_HOMES[name]}"), name)
