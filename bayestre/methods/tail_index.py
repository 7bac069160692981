"""The tails' exponents, and a form that is known to fit with them."""

from bayestre.exceptions import EstimationError
from bayestre.form.presets import LIGHT, UNKNOWN
from bayestre.regression.exponent import suggested_form, tail_exponents
from bayestre.regression.selection import is_fittable
from bayestre.results.tail_index import TailIndex, form_flags
from bayestre.sample.summary import Problem
from bayestre.support.remarks import WARNING, Kind, remark_fields

NO_FIT = Kind("no-fit", WARNING, "no order and threshold fit the tails with this exponent.")


def measured_tails(problem: Problem, tail_size: int | None) -> TailIndex:
    """The problem's form gives only the sides and the centre."""
    summary = problem.summary
    summary.require_tails()
    exponents = tail_exponents(problem, tail_size)
    if tail_size is not None and not exponents.found:
        raise EstimationError(f"{exponents.complaint}. Choose another tail size.")
    remarks = [*summary.remarks, *exponents.remarks]

    suggested, preset = suggested_form(exponents.found)
    if preset is not None and not is_fittable(summary, preset):
        preset = None
    # A preset claims mu exactly, which takes theory. So it is advised only if nothing else fits.
    flags = f"--form {preset or LIGHT}"
    if suggested and is_fittable(summary, suggested):
        flags = form_flags(suggested)
    elif suggested and not preset:
        remarks.append(NO_FIT())
    return TailIndex(
        count=summary.count,
        centre=problem.centre,
        left=exponents.found.get("left"),
        right=exponents.found.get("right"),
        form=suggested,
        preset=preset,
        next_command=f"bayestre estimate FILE {flags}",
        posterior_command=f"bayestre posterior FILE --form {UNKNOWN}" if suggested else None,
        **remark_fields(remarks),
    )
