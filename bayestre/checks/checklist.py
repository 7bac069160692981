"""The one list of checks. The regression, the posterior, the light form and `inspect` all run it.

A check takes an `Examined` and yields remarks. It yields none where it does not apply.
"""

from collections.abc import Callable, Iterable

from bayestre.checks import drift, far_tails, light, repeats, run, weights
from bayestre.checks.examined import Examined
from bayestre.support.remarks import NOTE, Kind, Remark

CONSTANT = Kind("constant", NOTE, "constant: every value is {value:.10g}.")


#: In the order in which their remarks are printed.
CHECKS: tuple[Callable[[Examined], Iterable[Remark]], ...] = (
    run.time_order,
    repeats.repeated_stretches,
    drift.drift,
    run.length,
    weights.uneven_weights,
    light.heavy_tails,
    far_tails.far_tails,
)


def run_checks(examined: Examined) -> list[Remark]:
    """What reading the samples gave cause to say, and then what each check finds."""
    summary = examined.summary
    if summary.is_constant:  # it has no error to doubt
        return [*run.from_reading(examined), CONSTANT(value=summary.mean)]
    found = (remark for check in CHECKS for remark in check(examined))
    return [*run.from_reading(examined), *found]
