"""The result of `bayestre.estimate`, and the records that other results share with it."""

import platform
import sys
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from bayestre.checks.outliers import Outlier
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import MOMENTS, TailForm
from bayestre.results.base import Layout, StorableResult, Table, cell
from bayestre.results.quantity import Quantity, as_vector, finite_quantity
from bayestre.support.records import BULK
from bayestre.support.remarks import Remark
from bayestre.version import __version__


@dataclass(frozen=True)
class Standard:
    """The sample mean and variance. Their errors are nominal: they assume independent samples,
    and moments that heavy tails do not have. None where a number overflows."""

    mean: Quantity | None
    variance: Quantity | None


@dataclass(frozen=True)
class Reblocked:
    """The plain mean, with an error that allows for serial correlation."""

    #: None where the variance is infinite, since that error then means nothing.
    mean: Quantity | None = None


@dataclass(frozen=True)
class Correlation:
    #: The factor by which serial correlation raises the variance of the mean; 1 if there is none.
    time: float
    #: The number of independent samples of equal weight that would be as informative.
    effective_count: float


@dataclass(frozen=True)
class Setting:
    """One order and threshold that was tried. A pair means (left, right)."""

    order: int | tuple[int, ...]
    mlogq: float | tuple[float, ...]
    #: Its share of the variance, or of the mean where there is no variance.
    weight: float
    #: None where undefined, or not computed because the setting was ruled out first.
    norm: Quantity | None = None
    mean: Quantity | None = None
    variance: Quantity | None = None
    #: The deviance of the tails' bin counts and its degrees of freedom (calibrated selection).
    deviance: float | None = None
    freedom: int | None = None
    #: The regression's chi-squared, in arbitrary units (the paper's selection).
    chi2: Quantity | None = None
    #: Why it was ruled out, if it was.
    rejected: str | None = None
    #: Its share of the mean, which is chosen for on its own.
    mean_weight: float | None = None


@dataclass(frozen=True)
class Provenance:
    """What any run needs, beside the data, the form and its method's options, to be repeated."""

    correlation: str
    seed: int
    device: str
    precision: str
    versions: dict[str, str]


def versions(*libraries: str) -> dict[str, str]:
    """The versions of bayestre, Python, and those `libraries` that are loaded."""
    loaded = {name: import_module(name).__version__ for name in libraries if name in sys.modules}
    return {"bayestre": __version__, "python": platform.python_version(), **loaded}


def form_in_words(form: TailForm | str) -> str:
    if isinstance(form, str):
        return "no heavy tails" if form == LIGHT else "mu unknown"
    sides = "both tails" if form.sides == "both" else f"{form.sides} tail"
    mu = cell(form.mu) + (f" +- {form.mu_error:g}" if form.mu_error else "")
    mu = "unknown" if form.mu_error == np.inf else mu
    shape = "symmetric" if form.symmetric else sides
    return f"mu = {mu}, delta = {cell(form.delta)}, {shape}"


class Profile(NamedTuple):
    """The sample in about a thousand bins, for plots."""

    #: (bin + 1,): ascending, from the least sample to the greatest.
    edges: np.ndarray
    #: (bin,): each bin's share of the weight, and the variance of that share.
    mass: np.ndarray
    mass2: np.ndarray


class History(NamedTuple):
    """The run in order of time, for plots."""

    #: (stretch,): the first step of each, and its trimmed mean over all chains.
    step: np.ndarray
    level: np.ndarray
    #: (length,): the samples in a block, and the mean's error from such blocks over that for
    #: independent samples.
    block_length: np.ndarray
    growth: np.ndarray


class Influence(NamedTuple):
    """How much a sample at each value moves the estimates, for their covariance with others."""

    #: (point,): ascending. Between the points it is linear.
    value: np.ndarray
    #: (point, 2): on the mean and on the variance, times the number of samples.
    effect: np.ndarray
    #: (2,): the signed share of each one's error that is due to the form's `mu_error`.
    exponent: np.ndarray = np.zeros(2)


def coefficient_quantities(
    sides: Sequence[str],
    orders: Sequence[int],
    values: np.ndarray,
    errors: np.ndarray,
    log_units: np.ndarray,
) -> dict[str, tuple[Quantity | None, ...]]:
    """(tail, n) arrays as each side's c_n. In the data's units one may overflow, and be None."""
    with np.errstate(over="ignore", invalid="ignore"):
        values, errors = values * np.exp(log_units), errors * np.exp(log_units)
    return {
        side: tuple(map(finite_quantity, values[tail, : order + 1], errors[tail, : order + 1]))
        for tail, (side, order) in enumerate(zip(sides, orders, strict=True))
    }


@dataclass(frozen=True)
class ErrorParts:
    """What an error is made of. All but `plain_share` add up to it in quadrature."""

    #: The scatter of the estimate between samples, serial correlation included.
    sampling: float
    #: What cutting off the tails' series may have cost. It is 0 at a single setting.
    truncation: float
    #: What the form's `mu_error` carries.
    exponent: float
    #: The share that the plain moment has in the estimate, from 0 to 1.
    plain_share: float
    #: The allowance for what lies beyond the outermost samples. It is 0 at a single setting.
    far_tail: float = 0.0


@dataclass(frozen=True)
class Budget:
    """None for a moment that is undefined, and in results of format version 1."""

    mean: ErrorParts | None = None
    variance: ErrorParts | None = None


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
    fit_weights: str = "hill"


@dataclass(frozen=True, repr=False)
class FitResult(StorableResult):
    """What the regression and the posterior both report.

    Where several settings are averaged, `order`, `mlogq`, `thresholds` and `coefficients` are
    those of the leading one, which has the greatest weight.
    """

    count: int
    #: Or "light", for which nothing is fitted and `order` and `mlogq` are None.
    form: TailForm | str
    #: None where the form gives no finite value; `undefined` then has the reason.
    mean: Quantity | None
    variance: Quantity | None
    undefined: dict[str, str]
    standard: Standard
    order: int | tuple[int, ...] | None
    mlogq: float | tuple[float, ...] | None
    centre: float
    #: For "left" and "right", as far as fitted: the threshold, and c_0, c_1, ... in data units.
    thresholds: dict[str, float]
    coefficients: dict[str, tuple[Quantity | None, ...]]
    correlation: Correlation
    #: Every order and threshold that was tried.
    settings: tuple[Setting, ...]
    warnings: tuple[str, ...]
    profile: Profile = field(compare=False, metadata=BULK)

    _: KW_ONLY
    #: Remarks that do not put the error in doubt, as `warnings` do.
    notes: tuple[str, ...] = ()
    #: The warnings and the notes as records.
    remarks: tuple[Remark, ...] = field(default=(), compare=False)
    reblocked: Reblocked = field(default_factory=Reblocked)
    #: The steps that were dropped from the start of each chain.
    warmup: int = 0
    outliers: tuple[Outlier, ...] = ()
    history: History | None = field(default=None, compare=False, metadata=BULK)
    #: Not kept in files.
    influence: Influence | None = field(default=None, compare=False, metadata=BULK)

    def __post_init__(self) -> None:
        vectors = {side: as_vector(own) for side, own in self.coefficients.items()}
        object.__setattr__(self, "coefficients", vectors)

    def _moments(self) -> list[Quantity]:
        return [one for one in (self.mean, self.variance) if one]

    def _plain_moments(self) -> list[Quantity]:
        """The sample's own moments, where those are other estimates than the fit's."""
        plain = (self.standard.mean, self.standard.variance) if self.thresholds else ()
        return [one for one in plain if one]

    def _by_products(self) -> list[Quantity]:
        return [one for side in self.coefficients.values() for one in side if one]

    def _with_mean(self, mean: Quantity) -> "FitResult":
        """The same fit, with a mean that other knowledge has improved."""
        assert self.mean is not None
        return replace(self, mean=self.mean._moved_to(mean))

    def _groups(self) -> dict[str, Any]:
        import xarray as xr

        edges, mass, mass2 = self.profile
        arrays = {"edges": ("edge", edges), "mass": ("bin", mass), "mass2": ("bin", mass2)}
        if self.history is not None:
            axes = ("stretch", "stretch", "length", "length")
            arrays |= zip(History._fields, zip(axes, self.history, strict=True), strict=True)
        return {"profile": xr.Dataset(arrays)}

    def _moments_table(self, heading: str) -> list[list[Any]]:
        table: list[list[Any]] = [
            ["", heading, "standard (nominal error)"],
            ["mean", self.mean or "undefined", self.standard.mean],
            ["variance", self.variance or "undefined", self.standard.variance],
        ]
        if self.reblocked.mean is not None and self.thresholds:
            for row, entry in zip(table, ("reblocked", self.reblocked.mean, ""), strict=True):
                row.append(entry)
        return table

    def _setting_lines(self) -> list[str]:
        used = sum(setting.weight > 0 for setting in self.settings)
        if not used:
            return []
        where = f"order {cell(self.order)} and {self._tail_extent()}"
        if used > 1:
            return [f"Fit: an average over {used} orders and thresholds, led by {where}."]
        return [f"Fit: {where}."]

    def _tail_extent(self) -> str:
        shares = " and ".join(f"{100 * q:.2g}%" for q in np.exp(-np.array(self.mlogq, ndmin=1)))
        return f"mlogq {cell(self.mlogq)} ({shares} of the samples in a tail)"

    def _warmup_lines(self) -> list[str]:
        return [f"Warm-up: the first {self.warmup:,} steps were dropped."] if self.warmup else []

    def _footer(self) -> list[str]:
        return [
            *(f"Undefined: {reason}." for reason in self.undefined.values()),
            *self._warmup_lines(),
            *self._setting_lines(),
            f"Correlation time {self.correlation.time:.3g}; "
            f"effective sample size {self.correlation.effective_count:,.0f}.",
        ]

    def _title(self) -> str:
        return f"{self.count:,} samples; {form_in_words(self.form)}"

    def _details(self) -> list[Table]:
        """The coefficients, and the settings that were weighed."""
        if not self.coefficients:
            return []
        terms = max(map(len, self.coefficients.values()))
        coefficients = [["", *self.coefficients]] + [
            [f"c_{n}", *(c[n] if n < len(c) else None for c in self.coefficients.values())]
            for n in range(terms)
        ]
        names = ["order", "mlogq", "mean_weight", "mean", "weight", "variance", "deviance"]
        names += ["freedom", "rejected"]
        if self.mean is not None and self.variance is None:
            names.remove("weight")  # it is the mean's
        rows = [setting for setting in self.settings if setting.mean or setting.norm]
        shown = [n for n in names if any(getattr(row, n) is not None for row in rows)]
        return [coefficients, [shown, *([getattr(row, name) for name in shown] for row in rows)]]


@dataclass(frozen=True, repr=False)
class Estimate(FitResult):
    """The tail-regression estimates with their errors, and how they came about.

    Attributes
    ----------
    mean, variance : Quantity or None
        None where the form gives no finite value; ``undefined`` then has the reason.
    warnings, notes : tuple of str
        Reasons why the error may be wrong, and remarks that do not put it in doubt.
    remarks : tuple
        Both as records, each with its ``kind``, ``level``, ``figures`` and ``text``.
    standard
        The sample's own ``mean`` and ``variance``, with the errors of the textbook.
    budget
        The ``sampling``, ``truncation``, ``far_tail`` and ``exponent`` parts of each error.

    Notes
    -----
    The reference lists every field.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
    >>> result.variance is None, result.undefined
    (True, {'variance': 'the variance is infinite for mu = 2.5 <= 3'})
    """

    #: The fitted distribution's total probability. It is close to 1, but not within its error.
    norm: Quantity
    #: For "left", "right" and "central", at the leading setting.
    contributions: dict[str, Contribution]
    run: Run
    _: KW_ONLY
    budget: Budget = field(default_factory=Budget)

    def _by_products(self) -> list[Quantity]:
        parts = [part for region in self.contributions.values() for part in vars(region).values()]
        return [self.norm, *super()._by_products(), *filter(None, parts)]

    def _with_mean(self, mean: Quantity) -> FitResult:
        return FitResult._with_mean(replace(self, budget=replace(self.budget, mean=None)), mean)

    def _groups(self) -> dict[str, Any]:
        import xarray as xr

        variables: dict[str, Any] = {}
        for name in MOMENTS:
            if (quantity := getattr(self, name)) is not None:
                variables |= {name: quantity.value, f"{name}_error": quantity.error}
                for kind in ("draws", "replicas"):
                    if (array := getattr(quantity, kind)) is not None:
                        # A variance from block squares may have lost other replicas than the mean.
                        is_usual = len(array) == self.run.replicas - self.run.failed_replicas
                        variables[f"{name}_{kind}"] = (
                            kind[:-1] if is_usual else f"{name}_{kind[:-1]}",
                            array,
                        )
        return {"estimate": xr.Dataset(variables), **super()._groups()}

    def _layout(self) -> Layout:
        if not self.thresholds:
            return Layout(self._title(), [self._moments_table("reblocked")], self._footer())
        run, table = self.run, self._moments_table("tail regression")
        how = f"{run.errors}, {run.replicas} replicas" if run.replicas else "closed form"
        return Layout(self._title(), [table], [*self._footer(), f"Errors: {how}."])

    def _details(self) -> list[Table]:
        budget: list[list[Any]] = [
            ["error of", "sampling", "truncation", "far tail", "exponent", "plain share"]
        ]
        for name, parts in vars(self.budget).items():
            if parts is not None:
                errors = parts.sampling, parts.truncation, parts.far_tail, parts.exponent
                budget.append([name, *errors, parts.plain_share])
        regions: list[list[Any]] = [["contribution", "norm", "mean - centre", "variance"]]
        regions += [[name, c.norm, c.mean, c.variance] for name, c in self.contributions.items()]
        # It is off by a few samples' weight, which can be several of its own tiny errors.
        norm = [[f"The norm of all regions and settings is {self.norm.value:.6f}."]]
        own = [table for table in (budget, regions) if len(table) > 1]
        return [*own, *([norm] if self.thresholds else []), *super()._details()]
