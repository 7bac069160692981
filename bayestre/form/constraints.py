"""Linear equations among tail coefficients, written like ``"l1 = -r1"``."""

import re
from dataclasses import dataclass

from bayestre.exceptions import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TERM = re.compile(rf"([-+]?)(?:(?:({_NUMBER})\*?)?([lr])(\d+)|({_NUMBER}))(?=[-+]|$)")
_SIDES = {"l": "left", "r": "right"}


@dataclass(frozen=True)
class Constraint:
    """The sum of ``factor * c_n`` over `terms`, keyed by (side, n), equals `target`."""

    terms: dict[tuple[str, int], float]
    target: float = 0.0


def parse_constraint(text: str) -> Constraint:
    malformed = InputError(
        f"cannot read the constraint {text!r}. Write a linear equation in l0, l1, ... (the left "
        "tail's c_n) and r0, r1, ... (the right tail's), such as 'l0 = 2*r0' or 'r1 = 0'."
    )
    halves = re.sub(r"\s*([-+*=])\s*", r"\1", str(text).strip().lower()).split("=")
    if len(halves) != 2 or not all(halves):
        raise malformed
    terms: dict[tuple[str, int], float] = {}
    target = 0.0
    for half, direction in zip(halves, (1.0, -1.0), strict=True):
        position = 0
        while position < len(half):
            match = _TERM.match(half, position)
            if match is None:
                raise malformed
            sign, factor, side, index, constant = match.groups()
            signed = -direction if sign == "-" else direction
            if constant is None:
                key = (_SIDES[side], int(index))
                terms[key] = terms.get(key, 0.0) + signed * float(factor or 1)
            else:
                target -= signed * float(constant)
            position = match.end()
    terms = {key: factor for key, factor in terms.items() if factor != 0}
    if not terms or not all(abs(number) < float("inf") for number in (*terms.values(), target)):
        raise malformed
    return Constraint(terms, target)
