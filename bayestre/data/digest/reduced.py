"""A stretch of a run after its reduction: groups by value, and histograms in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayestre.data.blocks import LEVELS, Blocks, is_monotonic, level_edges
from bayestre.data.digest.grouping import picked
from bayestre.data.digest.raw import Raw
from bayestre.data.digest.regrouping import refined, regrouped
from bayestre.data.digest.sieve import grouped_batch
from bayestre.data.digest.timeline import Timeline, batch_timeline, end_to_end, on_edges
from bayestre.data.points import Points, thinned
from bayestre.data.summary import ZERO_WEIGHTS, Summary
from bayestre.exceptions import InputError

_LEAST_EXPONENT = -1074


@dataclass(frozen=True, eq=False)
class Reduced:
    points: Points
    timeline: Timeline
    count: int
    chains: int
    #: The length of the longest chain.
    steps: int
    #: Weights are held in units of 2 to this power, so that their squares cannot overflow.
    weight_exponent: int
    #: How many of the samples came in batches that were sorted.
    sorted_count: int

    def shifted(self, chains: int) -> "Reduced":
        return replace(self, timeline=self.timeline.shifted(chains), chains=self.chains + chains)

    def summary(self, time_order: bool, notes: tuple[str, ...]) -> Summary:
        if len(self.points) == 0:
            raise InputError(ZERO_WEIGHTS)
        exact, line = refined(self.points), self.timeline
        # A single run has several rows of chains if walkers were found in it.
        several = len(line.by_chain) > 1
        period = len(line.by_chain) if several and self.chains == 1 else 0
        blocks = Blocks(
            line.edges,
            line.in_order.astype(float),
            line.mass2,
            line.by_chain.astype(float) if several else None,
            line.by_step.astype(float) if several else None,
            is_sorted=self.sorted_count > 0.99 * self.count,
            period=period,
            steps=self.steps,
        )
        return Summary(self.count, exact, thinned(exact), blocks if time_order else None, notes)


def reduced(raw: Raw, run_count: int) -> Reduced:
    """Reduce a batch from a run that has `run_count` samples so far."""
    exponent = 0
    if raw.weights is not None:
        largest = raw.weights.max()
        exponent = math.frexp(largest)[1] if largest > 0 else _LEAST_EXPONENT
        raw = replace(raw, weights=np.ldexp(raw.weights, -exponent))
    points = grouped_batch(raw.values, raw.weights)
    start = raw.cut(0, 1024)  # which nearly always settles it
    is_sorted = all(is_monotonic(one.values, one.runs[:, 2]) for one in (start, raw))
    timeline = batch_timeline(raw, _edges(points), run_count)
    return Reduced(
        points, timeline, raw.count, raw.chains, raw.steps, exponent, raw.count * is_sorted
    )


def combined(parts: Sequence[Reduced]) -> Reduced:
    """Join stretches in the order given. Chains of the same number are the same chain."""
    if len(parts) == 1:
        return parts[0]
    exponent, count = max(part.weight_exponent for part in parts), sum(p.count for p in parts)
    parts = [_in_unit(part, exponent) for part in parts]
    points = regrouped([part.points for part in parts])
    edges = _edges(points)
    return Reduced(
        points,
        end_to_end([on_edges(part.timeline, part.points, edges) for part in parts], count),
        count,
        max(part.chains for part in parts),
        max(part.steps for part in parts),
        exponent,
        sum(part.sorted_count for part in parts),
    )


def _edges(points: Points) -> np.ndarray:
    return level_edges(points) if len(points) else np.zeros(len(LEVELS))


def _in_unit(part: Reduced, exponent: int) -> Reduced:
    if part.weight_exponent == exponent:
        return part
    factor, points = math.ldexp(1, part.weight_exponent - exponent), part.points
    points = replace(points, mass=points.mass * factor, mass2=points.mass2 * factor**2)
    return replace(
        part,
        points=picked(points, points.mass > 0),
        timeline=part.timeline.scaled(factor),
        weight_exponent=exponent,
    )
