"""Everything the estimators need from a sample or a digest, gathered once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestre.data.blocks import Blocks, level_edges, sample_blocks
from bayestre.data.points import Points, relative_weights, sorted_points, thinned
from bayestre.data.sample import Sample
from bayestre.exceptions import EstimationError, InputError

MIN_COUNT = 100
ZERO_WEIGHTS = "all weights are zero. Check that this is the weight column."


@dataclass(frozen=True, eq=False)
class Dataset:
    #: The number of samples, those of zero weight included.
    count: int
    #: The finest description at hand: the sorted sample itself, or a digest's groups.
    exact: Points
    #: `thinned(exact)`: narrow enough to stand for the sample, few enough to scan many settings.
    points: Points
    #: None where serial correlation is not wanted.
    blocks: Blocks | None
    notes: tuple[str, ...] = ()

    @property
    def is_digest(self) -> bool:
        return len(self.exact) != self.exact.count

    @cached_property
    def mean(self) -> float:
        median = self.points.quantile(0.5)
        return median + float(self.points.mass / self.points.total @ (self.points.value - median))

    @cached_property
    def scale(self) -> float:
        """Half the interquartile range, or of a wider one where ties fill it."""
        for probability in 0.25 ** np.arange(1, 20):
            width = (
                self.points.quantile(1 - probability) / 2 - self.points.quantile(probability) / 2
            )
            if width > 0:
                return width
        return 1.0

    def centre(self, rule: str | float) -> float:
        if isinstance(rule, str):
            return self.exact.quantile(0.5) if rule == "median" else self.mean
        return rule

    def require_tails(self) -> None:
        """Refuse data that no tail can be fitted to."""
        points = self.points
        if points.count > 1 and points.low[0] == points.high[-1]:
            raise InputError(
                f"the data are constant: all {points.count} values equal {points.low[0]:.10g}, so "
                "there is no tail to fit. Check that this is the right column."
            )
        if points.count < MIN_COUNT:
            raise EstimationError(
                f"too few samples: {points.count}, where a tail fit needs at least {MIN_COUNT} "
                "and is trustworthy from about 10000. Supply more raw, unaveraged samples."
            )
        if np.array_equal(points.high[:-1], points.low[1:]):
            raise EstimationError(
                f"the data take too few distinct values for a tail fit: about "
                f"{len(np.union1d(points.low, points.high))}. Check that this is the right column, "
                "and that it is printed with enough digits."
            )
        if points.effective_count < MIN_COUNT / 2:
            raise EstimationError(
                f"the weights are so uneven that the {points.count} samples are worth "
                f"{points.effective_count:.3g} equal ones, too few for a tail fit. "
                "Check that these are the weights, and not their logarithms or exponentials."
            )


def sample_dataset(sample: Sample, *, time_order: bool = True) -> Dataset:
    unit = 1.0 if sample.weights is None else float(sample.weights.max())
    if unit == 0:
        raise InputError(ZERO_WEIGHTS)
    weights = None if sample.weights is None else relative_weights(sample.weights, unit)
    exact = sorted_points(sample.values, weights)
    points = thinned(exact)
    blocks = sample_blocks(sample, level_edges(points), unit) if time_order else None
    return Dataset(sample.count, exact, points, blocks, sample.notes)
