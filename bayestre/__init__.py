"""Honest error bars for heavy-tailed Monte Carlo data, by tail regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayestre.exceptions import BayestreError, BayestreWarning, EstimationError, InputError
from bayestre.version import __version__

if TYPE_CHECKING:
    from bayestre import bayes, plots
    from bayestre.digest import Digest
    from bayestre.io import read
    from bayestre.results.estimate import Estimate
    from bayestre.results.posterior import Comparison, Posterior
    from bayestre.results.quantity import Quantity
    from bayestre.synthetic import generate
    from bayestre.tail_form import TailForm
    from bayestre.verbs.compare import compare
    from bayestre.verbs.estimate import estimate, estimate_many
    from bayestre.verbs.load import load
    from bayestre.verbs.posterior import posterior
    from bayestre.verbs.tail_index import tail_index

# Names are imported on first use, so that the command's --help loads nothing heavy.
_HOMES = {
    "Comparison": "results.posterior",
    "Digest": "digest",
    "Estimate": "results.estimate",
    "Posterior": "results.posterior",
    "Quantity": "results.quantity",
    "TailForm": "tail_form",
    "compare": "verbs.compare",
    "estimate": "verbs.estimate",
    "estimate_many": "verbs.estimate",
    "generate": "synthetic",
    "load": "verbs.load",
    "posterior": "verbs.posterior",
    "read": "io",
    "tail_index": "verbs.tail_index",
}

__all__ = [
    "BayestreError",
    "BayestreWarning",
    "Comparison",
    "Digest",
    "Estimate",
    "EstimationError",
    "InputError",
    "Posterior",
    "Quantity",
    "TailForm",
    "__version__",
    "bayes",
    "compare",
    "estimate",
    "estimate_many",
    "generate",
    "load",
    "plots",
    "posterior",
    "read",
    "tail_index",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayestre.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"bayestre.{name}")
    raise AttributeError(f"module 'bayestre' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
