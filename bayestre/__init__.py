"""Honest error bars for heavy-tailed Monte Carlo data, by tail regression."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported on first use, so that the command's
# --help loads nothing heavy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
