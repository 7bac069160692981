"""The results of `bayestre.posterior` and `bayestre.compare`."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from bayestre.atomic import PathLike
from bayestre.results.base import Result
from bayestre.results.estimate import Estimate, FitResult
from bayestre.results.layout import Layout, Table, cell
from bayestre.results.parts import Provenance
from bayestre.results.quantity import PosteriorQuantity, Quantity, interval_text
from bayestre.results.records import BULK

R = TypeVar("R", bound=FitResult)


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
        return (
            f"R-hat {self.r_hat or np.nan:.3f}, bulk ESS {self.ess_bulk or 0:.0f}, tail ESS "
            f"{self.ess_tail or 0:.0f}, {self.divergences} divergences, LOO {cell(self.elpd_loo)}"
        )


@dataclass(frozen=True)
class Sampling(Provenance):
    """How the posterior was drawn."""

    #: "nuts", or "laplace" for the Gaussian approximation.
    method: str
    chains: int
    draws: int


@dataclass(frozen=True, repr=False)
class Posterior(FitResult):
    """Posterior means and standard deviations. `data` is the ArviZ DataTree behind them."""

    diagnostics: Diagnostics
    run: Sampling
    data: Any = field(compare=False, metadata=BULK)

    def _sampler_remark(self) -> str:
        if self.run.method == "laplace":
            return "Laplace approximation, not sampled: use NUTS for a figure to publish."
        return f"NUTS, {self.run.chains} chains of {self.run.draws}: {self.diagnostics}."

    def _layout(self) -> Layout:
        remarks = [*self._remarks(), self._sampler_remark()]
        return Layout(self._title(), [self._moments_table("posterior")], remarks)


def with_draws(result: R, draws: dict[str, np.ndarray]) -> R:
    """Attach to the named quantities the draws that JSON leaves out."""
    kind = PosteriorQuantity if isinstance(result, Posterior) else Quantity
    known = {name: getattr(result, name) for name in draws}
    changes: dict[str, Any] = {
        name: kind(q.value, q.error, draws[name]) for name, q in known.items()
    }
    return replace(result, **changes)


@dataclass(frozen=True)
class ComparisonRow:
    """One quantity's intervals by each method; None where a method has none."""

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
class Comparison(Result):
    bootstrap: Estimate
    posterior: Posterior
    #: The probability of every interval in the table.
    probability: float
    table: tuple[ComparisonRow, ...]
    agree: bool
    verdict: str
    warnings: tuple[str, ...]

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, whole or not at all, that `bayestre.load` and ArviZ open."""
        from bayestre.results.storage import save

        save(self, path)

    def _layout(self) -> Layout:
        methods = ("standard", "bootstrap", "analytic", "posterior")
        values = [["", "standard", "bootstrap", "posterior"]] + [
            [
                name,
                *(
                    getattr(r, name)
                    for r in (self.bootstrap.standard, self.bootstrap, self.posterior)
                ),
            ]
            for name in ("mean", "variance")
            if getattr(self.bootstrap, name) is not None
        ]
        intervals = [
            [f"{100 * self.probability:g}% intervals", *methods, "width ratio", "shift"]
        ] + [
            [
                row.quantity,
                *(interval_text(getattr(row, method)) for method in methods),
                f"{row.width_ratio:.2f}",
                f"{row.shift:+.2f}",
            ]
            for row in self.table
        ]
        remarks = [*self.bootstrap._remarks(), self.posterior._sampler_remark(), self.verdict]
        return Layout(self.bootstrap._title(), [values, intervals], remarks)

    def _details(self) -> list[Table]:
        return [
            [["The bootstrap's details"]],
            *self.bootstrap._details(),
            [["The posterior's details"]],
            *self.posterior._details(),
        ]
