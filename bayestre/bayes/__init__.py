"""The NumPyro model of the tails, and the parts that variants of it are built from."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayestre.bayes.data import TailData
    from bayestre.bayes.from_samples import tail_data
    from bayestre.bayes.sites import model, observe, sample_coefficients

# Imported on first use: the Laplace approximation runs without NumPyro.
_HOMES = {
    "TailData": "data",
    "model": "sites",
    "observe": "sites",
    "sample_coefficients": "sites",
    "tail_data": "from_samples",
}

__all__ = ["TailData", "model", "observe", "sample_coefficients", "tail_data"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayestre.bayes' has no attribute {name!r}")
    return getattr(import_module(f"bayestre.bayes.{_HOMES[name]}"), name)
