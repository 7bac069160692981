"""Weights that leave an estimate without a variance, so that its error means little."""

from collections.abc import Iterator
from dataclasses import replace

from bayestre.checks.examined import Examined
from bayestre.core.weights import unevenness
from bayestre.form.tail_form import MOMENTS
from bayestre.sample.summary import sample_summary
from bayestre.sample.twists import weights_within
from bayestre.support.remarks import WARNING, Kind, Remark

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
    moments = list(filter(summary.scope.asks, examined.moments))
    if not summary.is_weighted or not moments:
        return
    sample = summary.sample
    found = unevenness(summary.groups, sample and sample.weights)
    if (found.is_heavy or found.by_rise.any()) and sample and sample.twist_lengths is not None:
        # The twists' shares are fixed by design, and are no chance of sampling.
        sample = replace(sample, weights=weights_within(sample))
        found = unevenness(sample_summary(sample, time_order=False).groups, sample.weights)
    if found.is_heavy:
        yield HEAVY_WEIGHTS(moments, pareto_k=float(found.pareto_k))
    elif doubted := [name for name in moments if found.by_rise[MOMENTS.index(name)]]:
        yield RISING_WEIGHTS(doubted, rise=float(found.rise))
