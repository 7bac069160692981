"""The result of `estimate_many`."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.results.base import Layout
from bayestre.results.conditions import means_given
from bayestre.results.estimate import FitResult
from bayestre.results.quantity import Quantities, Quantity, of_user_function
from bayestre.results.several import SeveralMeans, with_second
from bayestre.results.user_function import UserFunction
from bayestre.support.records import encode
from bayestre.support.remarks import (
    NOTE,
    WARNING,
    Caller,
    Kind,
    Remark,
    merged,
    sentences,
    warn,
    worded,
)

NO_ESTIMATE = Kind("no-estimate", WARNING, "no estimate: {reason}")


class Estimates(SeveralMeans, Mapping[str, Any]):
    """The estimates of several observables, by name. It prints as one table."""

    def __init__(
        self,
        estimates: Mapping[str, FitResult],
        failures: dict[str, str],
        is_joint: bool = True,
        doubts: Sequence[Remark] = (),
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

    def _worded(self, caller: Caller) -> "Estimates":
        return Estimates(
            {name: fit._worded(caller) for name, fit in self.items()},
            self.failures,
            self._is_joint,
            [worded(doubt, caller) for doubt in self._doubts],
            None if self.posterior is None else self.posterior._worded(caller),
        )

    def _named(self) -> dict[str, Quantity]:
        return {name: fit.mean for name, fit in self.items() if fit.mean}

    def __getitem__(self, name: str) -> Any:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @cached_property
    def remarks(self) -> tuple[Remark, ...]:
        failed = (
            worded(replace(NO_ESTIMATE(reason=reason), about=(name,)), Caller("estimate_many"))
            for name, reason in self.failures.items()
        )
        own = [*self._remarks_of_fits(), *failed, *self._doubts]
        return tuple(own if self.posterior is None else with_second(own, self.posterior.remarks))

    @property
    def warnings(self) -> tuple[str, ...]:
        return sentences(self.remarks, WARNING)

    @property
    def notes(self) -> tuple[str, ...]:
        return sentences(self.remarks, NOTE)

    def _remarks_of_fits(self) -> Iterator[Remark]:
        """Each remark once, after the names of the observables that it is about."""
        every = (replace(one, about=(name,)) for name, fit in self.items() for one in fit.remarks)
        for remark in merged(every, "about"):
            names = "all" if 1 < len(remark.about) == len(self) else "; ".join(remark.about)
            yield replace(remark, text=f"{names}: {remark.text}")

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
            plain arithmetic, NumPy or `jax.numpy`, and any other results, whose errors count too.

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
        return of_user_function(self._of_point(function), self._means(), "derive")

    def given(self, function: Callable[[dict[str, Any]], Any]) -> "Estimates":
        """The best estimates of the same means, given that a function of them is zero.

        That serves a sum rule, a symmetry, a control variate, and two estimators of one quantity.
        There is a warning if the data contradict the condition.

        Parameters
        ----------
        function
            As for `derive`. It must change its sign where the condition holds, as ``a - b`` does.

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
        found = self._given(function)._worded(Caller("given"))
        earlier = set(self.remarks)
        warn((remark for remark in found.remarks if remark not in earlier), Caller("given"))
        return found

    def _given(self, function: Callable[[dict[str, Any]], Any]) -> "Estimates":
        condition = UserFunction(self._of_point(function), self._means())
        means, doubts = means_given(condition, list(self.values()))
        return Estimates(
            {name: self[name]._with_mean(mean) for name, mean in zip(self, means, strict=True)},
            self.failures,
            doubts=[*self._doubts, *doubts],
            posterior=None if self.posterior is None else self.posterior._given(function),
        )

    def _of_point(self, function: Callable[[dict[str, Any]], Any]) -> Callable[[np.ndarray], Any]:
        """A user's function of the means by name, as one of their vector."""

        def at(point: np.ndarray) -> Any:
            try:
                return function(dict(zip(self, point, strict=True)))
            except KeyError as error:
                why = self.failures.get(error.args[0], f"the names are {', '.join(self)}.")
                raise InputError(f"there is no mean of {error}: {why}") from error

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
            "remarks": encode(self.remarks),
            **self._of_methods(),
        }

    def _groups(self) -> dict[str, Any]:
        groups = super()._groups()
        groups["joint"].attrs["doubts"] = json.dumps(encode(self._doubts))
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
