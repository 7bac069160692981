"""The values that options take. The command line reads them without loading anything heavy."""

ERRORS = ("bootstrap", "exact-bootstrap", "analytic")
SELECTIONS = ("calibrated", "paper")
FIT_WEIGHTS = ("hill", "none")
CENTRES = ("median", "mean", "self-consistent")
CORRELATIONS = ("auto", "none")
DEVICES = ("auto", "cpu", "gpu", "tpu")
PRECISIONS = ("auto", "float64", "float32")
METHODS = ("nuts", "laplace")
SIDES = ("both", "left", "right")
