"""The settings that a posterior averages over, and the mixture of their draws."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayestre.bayes.centre import with_centre_error
from bayestre.bayes.data import TailData
from bayestre.bayes.setup import at_order, threshold_data
from bayestre.regression.analysis import Analysis
from bayestre.regression.caution import bias_cancels
from bayestre.regression.threshold import ROWS, Orders

_MOST_SETTINGS = 8
_LEAST_WEIGHT = 0.02
# The figures below were set as the selection's were. docs/bayesian.md gives the reasons.
_UNDERSMOOTHED_SHARE = 0.75
_SHARPNESS = 3


class Component(NamedTuple):
    order: Orders
    mlogq: tuple[float, ...]
    weight: float
    data: TailData


def components(analysis: Analysis) -> list[Component]:
    """The regression's leading setting, so that coefficients compare; then by falling weight."""
    choice, weights = analysis.choice, _setting_weights(analysis)
    lead = (choice.lead_order, choice.lead.mlogq)
    weights[lead] = max(weights[lead], _LEAST_WEIGHT)
    ranked = sorted(weights, key=lambda setting: (setting != lead, -weights[setting]))
    ranked = [setting for setting in ranked[:_MOST_SETTINGS] if weights[setting] >= _LEAST_WEIGHT]
    total = sum(weights[setting] for setting in ranked)
    terms = max(ROWS, *(max(order) + 1 for order, _ in ranked))
    shared = {mlogq: threshold_data(analysis, mlogq, terms) for mlogq in {m for _, m in ranked}}
    return [
        Component(
            order,
            mlogq,
            weights[order, mlogq] / total,
            with_centre_error(analysis, at_order(analysis.problem, shared[mlogq], order), order),
        )
        for order, mlogq in ranked
    ]


def _setting_weights(analysis: Analysis) -> dict[tuple[Orders, tuple[float, ...]], float]:
    """The selection's weights, adapted to a mixture of likelihood fits. They add up to 1.

    They come from how well each setting predicts the counts, not from the marginal likelihood,
    which would depend on the width of a vague prior.
    """
    weights = {}
    for threshold, moved, _, best_fitting in analysis.choice.parts:
        unmoved = moved if best_fitting is None else best_fitting
        orders = (_UNDERSMOOTHED_SHARE * moved + (1 - _UNDERSMOOTHED_SHARE) * unmoved) ** _SHARPNESS
        share = moved.sum() ** (2 if bias_cancels(analysis.problem) else 1)
        for order, weight in zip(threshold.orders, orders / orders.sum(), strict=False):
            weights[order, threshold.mlogq] = float(share * weight)
    total = sum(weights.values())
    return {setting: weight / total for setting, weight in weights.items()}


def pick_components(
    weights: Sequence[float], shape: tuple[int, int], generator: np.random.Generator
) -> np.ndarray:
    """(chain, draw): each draw's component, in random order and in the weights' proportion."""
    evenly = (np.arange(shape[1]) + generator.random((shape[0], 1))) / shape[1]
    picks = np.searchsorted(np.cumsum(weights)[:-1], evenly)
    return generator.permuted(picks, axis=1)


def mixed(draws: Sequence[Mapping[str, np.ndarray]], picks: np.ndarray) -> dict[str, np.ndarray]:
    chain, draw = np.indices(picks.shape)
    return {name: np.stack([one[name] for one in draws])[picks, chain, draw] for name in draws[0]}
