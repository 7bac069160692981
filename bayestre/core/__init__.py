"""The estimator as pure JAX functions: `estimate`, and at one setting `fit` and `bootstrap`.

The formulas take their operations from their arguments' array namespace. JAX maps and
differentiates them, and `bayestre.estimate` runs the very same code in NumPy wherever compiling
would take longer than computing.
"""

import lazy_loader

# On first use, so that the rest of the package can do without JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
