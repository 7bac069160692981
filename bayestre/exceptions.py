"""The package's errors and its warning."""


class BayestreError(Exception):
    """Base of every error that bayestre raises on purpose.

    Examples
    --------
    >>> import bayestre
    >>> try:
    ...     bayestre.read("absent.dat")
    ... except bayestre.BayestreError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(BayestreError, ValueError):
    """The input or an option is malformed. The command exits with status 2.

    Examples
    --------
    >>> import bayestre
    >>> try:
    ...     bayestre.TailForm(mu=0.5)
    ... except bayestre.InputError as error:
    ...     print(type(error).__name__)
    InputError
    """


class EstimationError(BayestreError):
    """The input is well formed but cannot support an estimate. The command exits with status 3.

    Examples
    --------
    >>> import bayestre
    >>> try:
    ...     bayestre.estimate([1.0, 2.0, 4.0], "local-energy")
    ... except bayestre.EstimationError as error:
    ...     print(type(error).__name__)
    EstimationError
    """


class BayestreWarning(UserWarning):
    """A doubt about a result. The same text is kept in the result's ``warnings``.

    Examples
    --------
    >>> import bayestre
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=bayestre.BayestreWarning):
    ...     result = bayestre.estimate([1.0, 4.0, 2.0], "light")
    >>> result.warnings[0][:20]
    '3 values are too few'
    """
