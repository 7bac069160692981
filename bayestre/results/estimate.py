"""The result of `bayestre.estimate`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayestre.atomic import PathLike
from bayestre.form.tail_form import TailForm
from bayestre.results.base import Result
from bayestre.results.layout import Layout, Table, cell
from bayestre.results.parts import Correlation, Profile, Provenance, Setting, Standard
from bayestre.results.quantity import Quantity
from bayestre.results.records import BULK


@dataclass(frozen=True)
class Contribution:
    """What one region adds to each estimate. Its part of the mean is measured from the centre."""

    norm: Quantity | None
    mean: Quantity | None
    variance: Quantity | None


@dataclass(frozen=True)
class Run(Provenance):
    """How the errors were obtained."""

    errors: str
    #: "fixed" where both the order and the threshold were given.
    selection: str
    replicas: int
    failed_replicas: int


@dataclass(frozen=True, repr=False)
class FitResult(Result):
    """What the regression and the posterior both report.

    Where several settings are averaged, `order`, `mlogq`, `thresholds` and `coefficients` are
    those of the leading one, which has the greatest weight in the regression.
    """

    count: int
    form: TailForm
    #: None where the form gives no finite value; `undefined` then has the reason.
    mean: Quantity | None
    variance: Quantity | None
    undefined: dict[str, str]
    standard: Standard
    order: int | tuple[int, ...]
    mlogq: float | tuple[float, ...]
    centre: float
    #: For "left" and "right", as far as fitted: the threshold, and c_0, c_1, ... in data units.
    thresholds: dict[str, float]
    coefficients: dict[str, tuple[Quantity | None, ...]]
    correlation: Correlation
    #: Every order and threshold that was tried.
    settings: tuple[Setting, ...]
    warnings: tuple[str, ...]
    profile: Profile = field(compare=False, metadata=BULK)

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, whole or not at all, that `bayestre.load` opens."""
        from bayestre.results.storage import save

        save(self, path)

    def _moments_table(self, heading: str) -> list[list[Any]]:
        return [
            ["", heading, "standard (nominal error)"],
            ["mean", self.mean or "undefined", self.standard.mean],
            ["variance", self.variance or "undefined", self.standard.variance],
        ]

    def _remarks(self) -> list[str]:
        used = sum(setting.weight > 0 for setting in self.settings)
        where = f"order {cell(self.order)}, mlogq {cell(self.mlogq)}"
        return [
            *(f"Undefined: {reason}." for reason in self.undefined.values()),
            f"Setting: {where}."
            if used == 1
            else f"Setting: an average of {used}; the leading one has {where}.",
            f"Correlation time {self.correlation.time:.3g}; "
            f"effective sample size {self.correlation.effective_count:,.0f}.",
        ]

    def _title(self) -> str:
        form = self.form
        sides = (
            "symmetric" if form.symmetric else f"{form.sides} tail{'s' * (form.sides == 'both')}"
        )
        return f"{self.count:,} samples; mu = {cell(form.mu)}, delta = {cell(form.delta)}, {sides}"

    def _details(self) -> list[Table]:
        """The coefficients, and the settings that were weighed."""
        terms = max(map(len, self.coefficients.values()))
        coefficients = [["", *self.coefficients]] + [
            [f"c_{n}", *(c[n] if n < len(c) else None for c in self.coefficients.values())]
            for n in range(terms)
        ]
        names = ("order", "mlogq", "weight", "mean", "variance", "deviance", "freedom", "rejected")
        rows = [setting for setting in self.settings if setting.mean or setting.norm]
        shown = [n for n in names if any(getattr(row, n) is not None for row in rows)]
        return [coefficients, [shown, *([getattr(row, name) for name in shown] for row in rows)]]


@dataclass(frozen=True, repr=False)
class Estimate(FitResult):
    """The tail-regression estimates with their errors, and how they came about."""

    #: The fitted distribution's total probability, a check that should be close to 1.
    norm: Quantity
    #: For "left", "right" and "central", at the leading setting.
    contributions: dict[str, Contribution]
    run: Run

    def _layout(self) -> Layout:
        run = self.run
        how = (
            "closed form" if run.errors == "analytic" else f"{run.errors}, {run.replicas} replicas"
        )
        table = [*self._moments_table("tail regression"), ["norm", self.norm, ""]]
        return Layout(self._title(), [table], [*self._remarks(), f"Errors: {how}."])

    def _details(self) -> list[Table]:
        rows = [[name, c.norm, c.mean, c.variance] for name, c in self.contributions.items()]
        return [[["contribution", "norm", "mean - centre", "variance"], *rows], *super()._details()]


class Estimates(Result, Mapping[str, Estimate]):
    """The estimates of several observables, by name. It prints as one table."""

    def __init__(self, estimates: dict[str, Estimate], failures: dict[str, str]) -> None:
        self._estimates = estimates
        #: The reason for each observable whose data could not support an estimate.
        self.failures = failures

    def __getitem__(self, name: str) -> Estimate:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = [f"{name}: {text}" for name, result in self.items() for text in result.warnings]
        return (*doubts, *(f"{name}: no estimate: {why}" for name, why in self.failures.items()))

    def to_dict(self) -> dict[str, Any]:
        return {
            "observables": {name: result.to_dict() for name, result in self.items()},
            "failures": dict(self.failures),
            "warnings": list(self.warnings),
        }

    def _layout(self) -> Layout:
        header = ["observable", "mean", "variance", "standard mean", "order", "mlogq", "warnings"]
        rows: list[list[Any]] = [
            [name, r.mean, r.variance, r.standard.mean, r.order, r.mlogq, len(r.warnings)]
            for name, r in self.items()
        ]
        rows += [[name, "no estimate", *[None] * 5] for name in self.failures]
        return Layout(f"{len(rows)} observables", [[header, *rows]])
