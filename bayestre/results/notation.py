"""Numbers with their errors, as text."""

import math
from decimal import ROUND_HALF_EVEN, Context, Decimal


def with_error(value: float, error: float) -> str:
    """Two digits of the error, in parentheses, in units of the value's last digit."""
    if not math.isfinite(error):
        return f"{value:.10g}({error})"
    if error == 0 or not math.isfinite(value):
        return f"{value:.10g}"
    digits, exponent = f"{error:.1e}".replace(".", "").split("e")
    last = int(exponent) - 1
    context = Context(prec=800, rounding=ROUND_HALF_EVEN)
    rounded = context.plus(Decimal(value).quantize(Decimal(1).scaleb(last), context=context))
    lead = max(rounded.adjusted(), last + 1)
    if last <= 0 and lead >= -5:
        return f"{rounded:f}({digits})"
    return f"{rounded.scaleb(-lead, context):f}({digits})e{lead:+03d}"


def interval_text(ends: tuple[float, ...] | None) -> str | None:
    """Both ends, to three digits of the interval's width."""
    if ends is None:
        return None
    largest, width = max(map(abs, ends)), ends[1] - ends[0]
    digits = 3 + max(0, math.floor(math.log10(largest / width))) if 0 < width < math.inf else 6
    return f"[{ends[0]:.{digits}g}, {ends[1]:.{digits}g}]"
