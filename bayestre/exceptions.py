"""The package's errors and its warning."""


class BayestreError(Exception):
    """Base of every error that bayestre raises on purpose."""


class InputError(BayestreError, ValueError):
    """The input or an option is malformed. The command exits with status 2."""


class EstimationError(BayestreError):
    """The input is well formed but cannot support an estimate. The command exits with status 3."""


class BayestreWarning(UserWarning):
    """A doubt about a result. The same text is kept in the result's ``warnings``."""
