"""`tail_index`."""

from typing import Any

from bayestre.api.methods import as_summary
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.presets import UNKNOWN
from bayestre.regression.exponent import suggested_form, tail_exponents
from bayestre.regression.selection import is_fittable
from bayestre.results.tail_index import TailIndex, form_flags
from bayestre.sample.summary import Problem
from bayestre.support import arguments
from bayestre.support.remarks import result_fields, warn


def tail_index(
    values: Any,
    weights: Any = None,
    *,
    tail_size: int | None = None,
    centre: str | float = "median",
    sides: str = "both",
    correlation: str = "auto",
) -> TailIndex:
    """Estimate each tail's exponent mu, by Hill's method and by the paper's regression.

    Parameters
    ----------
    values, weights, correlation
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
    if tail_size is not None:
        tail_size = arguments.integer(tail_size, "tail_size", 2)
    if isinstance(centre, str):
        arguments.choice(centre, "centre, unless a number,", ("median", "mean"))
    form = tail_form.TailForm(2, sides=sides, centre=centre)  # its mu plays no part
    problem = Problem(as_summary(values, weights, correlation=correlation), form)
    problem.summary.require_tails()
    found, doubts = tail_exponents(problem, tail_size)
    if tail_size is not None and not found:
        raise EstimationError(f"{'; '.join(doubts)}. Choose another tail size.")
    suggested, preset = suggested_form(found)
    if preset is not None and not is_fittable(problem.summary, preset):
        preset = None
    flags = form_flags(suggested, preset)
    if suggested and not preset and not is_fittable(problem.summary, suggested):
        doubts.append("no order and threshold fit the tails with this exponent")
        flags = form_flags(None, None)
    remarks = result_fields((*problem.summary.notes, *(f"{doubt}." for doubt in doubts)))
    warn(remarks["warnings"])
    return TailIndex(
        problem.summary.count,
        problem.centre,
        found.get("left"),
        found.get("right"),
        form=suggested,
        preset=preset,
        next_command=f"bayestre estimate FILE {flags}",
        posterior_command=f"bayestre posterior FILE --form {UNKNOWN}" if suggested else None,
        **remarks,
    )
