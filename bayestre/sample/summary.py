"""Everything the estimators need from a sample or a digest, gathered once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayestre.core.blocks import Blocks
from bayestre.core.cells import Cells, Groups, cell_starts, make_cells
from bayestre.core.correlation import CorrelationTime, correlation_time
from bayestre.core.hill import depths_beyond
from bayestre.core.observed import Observed, OwnTimes, own_times
from bayestre.core.plain import MIN_COUNT, plain_influence, plain_moments
from bayestre.core.scope import Scope
from bayestre.core.selection import Task, wanted_powers
from bayestre.exceptions import EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, FixedSetting, TailForm
from bayestre.sample.points import Points, as_groups, relative_weights, sorted_points, thinned
from bayestre.sample.run import AVERAGED_ROWS, Sample
from bayestre.sample.tally import level_edges, sample_blocks
from bayestre.sample.twists import levelled
from bayestre.support.remarks import Remark

USE_LIGHT = (
    "If the values have no heavy tails, use the form 'light', which estimate takes and posterior "
    "does not."
)
SIGNED_WEIGHTS = (
    "some weights are negative. Only estimate and evaluate take signed weights, and from the "
    "samples themselves; check that this is the weight column."
)
NO_VARIANCE_OF_BLOCKS = (
    "the variance of block averages is not that of the samples. Only estimate takes the latter "
    "from the blocks' mean squares, if the file has them and is read whole"
)
ZERO_WEIGHTS = "all weights are zero. Check that this is the weight column."


class ConstantData(InputError):
    """All values are equal, which most often means that the wrong column was read."""


@dataclass(frozen=True, eq=False)
class Summary:
    #: The number of samples, those of zero weight included.
    count: int
    #: The finest description at hand: the sorted sample itself, or a digest's groups.
    exact: Points
    #: `thinned(exact)`: narrow enough to stand for the sample, few enough to scan many settings.
    points: Points
    #: None where serial correlation is not wanted.
    blocks: Blocks | None
    remarks: tuple[Remark, ...] = ()
    #: The sample itself, in time order; None for a digest that has reduced it.
    sample: Sample | None = None
    scope: Scope = field(default_factory=Scope)
    #: The steps that were dropped from the start of each chain.
    warmup: int = 0
    thin: int = 1
    #: True for a digest, a Dask array or a stream, which take neither strata nor warmup "auto".
    is_streamed: bool = False

    def step_of_run(self, kept_step: Any) -> Any:
        """A step as the user counts them, from its number among those that were kept."""
        return self.warmup + self.thin * kept_step

    @property
    def is_averaged(self) -> bool:
        return any(remark.kind == AVERAGED_ROWS for remark in self.remarks)

    @property
    def is_digest(self) -> bool:
        return len(self.exact) != self.exact.count

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.points.mass / self.points.size) > 0)

    @property
    def is_constant(self) -> bool:
        return self.points.count > 1 and bool(self.points.low[0] == self.points.high[-1])

    @cached_property
    def median(self) -> float:
        return self.exact.quantile(0.5)

    @cached_property
    def mean(self) -> float:
        median = self.points.quantile(0.5)
        return median + float(self.points.mass / self.points.total @ (self.points.value - median))

    @cached_property
    def scale(self) -> float:
        """Half the interquartile range, or of a wider one where ties fill it."""
        for probability in 0.25 ** np.arange(1, 20):
            width = self.exact.quantile(1 - probability) / 2 - self.exact.quantile(probability) / 2
            if width > 0:
                return width
        return 1.0

    @cached_property
    def groups(self) -> Groups:
        """The sample about its median, as the core takes it."""
        return as_groups(self.points, self.median, self.scale)

    @cached_property
    def cells(self) -> Cells:
        return make_cells(self.groups, cell_starts(self.points.size))

    @property
    def bessel(self) -> float:
        """M / (M - 1), for the effective count."""
        return 1 / (1 - 1 / self.points.effective_count)

    @cached_property
    def plain_influence(self) -> np.ndarray:
        """(cell, 3): the influence function of the plain norm, mean and variance."""
        with np.errstate(over="ignore", invalid="ignore"):
            return plain_influence(self.cells)

    @cached_property
    def rough_blocks(self) -> Blocks | None:
        """Fewer stretches, which are faster to work on."""
        return self.blocks and self.blocks.roughened()

    @property
    def observed(self) -> Observed:
        """About the median."""
        return Observed(self.groups, self.cells, self.rough_blocks, np.log(self.scale))

    def correlation_time(self, function: np.ndarray, *, rough: bool = False) -> CorrelationTime:
        """The time of (cell, ...) functions. `rough` is faster, and enough to weigh settings."""
        blocks = self.rough_blocks if rough else self.blocks
        return correlation_time(blocks, self.cells.mass, function)

    def tail_time(self, mlogq: float, signs: Sequence[int]) -> float:
        """The correlation time that Hill's estimator has beyond a threshold."""
        depths = depths_beyond(self.cells, tuple(signs), np.array(mlogq))
        return float(self.correlation_time(depths, rough=True).value.mean())

    def centre(self, rule: str | float) -> float:
        if isinstance(rule, str):
            return self.mean if rule == "mean" else self.median
        return rule

    def require_tails(self) -> None:
        """Refuse data that no tail can be fitted to."""
        points = self.points
        if self.is_constant:
            raise ConstantData(
                f"the data are constant: all {points.count} values equal {points.low[0]:.10g}, so "
                "there is no tail to fit. Check that this is the right column."
            )
        if points.count < MIN_COUNT:
            raise EstimationError(
                f"too few samples: {points.count}, where a tail fit needs at least {MIN_COUNT} "
                "and gains from many more. Supply more samples, or shorter blocks. " + USE_LIGHT
            )
        if np.array_equal(points.high[:-1], points.low[1:]):
            raise EstimationError(
                f"the data take too few distinct values for a tail fit: about "
                f"{len(np.union1d(points.low, points.high))}. Check that this is the right column, "
                "and that it is printed with enough digits. " + USE_LIGHT
            )
        if points.effective_count < MIN_COUNT / 2:
            raise EstimationError(
                f"the weights are so uneven that the {points.count} samples are worth "
                f"{points.effective_count:.3g} equal ones, too few for a tail fit. "
                "Check that these are the weights, and not their exponentials; logarithms go in as "
                "log-weights."
            )


def sample_summary(sample: Sample, *, time_order: bool = True) -> Summary:
    if sample.is_signed:
        raise InputError(SIGNED_WEIGHTS)
    unit = 1.0 if sample.weights is None else float(sample.weights.max())
    if unit == 0:
        raise InputError(ZERO_WEIGHTS)
    sample = levelled(sample)
    weights = None if sample.weights is None else relative_weights(sample.weights, unit)
    exact = sorted_points(sample.values, weights)
    points = thinned(exact)
    blocks = sample_blocks(sample, level_edges(points), unit) if time_order else None
    return Summary(
        sample.count,
        exact,
        points,
        blocks,
        sample.remarks,
        sample,
        warmup=sample.warmup,
        thin=sample.thin,
    )


# The square of a scale must fit into float64, with room for the tails.
_WIDEST_SCALE = 1e150


@dataclass(frozen=True, eq=False)
class Problem:
    """A summary with its tail form. Work is done on ``(A - centre) / scale``."""

    summary: Summary
    form: TailForm
    #: The kind of the regression's `rank_weights`.
    fit_weights: str = "hill"
    #: Where a self-consistent centre has got to. It starts from the median.
    moved_centre: float | None = None

    def __post_init__(self) -> None:
        if self.defined[2] and not 1 / _WIDEST_SCALE < self.scale < _WIDEST_SCALE:
            raise EstimationError(
                f"the values spread over about {self.scale:.1e}, so their variance is beyond the "
                "range of float64. Express them in units nearer to their size."
            )

    @cached_property
    def centre(self) -> float:
        if self.moved_centre is not None:
            return self.moved_centre
        return self.summary.centre(self.form.centre)

    @property
    def scale(self) -> float:
        return self.summary.scale

    @cached_property
    def signs(self) -> tuple[int, ...]:
        return tail_form.signs(self.form)

    @cached_property
    def observed(self) -> Observed:
        summary = self.summary
        if self.centre == summary.median:
            return summary.observed
        groups = as_groups(summary.points, self.centre, self.scale)
        cells = make_cells(groups, cell_starts(groups.size))
        return summary.observed._replace(groups=groups, cells=cells)

    @property
    def cells(self) -> Cells:
        return self.observed.cells

    @cached_property
    def own_times(self) -> OwnTimes:
        return own_times(self.observed, self.signs)[0]

    def task(self, setting: FixedSetting) -> Task:
        outermost = min(self.observed.groups.mass[[0, -1]])
        depth = max(np.ceil(-np.log(outermost)), np.ceil(np.log(self.summary.points.count)))
        return Task(
            self.form, setting, self.fit_weights, tuple(self.defined.tolist()), float(depth)
        )

    @cached_property
    def undefined(self) -> dict[str, str]:
        """Why there is no estimate of a moment, for each that has none."""
        of_blocks = {"variance": NO_VARIANCE_OF_BLOCKS} if self.summary.is_averaged else {}
        return of_blocks | tail_form.undefined_moments(self.form)

    @cached_property
    def plain_moments(self) -> np.ndarray:
        """The sample's own norm, mean and variance: from the centre, in units of the scale."""
        with np.errstate(over="ignore", invalid="ignore"):
            return plain_moments(self.observed.groups)

    @cached_property
    def defined(self) -> np.ndarray:
        """Which of norm, mean and variance have a finite value."""
        return np.array([name not in self.undefined for name in MOMENTS])

    @property
    def wanted(self) -> list[int]:
        return wanted_powers(tuple(self.defined.tolist()))

    @property
    def moment_names(self) -> list[str]:
        """Those of "mean" and "variance" that have a finite value."""
        return [name for name, defined in zip(MOMENTS, self.defined, strict=True) if defined][1:]

    def in_data_units(self, moments: np.ndarray) -> np.ndarray:
        """Norm, mean and variance along a last axis, or their errors, with the origin unchanged."""
        with np.errstate(over="ignore", invalid="ignore"):
            return moments * np.float64(self.scale) ** np.arange(3)

    @property
    def origin(self) -> np.ndarray:
        """What norm, mean and variance are measured from."""
        return np.array([0, self.centre, 0])

    def distance(self, value: Any, sign: int) -> Any:
        return sign * (value - self.centre) / self.scale
