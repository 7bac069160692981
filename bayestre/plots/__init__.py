"""Plots of results. Each one draws on `ax`, or on a new pyplot figure, and returns the axes."""

from bayestre.plots.bayesian import comparison, forest, predictive
from bayestre.plots.fits import density, yx
from bayestre.plots.history import blocking, convergence, trace
from bayestre.plots.scans import settings, tail_index
from bayestre.plots.studies import study

__all__ = [
    "blocking",
    "comparison",
    "convergence",
    "density",
    "forest",
    "predictive",
    "settings",
    "study",
    "tail_index",
    "trace",
    "yx",
]
