"""Weights that leave an estimate without a variance, so that its error means little."""

from collections.abc import Iterator
from dataclasses import replace

from bayestre.checks.examined import Examined
from bayestre.core.weights import unevenness
from bayestre.form.tail_form import MOMENTS
from bayestre.sample.summary import Summary, sample_summary
from bayestre.sample.twists import weights_within
from bayestre.support.remarks import WARNING, Kind, Remark

HEAVY_WEIGHTS = Kind(
    "heavy-weights",
    WARNING,
    "the weights have a heavy tail of their own, with a Pareto k of {pareto_k:.2f}.",
    "Sample from a distribution that is nearer to the target, or wider than it.",
)
RISING_WEIGHTS = Kind(
    "rising-weights",
    WARNING,
    "the weights rise along the values' tail, to {rise:.3g} times the typical one, so few samples "
    "stand for much of it.",
    "That is harmless if the weights have an upper bound, and many samples come near it. "
    "Otherwise sample from a distribution that reaches the tail as often as the target does.",
)


def uneven_weights(examined: Examined) -> Iterator[Remark]:
    moments = list(filter(examined.summary.scope.asks, examined.moments))
    if not examined.summary.is_weighted or not moments:
        return
    summary = _without_twists_shares(examined.summary)
    found = unevenness(summary.groups, summary.sample and summary.sample.weights)
    if found.is_heavy:
        yield HEAVY_WEIGHTS(moments, pareto_k=float(found.pareto_k))
    elif doubted := [name for name in moments if found.by_rise[MOMENTS.index(name)]]:
        yield RISING_WEIGHTS(doubted, rise=float(found.rise))


def _without_twists_shares(summary: Summary) -> Summary:
    """Those shares are fixed by design, and are no chance of sampling."""
    sample = summary.sample
    if sample is None or sample.twist_lengths is None:
        return summary
    return sample_summary(replace(sample, weights=weights_within(sample)), time_order=False)
