"""`tail_index`."""

from typing import Any

from bayestre.form.tail_form import TailForm
from bayestre.methods.keywords import keywords_of
from bayestre.methods.tail_index import measured_tails
from bayestre.results.base import delivered
from bayestre.results.tail_index import TailIndex
from bayestre.run.opening import open_run
from bayestre.sample.summary import Problem
from bayestre.support import arguments


def tail_index(
    values: Any,
    weights: Any = None,
    *,
    tail_size: int | None = None,
    centre: str | float = "median",
    sides: str = "both",
    correlation: str = "auto",
    **options: Any,
) -> TailIndex:
    """Estimate each tail's exponent mu, by Hill's method and by the paper's regression.

    Parameters
    ----------
    values, weights, correlation, options
        As for `estimate`.
    tail_size
        The number of extreme samples to use. By default each estimator chooses its own.
    centre
        What distances are measured from: ``"median"``, ``"mean"`` or a number. Published indices
        of positive data usually take 0.
    sides
        ``"both"``, ``"left"`` or ``"right"``.

    Returns
    -------
    TailIndex
        ``.left`` and ``.right`` have each tail's ``mu``, or are None. ``.form`` is the `TailForm`
        that the data support, and ``.next_command`` the command that uses it.

    Examples
    --------
    >>> import bayestre
    >>> found = bayestre.tail_index(bayestre.generate("h(3)", 200_000))
    >>> round(found.right.mu.value)
    3
    """
    keywords = keywords_of(tail_index, locals())
    if tail_size is not None:
        tail_size = arguments.integer(tail_size, "tail_size", 2)
    if isinstance(centre, str):
        arguments.choice(centre, "centre, unless a number,", ("median", "mean"))
    form = TailForm(2, sides=sides, centre=centre)  # its mu plays no part
    with open_run(values, weights, **keywords.run) as run:
        problem = Problem(run.summary(), form)
    return delivered(measured_tails(problem, tail_size), run.caller("tail_index"))
