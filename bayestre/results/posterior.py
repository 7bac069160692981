"""The results of `bayestre.posterior` and `bayestre.compare`."""

from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any, Self

import numpy as np

from bayestre.form.tail_form import REPORTED_MOMENTS
from bayestre.results.base import Layout, StorableResult, Table, cell
from bayestre.results.estimate import Estimate, FitResult, Provenance
from bayestre.results.notation import interval_text
from bayestre.results.quantity import Quantity
from bayestre.support.records import BULK
from bayestre.support.remarks import Caller, Remark, not_yet_said, remark_fields


@dataclass(frozen=True)
class Diagnostics:
    """From ArviZ: the worst over all sites. None where a figure does not apply."""

    r_hat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    divergences: int
    #: The Monte Carlo error of a posterior mean, in posterior standard deviations.
    mcse: float | None
    #: Leave-one-bin-out cross-validation: the expected log density, its error, the effective
    #: number of parameters, and the largest Pareto k.
    elpd_loo: float | None
    elpd_loo_error: float | None
    p_loo: float | None
    pareto_k: float | None

    def __str__(self) -> str:
        loo = "" if self.elpd_loo is None else f", LOO {cell(self.elpd_loo)}"
        return (
            f"R-hat {self.r_hat or np.nan:.3f}, bulk ESS {self.ess_bulk or 0:.0f}, tail ESS "
            f"{self.ess_tail or 0:.0f}, {self.divergences} divergences{loo}"
        )


@dataclass(frozen=True)
class Sampling(Provenance):
    """How the posterior was drawn."""

    #: "nuts", or "laplace" for the Gaussian approximation.
    method: str
    chains: int
    draws: int
    #: "series" for the default, "explicit" for a polynomial of one order, or "custom".
    model: str = "explicit"


class _WithDraws:
    data: Any

    def to_arviz(self) -> Any:
        """The draws and the counts, in the container that the installed ArviZ takes.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The latter for ArviZ before 1.0. Its groups are those of ``data``.
        """
        tree = self.data.copy()
        if "log_likelihood" in tree:
            # ArviZ cannot score a bin that no draw predicts, as older results' central one.
            scores = tree["log_likelihood/count"].values
            tree = tree.isel(bin=np.ptp(scores, axis=(0, 1)) > 0)
        if find_spec("arviz") is None:
            return tree
        import arviz

        is_old = arviz.__version__.startswith("0.")
        return arviz.InferenceData.from_datatree(tree) if is_old else tree


@dataclass(frozen=True, repr=False)
class Posterior(FitResult, _WithDraws):
    """Posterior means and standard deviations, with the draws behind them.

    Attributes
    ----------
    mean, variance : Quantity or None
        As in `Estimate`, whose ``warnings``, ``notes`` and ``standard`` it has too.
    diagnostics
        ArviZ's worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, the ``divergences``, and more.
    data : xarray.DataTree
        ArviZ's groups: the posterior, the prior, and the predicted and observed counts.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> post = bayestre.posterior(forces, "hellmann-feynman", method="laplace")
    >>> post.data["posterior"]["mean"].shape
    (4, 1000)
    """

    diagnostics: Diagnostics
    run: Sampling
    data: Any = field(compare=False, metadata=BULK)
    #: Where mu was unknown: the probability that the "mean" and the "variance" exist.
    exists: dict[str, float] = field(default_factory=dict, kw_only=True)

    def _groups(self) -> dict[str, Any]:
        own = {name: node.to_dataset() for name, node in self.data.children.items()}
        return own | super()._groups()

    def _with_mean(self, mean: Quantity) -> FitResult:
        moved, data = super()._with_mean(mean).mean, self.data.copy()
        assert moved is not None and moved.draws is not None
        old = data["posterior/mean"]
        data["posterior/mean"] = old.copy(data=moved.draws.reshape(old.shape))
        return replace(self, mean=moved, data=data)

    def _setting_lines(self) -> list[str]:
        if self.run.model == "series":
            return [f"Model: the whole series, beyond {self._tail_extent()}."]
        return super()._setting_lines()

    def _sampler_line(self) -> str:
        if self.run.method == "laplace":
            return "Laplace approximation, reweighted by the true posterior."
        return f"NUTS, {self.run.chains} chains of {self.run.draws}: {self.diagnostics}."

    def _layout(self) -> Layout:
        footer = [*self._footer(), self._sampler_line()]
        if self.exists:
            mu = self.data["posterior"]["mu"].values.reshape(-1, len(self.thresholds)).T
            found = (
                f"{Quantity(one.mean(), one.std())} ({side})"
                for side, one in zip(self.thresholds, mu, strict=True)
            )
            odds = (f"the {name} with probability {p:.3f}" for name, p in self.exists.items())
            footer.insert(
                0, f"Inferred mu: {', '.join(found)}. These exist: {', and '.join(odds)}."
            )
        return Layout(self._title(), [self._moments_table("posterior")], footer)


@dataclass(frozen=True)
class ComparisonRow:
    """One quantity's intervals by each method; None where a method has none.

    Where there are draws, it is ArviZ's highest-density interval of them.
    """

    quantity: str
    standard: tuple[float, ...] | None
    bootstrap: tuple[float, ...]
    analytic: tuple[float, ...]
    posterior: tuple[float, ...]
    #: The posterior's interval over the bootstrap's.
    width_ratio: float
    #: The posterior's mean less the regression's estimate, in bootstrap errors.
    shift: float


@dataclass(frozen=True, repr=False)
class Comparison(StorableResult, _WithDraws):
    """The two methods side by side.

    Attributes
    ----------
    bootstrap : Estimate
        The regression's result.
    posterior : Posterior
        The Bayesian model's.
    table
        For each quantity, its interval by each method, their ``width_ratio`` and their ``shift``.
    agree : bool
        Whether the moments agree; ``verdict`` says so in words.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> both = bayestre.compare(forces, "hellmann-feynman", method="laplace")
    >>> both.table[0].quantity
    'mean'
    """

    bootstrap: Estimate
    posterior: Posterior
    #: The probability of every interval in the table.
    probability: float
    table: tuple[ComparisonRow, ...]
    agree: bool
    verdict: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    remarks: tuple[Remark, ...] = field(default=(), compare=False, kw_only=True)

    def _worded(self, caller: Caller) -> Self:
        first, second = self.bootstrap._worded(caller), self.posterior._worded(caller)
        remarks = [*first.remarks, *not_yet_said(second.remarks, first.remarks)]
        return replace(self, bootstrap=first, posterior=second, **remark_fields(remarks))

    @property
    def data(self) -> Any:
        """The posterior's DataTree, with the bootstrap's draws as the group "bootstrap"."""
        import xarray as xr

        moments = {name: getattr(self.bootstrap, name) for name in REPORTED_MOMENTS}
        draws = {name: (("chain", "draw"), q.draws[None]) for name, q in moments.items() if q}
        group = xr.Dataset(draws)
        group = group.assign_coords({name: np.arange(size) for name, size in group.sizes.items()})
        own = {name: node.to_dataset() for name, node in self.posterior.data.children.items()}
        return xr.DataTree.from_dict(own | {"bootstrap": group})

    def summary(self) -> Any:
        """ArviZ's summary of each moment by each method.

        Returns
        -------
        pandas.DataFrame
            A row for each method and moment.

        Examples
        --------
        >>> import bayestre
        >>> forces = bayestre.generate("hydrogen-force", 20_000)
        >>> both = bayestre.compare(forces, "hellmann-feynman", method="laplace")
        >>> list(both.summary().index)
        [('bootstrap', 'mean'), ('posterior', 'mean')]
        """
        import pandas as pd
        from arviz_stats import summary

        data, names = (
            self.data,
            [name for name in REPORTED_MOMENTS if getattr(self.bootstrap, name)],
        )
        options = {"ci_prob": self.probability, "ci_kind": "hdi", "round_to": "none"}
        return pd.concat(
            {
                "bootstrap": summary(data, names, group="bootstrap", kind="stats", **options),
                "posterior": summary(data, names, **options),
            }
        )

    def _groups(self) -> dict[str, Any]:
        groups = self.posterior._groups() | self.bootstrap._groups()
        return groups | {"bootstrap": self.data["bootstrap"].to_dataset()}

    def _intervals(self, rows: list[ComparisonRow]) -> Table:
        methods = ("standard", "bootstrap", "analytic", "posterior")
        names = ("standard", "regression", "in closed form", "posterior", "width ratio", "shift")
        return [[f"{100 * self.probability:g}% intervals", *names]] + [
            [
                row.quantity,
                *(interval_text(getattr(row, method)) for method in methods),
                f"{row.width_ratio:.2f}",
                f"{row.shift:+.2f}",
            ]
            for row in rows
        ]

    def _layout(self) -> Layout:
        results = (self.bootstrap, self.posterior, self.bootstrap.standard)
        values = [["", "regression", "posterior", "standard (nominal error)"]] + [
            [name, *(getattr(result, name) for result in results)]
            for name in REPORTED_MOMENTS
            if getattr(self.bootstrap, name) is not None
        ]
        footer = [*self.bootstrap._footer(), self.posterior._sampler_line()]
        intervals = self._intervals([row for row in self.table if row.quantity in REPORTED_MOMENTS])
        return Layout(self.bootstrap._title(), [values, self.verdict, intervals], footer)

    def _details(self) -> list[Table]:
        coefficients = [row for row in self.table if row.quantity not in REPORTED_MOMENTS]
        return [
            *([self._intervals(coefficients)] if coefficients else []),
            [["The regression's details"]],
            *self.bootstrap._details(),
            [["The posterior's details"]],
            *self.posterior._details(),
        ]
