"""Honest error bars for heavy-tailed Monte Carlo data, by tail regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayestre.exceptions import BayestreError, BayestreWarning, EstimationError, InputError
from bayestre.version import __version__

if TYPE_CHECKING:
    from bayestre import bayes, core, plots
    from bayestre.api.compare import compare
    from bayestre.api.estimate import estimate, estimate_many
    from bayestre.api.evaluate import evaluate
    from bayestre.api.load import load
    from bayestre.api.posterior import posterior
    from bayestre.api.tail_index import tail_index
    from bayestre.data.digest import Digest
    from bayestre.data.io import read
    from bayestre.form.synthetic import generate
    from bayestre.form.tail_form import TailForm
    from bayestre.results.estimate import Estimate
    from bayestre.results.posterior import Comparison, Posterior
    from bayestre.results.quantity import Quantity

# Names are imported on first use, so that the command's --help loads nothing heavy.
_HOMES = {
    "Comparison": "results.posterior",
    "Digest": "data.digest",
    "Estimate": "results.estimate",
    "Posterior": "results.posterior",
    "Quantity": "results.quantity",
    "TailForm": "form.tail_form",
    "compare": "api.compare",
    "estimate": "api.estimate",
    "estimate_many": "api.estimate",
    "evaluate": "api.evaluate",
    "generate": "form.synthetic",
    "load": "api.load",
    "posterior": "api.posterior",
    "read": "data.io",
    "tail_index": "api.tail_index",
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
    "core",
    "estimate",
    "estimate_many",
    "evaluate",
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
