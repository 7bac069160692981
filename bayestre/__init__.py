"""Honest error bars for heavy-tailed Monte Carlo data."""

from bayestre.exceptions import BayestreError, BayestreWarning, EstimationError, InputError
from bayestre.version import __version__

__all__ = ["BayestreError", "BayestreWarning", "EstimationError", "InputError", "__version__"]
