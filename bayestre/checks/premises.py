"""The words for each way in which the far tails can depart from the stated form."""

from bayestre.support.remarks import NOTE, WARNING, Caller, Kind

_PSEUDOPOTENTIAL = "hellmann-feynman-pseudopotential"


def _other_exponent(caller: Caller, side: str, found: float, stated: float) -> str:
    subject = "tails show" if side == "both" else f"{side} tail shows"
    size = f"near {found:.3g}" if found < 100 else "above 100"
    start = f"the far {subject} an exponent {size}"
    if found < stated:
        return f"{start}, heavier than the stated mu = {stated:g}."
    return (
        f"{start}, steeper than the stated mu = {stated:g}: the power law is weak or absent, or mu "
        "is too small."
    )


def _check_the_form(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        return "Check that the form suits the run, and that the terms are what they are taken for."
    return "Check the form against tail-index."


def _drop_the_symmetry(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        return (
            f"With pseudopotentials give {caller.option('form', _PSEUDOPOTENTIAL)}, and otherwise "
            f"{caller.option('form', 'total-force')}."
        )
    return "Use a form that is not symmetric."


def _stop_clipping(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        other_cause = f"With pseudopotentials, give {caller.option('form', _PSEUDOPOTENTIAL)}."
    else:
        other_cause = (
            "If the values are bounded there by nature, leave this tail out of the form's sides."
        )
    return f"Switch off clipping and outlier removal. {other_cause}"


def with_light_form(caller: Caller) -> str:
    """How this caller gets the plain moments. The posterior has no such form."""
    if caller.verb in ("estimate", "estimate_many", "evaluate", "forces"):
        return "use the form 'light'"
    return "use estimate with the form 'light'"


def _cut_off(caller: Caller, side: str, moment: str, gap: float) -> str:
    subject = "tails look" if side == "both" else f"{side} tail looks"
    return (
        f"the {subject} cut off: the fit moves the {moment} by {gap:+.2g} from the plain one, more "
        "than a power law through the outermost samples could."
    )


def _fit_no_tail(caller: Caller, **_: object) -> str:
    return f"If nothing was clipped, the whole tail has been seen: {with_light_form(caller)}."


UNCERTAIN_MU = Kind(
    "uncertain-mu",
    WARNING,
    "mu is within two of its errors of where the {moment} stops existing.",
    "Pin mu down with more samples.",
)
HEAVIER_TAIL = Kind("heavier-tail", WARNING, _other_exponent, _check_the_form)
STEEPER_TAIL = Kind("steeper-tail", NOTE, _other_exponent)
ASYMMETRIC_TAILS = Kind(
    "asymmetric-tails",
    WARNING,
    "the tails do not look symmetric: far out, the {heavier} one holds {ratio:.2g} times the "
    "weight of the {lighter}.",
    _drop_the_symmetry,
)
CLIPPED_TAIL = Kind(
    "clipped-tail",
    WARNING,
    "the {side} tail looks clipped: it ends abruptly at {end:.6g}.",
    _stop_clipping,
)


CUT_OFF = Kind("cut-off-tail", WARNING, _cut_off, _fit_no_tail)
POOR_FIT = Kind(
    "poor-fit",
    WARNING,
    "no setting fits well: the best ones miss the tails' counts by {deviations:.0f} standard "
    "deviations.",
    "Look at the yx plot.",
)
FEW_FOR_A_FIT = Kind(
    "few-samples",
    WARNING,
    "the data are worth only {count} independent samples, few for a tail fit.",
    "Supply 10000 or more.",
)
