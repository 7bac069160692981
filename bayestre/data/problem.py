"""A summary together with its tail form, and the units that the work is done in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayestre.core.cells import Cells
from bayestre.data.cells import make_cells
from bayestre.data.points import Points
from bayestre.data.summary import NO_VARIANCE_OF_BLOCKS, Summary
from bayestre.exceptions import EstimationError
from bayestre.form import tail_form
from bayestre.form.tail_form import MOMENTS, TailForm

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
    def cells(self) -> Cells:
        if self.form.centre == "median":
            return self.summary.cells
        return make_cells(self.summary.points, self.centre, self.scale)

    @cached_property
    def undefined(self) -> dict[str, str]:
        """Why there is no estimate of a moment, for each that has none."""
        of_blocks = {"variance": NO_VARIANCE_OF_BLOCKS} if self.summary.is_averaged else {}
        return of_blocks | tail_form.undefined_moments(self.form)

    @cached_property
    def plain_moments(self) -> np.ndarray:
        """The sample's own norm, mean and variance: from the centre, in units of the scale."""
        return self.summary.plain_moments + np.array([0, self.distance(self.summary.median, 1), 0])

    @cached_property
    def defined(self) -> np.ndarray:
        """Which of norm, mean and variance have a finite value."""
        return np.array([name not in self.undefined for name in MOMENTS])

    @property
    def wanted_powers(self) -> np.ndarray:
        """1 for the mean and 2 for the variance, as far as they are defined; else 0, the norm."""
        powers = np.flatnonzero(self.defined[1:]) + 1
        return powers if len(powers) else np.array([0])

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

    def distance_at(self, share: float, sign: int) -> float:
        """The distance from the centre beyond which a tail holds this share of the weight."""
        return self.distance(self.summary.points.quantile(share if sign < 0 else 1 - share), sign)

    def central_points(self, points: Points, taken: Sequence[int]) -> Points:
        """What is left of `points` once each tail has `taken` its groups."""
        ends = dict(zip(self.signs, taken, strict=True))
        return points[ends.get(-1, 0) : len(points) - ends.get(1, 0)]

    def central_moments(self, points: Points, taken: Sequence[int]) -> np.ndarray:
        moments = np.zeros(3)
        with np.errstate(over="ignore", invalid="ignore"):
            for slab in self.central_points(points, taken).slabs():
                value, term = self.distance(slab.value, 1), slab.mass
                for power in range(3):
                    moments[power] += term.sum()
                    term = term * value
                moments[2] += slab.mass @ slab.spread / self.scale / self.scale
        return moments / points.total
