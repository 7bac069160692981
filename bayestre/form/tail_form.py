"""What is known about the tails before the data are seen."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.form.presets import LIGHT, PRESETS, UNKNOWN
from bayestre.options import CENTRES, SIDES
from bayestre.support import arguments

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


#: The last axis of every array of moments.
MOMENTS = ("norm", "mean", "variance")
#: Those that a user is after. The norm is only a check.
REPORTED_MOMENTS = MOMENTS[1:]
MAX_ORDER = 12
NEEDS_POSTERIOR = (
    "an exponent that is not known at all needs the default model of bayestre.posterior, or of the "
    "command posterior: for one observable at a time, and with no order, mlogq, prior or "
    "constraints. Use that, or state mu with its error, which tail-index measures."
)
#: Exponents closer than this count as equal, so that mu + n * delta can hit 2 exactly.
EXPONENT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class TailForm:
    """The tails ``P(A) = sum_n c_n |A - A_c| ** -(mu + n * delta)``.

    Parameters
    ----------
    mu, delta
        The leading exponent and its increment: one number, or a (left, right) pair.
    symmetric
        Whether both tails have the same c_0. Where mu <= 2 it ties every c_n whose term has no
        mean, as the principal value requires.
    sides
        Which tails are heavy: ``"both"``, ``"left"`` or ``"right"``.
    centre
        A_c: ``"median"``, ``"mean"`` (the sample's), ``"self-consistent"`` (the estimated mean) or
        a number.
    constraints
        Linear equations among the coefficients, in the data's units, such as ``"l1 = -r1"``.
        One on n >= 1/delta needs a number as the centre.
    mu_error
        The standard error of a mu that is only roughly known. It enters the moments' errors.
        Infinity leaves mu to the posterior, whose wide prior has the stated one as its median.

    Examples
    --------
    >>> import bayestre
    >>> form = bayestre.TailForm(mu=4, sides="left")
    >>> energies = bayestre.generate("hydrogen-energy(0.8)", 20_000)
    >>> round(bayestre.estimate(energies, form, errors="analytic").mean.value, 2)
    -0.48
    """

    mu: float | tuple[float, ...]
    delta: float | tuple[float, ...] = 1.0
    symmetric: bool = False
    sides: str = "both"
    centre: str | float = "median"
    constraints: Sequence[str] = ()
    mu_error: float = 0.0

    def __post_init__(self) -> None:
        arguments.choice(self.sides, "sides", SIDES)
        if self.symmetric not in (True, False):
            raise InputError(f"symmetric must be True or False, not {self.symmetric!r}.")
        if isinstance(self.mu, str):
            raise InputError(
                f"mu must be a number, not {self.mu!r}. A preset's name stands in place of the "
                "whole TailForm."
            )
        texts = [self.constraints] if isinstance(self.constraints, str) else self.constraints
        if not isinstance(texts, Iterable | None):
            raise InputError(f"constraints must be equations such as 'l0 = 2*r0', not {texts!r}.")
        normalised: dict[str, object] = {
            "mu": arguments.collapsed(self._mus),
            "delta": arguments.collapsed(self._deltas),
            "symmetric": bool(self.symmetric),
            "centre": self._checked_centre(),
            "constraints": tuple(texts or ()),
            "mu_error": self._checked_mu_error(),
        }
        for name, value in normalised.items():
            object.__setattr__(self, name, value)
        if min(self._mus) <= 1:
            raise InputError(
                f"mu = {min(self._mus):g} is not above 1, so the density cannot be normalised. "
                "Give the density's exponent: 4 for local energies, 2.5 for forces."
            )
        if self.mu_error < 0:
            raise InputError(f"mu_error cannot be negative, as {self.mu_error:g} is.")
        if min(self._deltas) <= 0:
            raise InputError(
                f"delta must be positive, not {min(self._deltas):g}. If unsure, use 1."
            )
        if self.symmetric and (self.sides != "both" or isinstance(self.mu, tuple)):
            raise InputError(
                "a symmetric form needs two tails with the same mu. Drop the symmetry, "
                "or fit both sides with one mu."
            )
        for text in self.constraints:
            self._check_constraint(text)
        independent_constraints(self)
        if self.centre == "self-consistent" and (why := undefined_moments(self).get("mean")):
            raise InputError(f"a self-consistent centre is the mean, but {why}. Take the median.")

    @property
    def _tails(self) -> tuple[str, ...]:
        return ("left", "right") if self.sides == "both" else (self.sides,)

    @property
    def _mus(self) -> tuple[float, ...]:
        return arguments.per_tail(
            self.mu, "mu", len(self._tails), lambda x: arguments.real(x, "mu")
        )

    @property
    def _deltas(self) -> tuple[float, ...]:
        return arguments.per_tail(
            self.delta, "delta", len(self._tails), lambda x: arguments.real(x, "delta")
        )

    def _checked_mu_error(self) -> float:
        # JSON has no infinity, so a stored form comes back with None.
        is_infinite = self.mu_error is None or (
            np.ndim(self.mu_error) == 0 and self.mu_error == math.inf
        )
        return math.inf if is_infinite else arguments.real(self.mu_error, "mu_error")

    def _checked_centre(self) -> str | float:
        if isinstance(self.centre, str):
            return arguments.choice(self.centre, "centre, unless a number,", CENTRES)
        return arguments.real(self.centre, "centre")

    def _check_constraint(self, text: str) -> None:
        for side, n in parse_constraint(text).terms:
            if side not in self._tails:
                raise InputError(
                    f"the constraint {text!r} names the {side} tail, which is not fitted. "
                    "Fit both sides, or drop the constraint."
                )
            if n > MAX_ORDER:
                raise InputError(f"the constraint {text!r} is past the top order, {MAX_ORDER}.")
            delta = self._deltas[self._tails.index(side)]
            if n * delta >= 1 - EXPONENT_TOLERANCE and isinstance(self.centre, str):
                raise InputError(
                    f"the constraint {text!r} involves c_{n}, and coefficients with n >= 1/delta "
                    "absorb the error of an estimated centre. Give the exact centre as a number, "
                    "or drop the constraint."
                )


def is_light(form: object) -> bool:
    """Whether the form says that there are no heavy tails."""
    return isinstance(form, str) and form == LIGHT


def is_unknown(form: object) -> bool:
    """Whether the form leaves the exponents to the posterior."""
    return isinstance(form, str) and form == UNKNOWN


def as_form(form: TailForm | str) -> TailForm:
    if isinstance(form, TailForm):
        return form
    if is_light(form):
        raise InputError(
            "the form 'light' has no tails to fit. Use it with estimate, or give the tails' form."
        )
    if is_unknown(form):
        raise InputError(NEEDS_POSTERIOR)
    preset = arguments.choice(form, "the form, unless a TailForm,", [*PRESETS, LIGHT])
    return TailForm(**PRESETS[preset])


def tails(form: TailForm) -> tuple[str, ...]:
    """The fitted tails; every per-tail array in the package follows this order."""
    return form._tails


def signs(form: TailForm) -> tuple[int, ...]:
    return tuple(-1 if side == "left" else 1 for side in form._tails)


def mus(form: TailForm) -> np.ndarray:
    return np.array(form._mus)


def deltas(form: TailForm) -> np.ndarray:
    return np.array(form._deltas)


def exponents(form: TailForm, terms: int) -> np.ndarray:
    """``mu + n * delta``, of shape (tail, terms)."""
    return mus(form)[:, None] + deltas(form)[:, None] * np.arange(terms)


def _divergent_terms(form: TailForm) -> np.ndarray:
    return exponents(form, MAX_ORDER + 1) <= 2 + EXPONENT_TOLERANCE


def _as_row(form: TailForm, constraint: Constraint) -> np.ndarray:
    row = np.zeros((len(form._tails), MAX_ORDER + 1))
    for (side, n), factor in constraint.terms.items():
        row[form._tails.index(side), n] = factor
    return np.append(row, constraint.target) / np.abs(row).max()


def _equal_on_both_sides(n: int) -> Constraint:
    return Constraint({("left", n): 1.0, ("right", n): -1.0})


@lru_cache(maxsize=64)
def independent_constraints(form: TailForm) -> tuple[np.ndarray, np.ndarray]:
    """The form's equations, without repeats: a (constraint, tail, n) matrix and its targets."""
    tied = max(1, int(_divergent_terms(form).all(axis=0).sum())) if form.symmetric else 0
    if isinstance(form.delta, tuple):
        tied = min(tied, 1)
    stated = [_equal_on_both_sides(n) for n in range(tied)]
    stated += [parse_constraint(text) for text in form.constraints]
    kept = np.zeros((0, len(form._tails) * (MAX_ORDER + 1) + 1))
    for constraint in stated:
        rows = np.vstack([kept, _as_row(form, constraint)])
        if np.linalg.matrix_rank(rows[:, :-1]) == len(rows):
            kept = rows
        elif np.linalg.matrix_rank(rows) == len(rows):
            raise InputError("the constraints contradict each other. Drop one of them.")
    return kept[:, :-1].reshape(-1, len(form._tails), MAX_ORDER + 1), kept[:, -1]


def least_order(form: TailForm) -> int:
    """The lowest order that holds every constrained coefficient."""
    constrained = np.flatnonzero(independent_constraints(form)[0].any(axis=(0, 1)))
    return int(constrained.max(initial=0))


def absorbing_order(form: TailForm) -> int:
    """The lowest order that absorbs the error of the centre: n >= 1/delta."""
    return math.ceil(1 / deltas(form).min() - EXPONENT_TOLERANCE)


def undefined_moments(form: TailForm) -> dict[str, str]:
    """The reason for each of "mean" and "variance" that has no finite value."""
    mu = mus(form).min()
    reasons = {}
    if mu <= 2 + EXPONENT_TOLERANCE and not _divergence_cancels(form):
        reasons["mean"] = (
            f"the mean diverges for mu = {mu:g} <= 2, and has a principal value "
            "only if the tails are symmetric"
        )
    if mu <= 3 + EXPONENT_TOLERANCE:
        reasons["variance"] = f"the variance is infinite for mu = {mu:g} <= 3"
    return reasons


def mu_margin(form: TailForm) -> float:
    """How far mu may fall before one of the moments that the form defines stops existing.

    A principal value lasts until the next term diverges too.
    """
    mu = mus(form).min()
    if mu > 2 + EXPONENT_TOLERANCE:
        return float(mu - (3 if mu > 3 + EXPONENT_TOLERANCE else 2))
    powers = exponents(form, MAX_ORDER + 1)
    return float(min(mu - 1, powers[powers > 2 + EXPONENT_TOLERANCE].min(initial=np.inf) - 2))


def _divergence_cancels(form: TailForm) -> bool:
    divergent, powers = _divergent_terms(form), exponents(form, MAX_ORDER + 1)
    if form.sides != "both" or np.any((powers[0] != powers[1]) & divergent.any(axis=0)):
        return False
    matrix, targets = independent_constraints(form)
    rows = np.column_stack([matrix.reshape(len(targets), powers.size), targets])
    needed = [_as_row(form, _equal_on_both_sides(int(n))) for n in np.flatnonzero(divergent[0])]
    return bool(np.linalg.matrix_rank(np.vstack([rows, *needed])) == len(rows))


# Past this, exp(-mlogq) underflows; no sample is that large.
_GREATEST_MLOGQ = 100


class FixedSetting(NamedTuple):
    """The order and the threshold of each tail. None leaves the choice to the data."""

    order: tuple[int, ...] | None = None
    mlogq: tuple[float, ...] | None = None

    @property
    def is_free(self) -> bool:
        return self.order is None and self.mlogq is None


def fixed_setting(form: TailForm, order: object, mlogq: object) -> FixedSetting:
    count = len(tails(form))
    orders = levels = None
    if order is not None:
        orders = arguments.per_tail(
            order, "order", count, lambda n: arguments.integer(n, "order", 0, MAX_ORDER)
        )
        if min(orders) < (least := least_order(form)):
            raise InputError(f"c_{least} is constrained, so the order must be at least {least}.")
    if mlogq is not None:
        levels = arguments.per_tail(mlogq, "mlogq", count, lambda x: arguments.real(x, "mlogq"))
        if not 0 < min(levels) <= max(levels) < _GREATEST_MLOGQ:
            raise InputError(
                f"mlogq is -log of the share of samples in a tail, so it is positive and seldom "
                f"above 10, not {mlogq}. Try 1 to 4, or leave it out."
            )
        if isinstance(form.centre, str) and form.centre == "median" and min(levels) <= math.log(2):
            raise InputError(
                f"mlogq = {min(levels):g} puts the threshold at or past the centre: a tail would "
                "hold half the samples or more. Raise mlogq above log 2 = 0.693."
            )
    return FixedSetting(orders, levels)
