"""The words for outliers and stuck walkers, and their places in the run.

The fit discounts both, which is right if they are faults and wrong if they are real.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from bayestre.checks.examined import FittedTails
from bayestre.core.extremes import Extremes
from bayestre.form import tail_form
from bayestre.sample.points import Points
from bayestre.sample.summary import Problem
from bayestre.support.remarks import WARNING, Caller, Kind, Remark, listed

_MOST_LISTED, _MOST_NAMED = 100, 3


@dataclass(frozen=True)
class Outlier:
    """A sample further out than the tail allows. A digest does not know its place."""

    value: float
    chain: int | None
    step: int | None


def _moves(mean_move: float, variance_move: float | None, **_: object) -> str:
    moves = {"mean": mean_move, "variance": variance_move}
    effects = (f"{name} by {move:+.2g}" for name, move in moves.items() if move is not None)
    return f"Counted in full they move {listed(effects)}."


def _outliers(
    caller: Caller, side: str, count: int, first: tuple[tuple[Any, ...], ...], **figures: Any
) -> str:
    """`first` has the value, the chain and the step of the outermost ones."""
    named = ", ".join(
        f"{value:.6g}" + ("" if chain is None else f" (chain {chain}, step {step})")
        for value, chain, step in first
    )
    more = ", and more under `outliers`" if count > len(first) else ""
    places = " Their places need the samples, not a digest." if first[0][1] is None else ""
    return (
        f"the {side} tail has {count} outlier(s), further out than its power law allows: "
        f"{named}{more}. {_moves(**figures)}{places}"
    )


def _stuck_walker(
    caller: Caller, side: str, count: int, value: float, chain: int, step: int, **figures: Any
) -> str:
    return (
        f"a walker was stuck in the {side} tail: {count} samples equal {value:.6g}, in chain "
        f"{chain} from step {step}. {_moves(**figures)}"
    )


def _pile(
    caller: Caller, side: str, count: int, value: float, is_outermost: bool, has_places: bool
) -> str:
    cause = "looks clipped" if is_outermost else "has a pile of equal values"
    return (
        f"the {side} tail {cause}{'' if has_places else ', or a walker was stuck'}: {count} "
        f"samples equal {value:.6g}, so every estimate may be biased."
    )


OUTLIERS = Kind(
    "outliers", WARNING, _outliers, "The tail fit discounts them; find out whether they are real."
)
STUCK_WALKER = Kind("stuck-walker", WARNING, _stuck_walker, "Run longer, or shorten the time step.")
PILE = Kind(
    "equal-values",
    WARNING,
    _pile,
    "Tail regression needs the values as sampled; switch off clipping and outlier removal.",
)


def listed_outliers(tails: FittedTails) -> tuple[Outlier, ...]:
    sides = np.flatnonzero(tails.premises.extremes.outliers).tolist()
    far = (_outlying(tails, tail) for tail in sides)
    return tuple(one for points in far for one in _located(tails.problem, points))


def strays(tails: FittedTails, tail: int) -> Remark:
    problem, far = tails.problem, _outlying(tails, tail)
    first = tuple(map(astuple, _located(problem, far)[:_MOST_NAMED]))
    side = tail_form.tails(problem.form)[tail]
    return OUTLIERS(side=side, count=far.count, first=first, **_effect(problem, far))


def piles(problem: Problem, extremes: Extremes) -> Iterator[Remark]:
    """No fit excuses them."""
    for tail in np.flatnonzero(extremes.pile_stop):
        start, stop = extremes.pile_start[tail], extremes.pile_stop[tail]
        pile = problem.summary.points.inwards(problem.signs[tail])[start:stop]
        yield _of_pile(problem, tail_form.tails(problem.form)[tail], pile, bool(start == 0))


def _outlying(tails: FittedTails, tail: int) -> Points:
    points = tails.problem.summary.points.inwards(tails.problem.signs[tail])
    return points[: tails.premises.extremes.outliers[tail]]


def _located(problem: Problem, far: Points) -> list[Outlier]:
    sample = problem.summary.sample
    if sample is None:
        return [Outlier(float(value), None, None) for value in far.value]
    index = np.flatnonzero((sample.values >= far.low.min()) & (sample.values <= far.low.max()))
    index = index[np.argsort(-np.abs(sample.values[index] - problem.centre), kind="stable")]
    chain, step = sample.places(index[:_MOST_LISTED])
    places = zip(sample.values[index], chain, problem.summary.step_of_run(step), strict=False)
    return [Outlier(float(value), int(chain), int(step)) for value, chain, step in places]


def _effect(problem: Problem, far: Points) -> dict[str, Any]:
    """How much these samples add to each plain moment, as a remark's figures."""
    share = far.mass / problem.summary.points.total
    offset = far.value - problem.centre
    with np.errstate(over="ignore"):
        of_variance = share @ offset**2 if "variance" in problem.moment_names else None
    return {"mean_move": share @ offset, "variance_move": of_variance}


def _of_pile(problem: Problem, side: str, pile: Points, is_outermost: bool) -> Remark:
    found = _located(problem, pile)
    steps = [one.step for one in found if one.step is not None]
    figures: dict[str, Any] = {"side": side, "count": pile.count, "value": pile.low[0]}
    if (
        steps
        and len({one.chain for one in found}) == 1
        and np.ptp(steps) < 2 * len(steps) * problem.summary.thin
    ):
        figures |= {"chain": found[0].chain, "step": min(steps)}
        return STUCK_WALKER(**figures, **_effect(problem, pile))
    return PILE(**figures, is_outermost=is_outermost, has_places=bool(steps))
