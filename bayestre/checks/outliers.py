"""Samples that lie further out than a tail of the stated form allows, and stuck walkers.

The fit discounts both, which is right if they are faults and wrong if they are real.
"""

from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from bayestre.checks.premises import Finding
from bayestre.form import tail_form
from bayestre.sample.points import Points
from bayestre.sample.summary import Problem
from bayestre.support.remarks import WARNING, Caller, Kind, Remark, listed

# The outermost distinct values are set against a power law anchored further in.
_MOST_SUSPECTS, _ANCHOR = 25, 200
# In standard errors. A right form exceeds it in about 1% of samples.
_SIGNIFICANT = 3.4
_FEWEST_REPEATS, _STUCK_FACTOR = 5, 4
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


class Extremes(NamedTuple):
    outliers: tuple[Outlier, ...]
    strays: list[Finding]
    piles: list[Remark]
    #: For each tail, the number of groups at its end that other checks should pass over.
    suspect: list[int]


def find_extremes(problem: Problem, time: float) -> Extremes:
    """Find outliers and piles of equal values. `time` is the correlation time of the far tails."""
    outliers: list[Outlier] = []
    strays: list[Finding] = []
    piles: list[Remark] = []
    suspect: list[int] = []
    for tail, side in enumerate(tail_form.tails(problem.form)):
        far = _distinct(problem.summary.points.inwards(problem.signs[tail]))
        stray = _too_far(problem, tail, far, time)
        repeats = np.sort(far.size[: 2 * _MOST_SUSPECTS])
        piled = None
        if len(repeats) > 1 and repeats[-1] >= max(_FEWEST_REPEATS, _STUCK_FACTOR * repeats[-2]):
            piled = int(far.size[: 2 * _MOST_SUSPECTS].argmax())
            piles.append(_of_pile(problem, side, far[piled : piled + 1], piled == 0))
        if stray:
            found = _located(problem, far[:stray])
            outliers += found
            strays.append(_strays(problem, side, far[:stray], found))
        suspect.append(round(far.size[: max(stray, int(piled == 0))].sum()))
    return Extremes(tuple(outliers), strays, piles, suspect)


def _distinct(side: Points) -> Points:
    """The far end of a tail, with equal values taken together."""
    side = side[: 40 * _ANCHOR]
    return side.grouped(np.flatnonzero(np.append(True, side.high[:-1] != side.low[1:])))


def _too_far(problem: Problem, tail: int, far: Points, time: float) -> int:
    """How many of the outermost distinct values are more than the tail has room for."""
    distance = problem.distance(far.value, problem.signs[tail])
    anchor = min(_ANCHOR, int(np.sum(distance > 0)) // 8)
    most = min(_MOST_SUSPECTS, anchor // 4)
    if most == 0:
        return 0
    log_ratio = np.log(distance[:anchor] / distance[anchor])
    # Before its leading term rules, a tail may fall more slowly than mu says.
    measured = np.minimum(log_ratio, log_ratio[most]).sum() / (anchor - most)
    measured *= 1 - 1 / np.sqrt(anchor - most)  # less its own standard error
    inverse = max(1 / (tail_form.mus(problem.form)[tail] - 1), measured)
    expected = np.maximum(np.exp(-log_ratio[:most] / inverse), 1e-300)
    # Repeats count once here, each value with the weight of one of its samples.
    mass = np.cumsum((far.mass / far.size)[:anchor])
    count = (mass**2 / np.cumsum((far.mass2 / far.size)[:anchor]))[:most]
    seen = np.minimum(mass[:most] / mass[-1], 0.99)
    clumping = max(time / far.size[:anchor].mean(), 1)
    divergence = seen * np.log(seen / expected) + (1 - seen) * np.log((1 - seen) / (1 - expected))
    deviance = np.where(seen > expected, 2 * np.maximum(count / clumping, 1) / seen * divergence, 0)
    needed = problem.summary.scope.needed(_SIGNIFICANT)
    return int(np.flatnonzero(deviance > needed**2).max(initial=-1)) + 1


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


def _strays(problem: Problem, side: str, far: Points, found: list[Outlier]) -> Finding:
    first = tuple(map(astuple, found[:_MOST_NAMED]))
    remark = OUTLIERS(side=side, count=far.count, first=first, **_effect(problem, far))
    return Finding(remark, weakens=problem.moment_names or ["norm"])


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
