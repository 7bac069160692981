"""The result of `bayestre.study`."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.form.tail_form import TailForm
from bayestre.results import resolution
from bayestre.results.base import Layout, StorableResult, Table
from bayestre.results.estimate import form_in_words
from bayestre.results.performance import (
    Contrast,
    Performance,
    Sets,
    contrast,
    coverage,
    performance,
)
from bayestre.results.quantity import Quantity
from bayestre.support import arguments
from bayestre.support.records import BULK, encode
from bayestre.support.remarks import Remark

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Setup:
    """What was studied, and how. A study goes on from a file only if all of this is the same."""

    source: str
    form: TailForm | str
    #: Empty where a run's pieces are judged by the rest.
    exact: dict[str, float]
    #: What each method's name stands for.
    methods: dict[str, str]
    #: The further keywords, as text.
    options: dict[str, str]
    seed: int
    probability: float
    versions: dict[str, str]
    #: A number that identifies a run. A sampler is known only by its sets.
    checksum: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Study(StorableResult):
    """How each method did on many sets of samples. Every figure has its Monte Carlo error.

    Attributes
    ----------
    data : xarray.Dataset
        Each estimate's ``value`` and ``error``, by method, count, set and moment, and what it was
        judged by. The manual's page on studies lists the variables.
    table : tuple
        The figures of each method, count and moment.
    differences : tuple
        Those of each pair of methods.
    verdict : str
        Which of those differences the study resolves.
    """

    setup: Setup
    data: "xr.Dataset" = field(metadata=BULK)
    _: KW_ONLY
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    remarks: tuple[Remark, ...] = ()

    def coverage(self, probability: float = 0.95) -> "xr.DataArray":
        """The share of the sets whose interval holds the right answer. A refusal is a miss.

        Parameters
        ----------
        probability
            What the intervals claim.

        Returns
        -------
        xarray.DataArray
            By method, count and moment, from 0 to 1.
        """
        return self._coverage(probability, "value").rename("coverage")

    def coverage_error(self, probability: float = 0.95) -> "xr.DataArray":
        """The Monte Carlo error of `coverage`.

        Parameters
        ----------
        probability
            What the intervals claim.

        Returns
        -------
        xarray.DataArray
            By method, count and moment.
        """
        return self._coverage(probability, "error").rename("coverage_error")

    @cached_property
    def table(self) -> tuple[Performance, ...]:
        return tuple(
            performance(self.data, method, count, moment, self.setup.probability)
            for moment, count, method in product(*map(self._labels, ("moment", "count", "method")))
        )

    @cached_property
    def differences(self) -> tuple[Contrast, ...]:
        pairs = combinations(self._labels("method"), 2)
        cells = product(self._labels("moment"), self._labels("count"), pairs)
        return tuple(
            contrast(self.data, first, second, count, moment, self.setup.probability)
            for moment, count, (first, second) in cells
        )

    @property
    def verdict(self) -> str:
        return resolution.verdict(self.differences)

    def to_dict(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("table", "differences", "verdict")}
        return super().to_dict() | encode(figures)

    to_dict.__doc__ = StorableResult.to_dict.__doc__

    def _labels(self, axis: str) -> list[Any]:
        return self.data[axis].values.tolist()

    def _coverage(self, probability: float, part: str) -> "xr.DataArray":
        import xarray as xr

        probability = arguments.probability(probability)
        labels = {axis: self._labels(axis) for axis in ("method", "count", "moment")}
        cells = product(*labels.values())
        rates = [coverage(Sets.of(self.data, *cell), probability) for cell in cells]
        numbers = [np.nan if one is None else getattr(one, part) for one in rates]
        return xr.DataArray(np.reshape(numbers, [*map(len, labels.values())]), labels)

    def _groups(self) -> dict[str, Any]:
        return {"study": self.data}

    def _title(self) -> str:
        is_done, sets = self.data["samples"].values > 0, f"{self.data.sizes['set']:,}"
        if not is_done.all():
            sets = f"Unfinished: {is_done.sum(axis=1).min():,} of {sets}"
        return f"{sets} sets from {self.setup.source}; {form_in_words(self.setup.form)}"

    def _layout(self) -> Layout:
        setup = self.setup
        footer = [resolution.shortfalls(self.table, setup.probability)]
        footer += [self.verdict] if self.differences else []
        methods = "; ".join(f"{name}: {words}" for name, words in setup.methods.items())
        stated = [f"exact {name} {value:.10g}" for name, value in setup.exact.items()]
        stated += [f"{name} {value}" for name, value in setup.options.items()]
        key = (
            f"Methods. {methods}. With {', '.join([*stated, f'seed {setup.seed}'])}. A silent miss "
            "is one of over three errors without a warning. 95.0(22) means 95.0 +- 2.2, by the "
            "luck of the sets."
        )
        return Layout(self._title(), [*self._tables(), key], footer)

    def _tables(self) -> Iterator[Table | str]:
        claim = f"{100 * self.setup.probability:g}%"
        yield "Is the error honest? The share of the sets in %, and a ratio that should be 1:"
        headings = [f"in {claim}", "in 68%", "warned", "silent", "refused", "error/scatter"]
        yield _with_labels(["method", *headings], self.table, _of_honesty)
        yield "How far is the estimate from the right answer?"
        headings = ["bias", "rms miss", "median miss", f"{claim} width", "seconds"]
        yield _with_labels(["method", *headings], self.table, _of_accuracy)
        if self.differences:
            yield "On the same sets: the first method's coverage less the second's, and ratios:"
            headings = [f"in {claim}", "rms miss", "median miss", "width"]
            yield _with_labels(["methods", *headings], self.differences, _of_pair)


def _with_labels(headings: list[str], rows: Any, cells: Any) -> Table:
    """A moment and a count are named where they change."""
    table, last = [["", "count", *headings]], None
    for row in rows:
        is_new = (row.moment, row.count) != last
        table.append([row.moment * is_new, f"{row.count:,}" * is_new, *cells(row)])
        last = (row.moment, row.count)
    return table


def _of_honesty(row: Performance) -> list[Any]:
    rates = (row.coverage, row.within_one_error, row.warned, row.silent, row.refused)
    return [row.method, *map(_percent, rates), row.error_over_scatter]


def _of_accuracy(row: Performance) -> list[Any]:
    seconds = None if row.seconds is None else float(f"{row.seconds:.2g}")
    return [row.method, row.bias, row.rms_miss, row.median_miss, row.width, seconds]


def _of_pair(row: Contrast) -> list[Any]:
    names = f"{row.method}, {row.against}"
    return [names, _percent(row.coverage), row.rms_miss, row.median_miss, row.width]


def _percent(share: Quantity | None) -> str | None:
    if share is None:
        return None
    if share.error > 0.035:
        return f"{100 * share.value:.0f}({100 * share.error:.0f})"
    return f"{100 * share.value:.1f}({max(round(1000 * share.error), 1)})"
