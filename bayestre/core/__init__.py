"""The estimator as pure JAX functions: `fit` and `bootstrap`, from samples to a `Fit`.

Below them, the regression and the integrals take their operations from their arguments' array
namespace. JAX maps and differentiates them, and `estimate` runs the very same code in NumPy
wherever compiling would take longer than computing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayestre.core.estimator import Fit, Status, bootstrap, fit

__all__ = ["Fit", "Status", "bootstrap", "fit"]


def __getattr__(name: str) -> Any:
    # On first use, so that the rest of the package can do without JAX.
    if name not in __all__:
        raise AttributeError(f"module 'bayestre.core' has no attribute {name!r}")
    return getattr(import_module("bayestre.core.estimator"), name)
