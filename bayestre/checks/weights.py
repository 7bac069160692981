"""Weights that leave an estimate without a variance, so that its error means little."""

from collections.abc import Iterator

import numpy as np

from bayestre.checks.examined import Examined
from bayestre.support.remarks import WARNING, Kind, Remark
from bayestre.support.threads import arviz_turn

# Above this Pareto k, a sum of such terms has no variance.
_NO_VARIANCE = 0.5
# ArviZ takes a second to import, so it is asked only about weights that are this uneven: the
# largest over the average, or those of a far tail over the typical one.
_UNEVEN, _RISING = 10.0, 2.0
_MOST_TERMS, _FEWEST_TERMS = 100_000, 100
_ADVICE = "Sample from a distribution that is nearer to the target, or wider than it."

HEAVY_WEIGHTS = Kind(
    "heavy-weights",
    WARNING,
    "the weights have a heavy tail of their own, with a Pareto k of {pareto_k:.2f}.",
    _ADVICE,
)
RISING_WEIGHTS = Kind(
    "rising-weights",
    WARNING,
    "the weights rise along the values' tail, to {rise:.3g} times the typical one, so few samples "
    "stand for much of it.",
    _ADVICE,
)


def uneven_weights(examined: Examined) -> Iterator[Remark]:
    summary = examined.summary
    points, sample = summary.points, summary.sample
    moments = list(filter(summary.scope.asks, examined.moments))
    weight = points.mass / points.size
    if points.count < _FEWEST_TERMS or weight.min() == weight.max() or not moments:
        return
    # A digest keeps the weights of the outermost values only, and the sums of the others.
    every = weight if sample is None or sample.weights is None else sample.weights
    is_uneven = every.max() > _UNEVEN * every.mean()
    if is_uneven and (k := _pareto_k(every)) > _NO_VARIANCE:
        yield HEAVY_WEIGHTS(moments, pareto_k=k)
        return
    far = min(round(np.sqrt(points.count)), len(points) // 10 + 1)
    log_weight = np.log(weight)
    typical = np.average(log_weight, weights=points.size)
    rise = np.exp(max(log_weight[:far].mean(), log_weight[-far:].mean()) - typical)
    if rise < _RISING:
        return
    distance = np.abs(points.value - summary.median)
    distance /= distance.max()
    doubted = [
        name
        for power, name in enumerate(moments, 1)
        if _pareto_k(weight * distance**power) > _NO_VARIANCE
    ]
    if doubted:
        yield RISING_WEIGHTS(doubted, rise=float(rise))


def _pareto_k(terms: np.ndarray) -> float:
    if len(terms) > _MOST_TERMS:
        terms = np.partition(terms, -_MOST_TERMS)[-_MOST_TERMS:]
    terms = np.unique(terms / terms.max())  # ArviZ cannot fit a tail of ties
    if len(terms) < _FEWEST_TERMS:
        return 0.0
    with arviz_turn():
        from arviz_stats.base import array_stats

        return float(array_stats.pareto_khat(terms[None], r_eff=1, tail="right"))
