"""The results of `estimate_many` and `evaluate`, and what they share with that of `forces`."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, field, replace
from importlib import import_module
from typing import Any, Self

import numpy as np

from bayestre.exceptions import InputError
from bayestre.results.base import Layout, StorableResult, Table
from bayestre.results.conditions import Condition, Conditioner
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Posterior, disagreements
from bayestre.results.propagation import correlation_of, joint_draws, linearised
from bayestre.results.quantity import Quantities, Quantity
from bayestre.support.records import BULK, encode
from bayestre.support.remarks import warn

# A condition that is not linear is met by so many steps of Newton's method.
_NEWTON_STEPS = 4


class SeveralMeans(StorableResult):
    """A table of quantities by one method, or by the regression with the posterior beside it."""

    #: With ``estimator="both"``, the same result by the posterior.
    posterior: Any

    def _named(self) -> dict[str, Quantity]:
        """The quantities of the table."""
        raise NotImplementedError

    def _fits(self) -> "Estimates":
        raise NotImplementedError

    @property
    def estimator(self) -> str:
        if self.posterior is not None:
            return "both"
        is_sampled = any(isinstance(fit, Posterior) for fit in self._fits().values())
        return "posterior" if is_sampled else "regression"

    def _differences(self) -> dict[str, tuple[float, float]]:
        """The posterior's shift, in the regression's errors, and the ratio of the errors."""
        others = self.posterior._named()
        return {
            name: ((others[name].value - one.value) / one.error, others[name].error / one.error)
            for name, one in self._named().items()
            if name in others and one.error > 0
        }

    def _faults(self) -> list[str]:
        pairs = self._differences()
        return [fault for name in pairs for fault in disagreements(name, *pairs[name], len(pairs))]

    @property
    def agree(self) -> bool | None:
        """Whether the two methods agree on the whole table. None if only one was run."""
        return None if self.posterior is None else not self._faults()

    @property
    def verdict(self) -> str | None:
        if self.posterior is None:
            return None
        if faults := self._faults():
            more = f"; and {len(faults) - 3} more" * (len(faults) > 3)
            return (
                f"The posterior and the regression disagree: {'; '.join(faults[:3])}{more}. Look "
                "at the report's plots, and quote the wider errors."
            )
        shifts, ratios = np.transpose([*self._differences().values()] or [(0, 1)])
        return (
            f"The posterior and the regression agree: they differ by at most "
            f"{np.abs(shifts).max():.1f} errors, and the posterior's errors are typically "
            f"{np.median(ratios):.2f} times as large."
        )

    @property
    def data(self) -> Any:
        """The posterior's joint draws, as an ArviZ DataTree. None for the regression alone."""
        import xarray as xr

        if self.estimator != "posterior":
            return None if self.posterior is None else self.posterior.data
        fits = self._fits().values()
        chains = next(fit.run.chains for fit in fits if isinstance(fit, Posterior))
        draws = joint_draws(list(self._named().values()), [fit.mean for fit in fits if fit.mean])
        group = self._as_dataset(draws.reshape(len(draws), chains, -1))
        numbers = {name: np.arange(group.sizes[name]) for name in ("chain", "draw")}
        return xr.DataTree.from_dict({"posterior": group.assign_coords(numbers)})

    def _as_dataset(self, draws: np.ndarray) -> Any:
        """`draws` is (quantity, chain, draw)."""
        import xarray as xr

        names = (name.replace("/", "_") for name in self._named())  # netCDF reserves the slash
        return xr.Dataset({n: (("chain", "draw"), d) for n, d in zip(names, draws, strict=True)})

    def _of_methods(self) -> dict[str, Any]:
        second = None if self.posterior is None else self.posterior.to_dict()
        found = {"estimator": self.estimator, "agree": self.agree, "verdict": self.verdict}
        return found | {"posterior": second}

    def _groups(self) -> dict[str, Any]:
        import xarray as xr

        fits, groups = self._fits(), {"joint": xr.Dataset()}
        if fits._is_joint:
            means = [fit.mean or Quantity(0, 0) for fit in fits.values()]
            groups["joint"]["correlation"] = (("row", "column"), correlation_of(means))
        for number, fit in enumerate(fits.values()):
            groups |= {f"observable_{number}/{path}": g for path, g in fit._groups().items()}
        if self.posterior is not None:
            groups |= {f"second/{path}": g for path, g in self.posterior._groups().items()}
        if (data := self.data) is not None:
            groups["posterior"] = data["posterior"].to_dataset()
        return groups

    def _linked(self) -> list[Quantity]:
        own = [one for fit in self._fits().values() for one in fit._linked()]
        return own if self.posterior is None else own + self.posterior._linked()


class Estimates(SeveralMeans, Mapping[str, Any]):
    """The estimates of several observables, by name. It prints as one table."""

    def __init__(
        self,
        estimates: Mapping[str, FitResult],
        failures: dict[str, str],
        is_joint: bool = True,
        doubts: Sequence[str] = (),
        posterior: "Estimates | None" = None,
    ) -> None:
        self._estimates = estimates
        #: The reason for each observable whose data could not support an estimate.
        self.failures = failures
        #: False where the observables came as digests, so that their covariance is unknown.
        self._is_joint = is_joint
        #: Warnings on the observables together.
        self._doubts = tuple(doubts)
        self.posterior = posterior

    def _fits(self) -> "Estimates":
        return self

    def _beside(self, posterior: "Estimates") -> "Estimates":
        return Estimates(self._estimates, self.failures, self._is_joint, self._doubts, posterior)

    def _named(self) -> dict[str, Quantity]:
        return {name: fit.mean for name, fit in self.items() if fit.mean}

    def __getitem__(self, name: str) -> Any:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def warnings(self) -> tuple[str, ...]:
        failed = (f"{name}: no estimate: {why}" for name, why in self.failures.items())
        own = (*self._labelled("warnings"), *failed, *self._doubts)
        return own if self.posterior is None else with_second(own, self.posterior.warnings)

    @property
    def notes(self) -> tuple[str, ...]:
        return self._labelled("notes")

    def _labelled(self, kind: str) -> tuple[str, ...]:
        """Each remark once, after the names of the observables that it concerns."""
        names: dict[str, list[str]] = {}
        for name, result in self.items():
            for text in getattr(result, kind):
                names.setdefault(text, []).append(name)
        return tuple(
            f"{'all' if 1 < len(some) == len(self) else '; '.join(some)}: {text}"
            for text, some in names.items()
        )

    def covariance(self) -> np.ndarray:
        """The covariance of the means. Weights and serial correlation are allowed for.

        Returns
        -------
        numpy.ndarray
            (n, n), in the order of the names. Its diagonal holds their squared errors.

        Examples
        --------
        >>> import bayestre
        >>> a = bayestre.generate("h(4, 1, 5)", 20_000)
        >>> b = a + bayestre.generate("gaussian(0.1, 2)", 20_000)
        >>> many = bayestre.estimate_many({"a": a, "b": b}, "light")
        >>> many.covariance().shape
        (2, 2)
        """
        return self._means().covariance()

    def derive(self, function: Callable[[dict[str, Any]], Any]) -> Any:
        """A function of the means, with its error to first order.

        Parameters
        ----------
        function
            Takes a dict from the names to the means, and returns a number or a vector. It may use
            plain arithmetic, NumPy or `jax.numpy`.

        Returns
        -------
        Quantity
            For a vector, a tuple of them that also has ``value``, ``error`` and ``covariance()``.

        Examples
        --------
        >>> import bayestre
        >>> a = bayestre.generate("h(4, 1, 5)", 20_000)
        >>> b = a + bayestre.generate("gaussian(0.1, 2)", 20_000)
        >>> many = bayestre.estimate_many({"a": a, "b": b}, "light")
        >>> round(many.derive(lambda mean: mean["b"] - mean["a"]).value, 1)
        2.0
        """
        means, at = self._means(), self._of_point(function)
        is_vector = at(means.value).ndim > 0
        found, doubts = Quantities.derived(at, means)
        warn(doubts)
        return found if is_vector else found[0]

    def given(self, function: Callable[[dict[str, Any]], Any]) -> "Estimates":
        """The best estimates of the same means, given that a function of them is zero.

        That serves a sum rule, a symmetry, a control variate, and two estimators of one quantity.
        There is a warning if the data contradict the condition.

        Parameters
        ----------
        function
            As for `derive`.

        Returns
        -------
        Estimates
            With new means and their covariance. The variances stay as they are.

        Examples
        --------
        >>> import bayestre
        >>> noise = bayestre.generate("gaussian(1, 0)", 20_000)
        >>> a = noise + bayestre.generate("gaussian(0.1, 5)", 20_000, seed=1)
        >>> many = bayestre.estimate_many({"a": a, "noise": noise}, "light")
        >>> many.given(lambda mean: mean["noise"])["a"].mean.error < many["a"].mean.error / 5
        True
        """
        found = self._given(function)
        warn([text for text in found.warnings if text not in self.warnings])
        return found

    def _given(self, function: Callable[[dict[str, Any]], Any]) -> "Estimates":
        means, at, known = self._means(), self._of_point(function), Conditioner(self.values())
        at(means.value)  # which may be what imports JAX
        shift, doubts = np.zeros(len(means)), list(self._doubts)
        for step in range(_NEWTON_STEPS):
            residual, slopes = linearised(at, means.value + shift, means.error)
            slopes = slopes.reshape(residual.size, -1)
            condition = Condition(residual.ravel() - slopes @ shift, slopes)
            if step == 0 and (errors := known.contradiction(condition)):
                doubts.append(
                    f"the data contradict the condition by {errors:.3g} errors, so the estimates "
                    "that assume it are in doubt. Check the condition, and the forms."
                )
            shift = known.shift(condition)
        improved, _ = known.given(condition, means.value, np.eye(len(means)))
        fits = {name: self[name]._with_mean(one) for name, one in zip(self, improved, strict=True)}
        second = None if self.posterior is None else self.posterior._given(function)
        return Estimates(fits, self.failures, True, doubts, second)

    def _of_point(self, function: Callable[[dict[str, Any]], Any]) -> Callable[[Any], np.ndarray]:
        """A user's function of the means by name, as one of their vector."""

        def at(point: np.ndarray) -> np.ndarray:
            # Without this, jax.numpy would round the means to float32.
            scope = import_module("jax").enable_x64(True) if "jax" in sys.modules else nullcontext()
            with scope, np.errstate(all="ignore"):
                try:
                    found = function(dict(zip(self, point, strict=True)))
                except KeyError as error:
                    why = self.failures.get(error.args[0], f"the names are {', '.join(self)}.")
                    raise InputError(f"there is no mean of {error}: {why}") from error
                if np.iscomplexobj(found):
                    raise InputError("the function is complex. Return its two parts as a vector.")
                return np.asarray(found, float)

        return at

    def _means(self) -> Quantities:
        for name, result in self.items():
            if result.mean is None:
                raise InputError(f"{name}: {result.undefined['mean']}. Leave this observable out.")
        if not self._is_joint:
            raise InputError(
                "a covariance needs the samples, since a digest does not know which values came "
                "together. Pass the samples, or use evaluate, which streams files."
            )
        return Quantities(result.mean for result in self.values())

    def to_dict(self) -> dict[str, Any]:
        known = self._is_joint and all(one.mean for one in self.values())
        return {
            "observables": {name: result.to_dict() for name, result in self.items()},
            "failures": dict(self.failures),
            "covariance": encode(self.covariance()) if known else None,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            **self._of_methods(),
        }

    def _groups(self) -> dict[str, Any]:
        groups = super()._groups()
        groups["joint"].attrs["doubts"] = json.dumps(self._doubts)
        return groups

    def _layout(self) -> Layout:
        header = ["observable", "mean", "variance", "standard mean", "order", "mlogq", "warnings"]
        rows: list[list[Any]] = [
            [name, r.mean, r.variance, r.standard.mean, r.order, r.mlogq, len(r.warnings)]
            for name, r in self.items()
        ]
        rows += [[name, "no estimate", *[None] * 5] for name in self.failures]
        if self.posterior is not None:
            header.insert(2, "posterior's mean")
            others = self.posterior._named()
            for row in rows:
                row.insert(2, others.get(row[0]))
        title = f"{len(rows)} observables" + ", by the posterior" * (self.estimator == "posterior")
        return Layout(title, [[header, *rows], self.verdict or ""])


def with_second(own: Sequence[str], of_posterior: Sequence[str]) -> tuple[str, ...]:
    """The regression's remarks, and those of the posterior that say something more."""
    said = {without_figures(text) for text in own}
    more = [text for text in of_posterior if without_figures(text) not in said]
    return (*own, *(f"by the posterior, {text}" for text in more))


def without_figures(remark: str) -> str:
    return re.sub(r"-?\d[\d.,e+-]*", "", remark)


@dataclass(frozen=True, repr=False)
class FromMeans(SeveralMeans):
    #: The estimate of each mean, by its text, with their covariance.
    terms: Estimates
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _: KW_ONLY
    posterior: Any = field(default=None, metadata=BULK)

    def _fits(self) -> Estimates:
        return self.terms

    def _beside(self, posterior: "FromMeans") -> Self:
        warnings = with_second(self.warnings, posterior.warnings)
        return replace(self, posterior=posterior, warnings=warnings)

    def _label(self, term: str) -> str:
        return term

    def to_dict(self) -> dict[str, Any]:
        terms = {name: one.to_dict() for name, one in self.terms.items()}
        return encode(self) | {"terms": terms} | self._of_methods()

    def _terms_table(self) -> Table:
        header = ["term", "mean", "standard (nominal error)", "correlation time", "warnings"]
        return [header] + [
            [
                self._label(name),
                one.mean,
                one.standard.mean,
                one.correlation.time,
                len(one.warnings),
            ]
            for name, one in self.terms.items()
        ]


@dataclass(frozen=True, repr=False)
class Evaluation(FromMeans):
    """A function of several means, with the error that their covariance gives it."""

    expression: str
    value: Quantity

    def _named(self) -> dict[str, Quantity]:
        return {"value": self.value}

    def _linked(self) -> list[Quantity]:
        return [self.value, *super()._linked()]

    def _layout(self) -> Layout:
        rows = [["value" + " by the posterior" * (self.estimator == "posterior"), self.value]]
        if self.posterior is not None:
            rows.append(["by the posterior", self.posterior.value])
        return Layout(self.expression, [rows, self.verdict or "", self._terms_table()])
