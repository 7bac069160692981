"""The settings that a posterior averages over, and the mixture of their draws."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayestre.bayes.data import TailData
from bayestre.bayes.setup import at_order, threshold_data
from bayestre.selection.analysis import Analysis
from bayestre.threshold import ROWS, Orders

_MOST_SETTINGS = 8
_LEAST_WEIGHT = 0.02


class Component(NamedTuple):
    order: Orders
    mlogq: tuple[float, ...]
    weight: float
    data: TailData


def components(analysis: Analysis) -> list[Component]:
    """By falling weight. The first is the regression's leading setting too.

    The weights come from how well each setting predicts the counts, not from the marginal
    likelihood, which would depend on the width of a vague prior.
    """
    weights = {
        (order, part.threshold.mlogq): float(weight)
        for part in analysis.choice.parts
        for order, weight in zip(part.threshold.orders, part.weights, strict=False)
    }
    ranked = sorted(weights, key=lambda setting: -weights[setting])[:_MOST_SETTINGS]
    ranked = [setting for setting in ranked if weights[setting] >= _LEAST_WEIGHT]
    total = sum(weights[setting] for setting in ranked)
    terms = max(ROWS, *(max(order) + 1 for order, _ in ranked))
    shared = {mlogq: threshold_data(analysis, mlogq, terms) for mlogq in {m for _, m in ranked}}
    return [
        Component(
            order,
            mlogq,
            weights[order, mlogq] / total,
            at_order(analysis.problem, shared[mlogq], order),
        )
        for order, mlogq in ranked
    ]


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
