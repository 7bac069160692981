"""The results for several means: of `estimate_many`, `evaluate` and `forces`."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from bayestre.exceptions import EstimationError, InputError
from bayestre.results.base import Layout, StorableResult, Table
from bayestre.results.estimate import Estimate
from bayestre.results.quantity import Quantities, Quantity
from bayestre.support.records import encode

# The step of a derivative, in errors: far above rounding, and far below any curvature that matters.
_STEP = 0.01


def linearised(
    function: Callable[[np.ndarray], Any], means: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function's value at the means, and its derivatives in them along a last axis."""
    value, steps = (
        np.asarray(function(means)),
        np.maximum(_STEP * errors, 1e-12 * np.abs(means)) * (errors > 0),
    )
    with np.errstate(invalid="ignore"):
        slopes = [
            (function(means + move) - function(means - move)) / (2 * step or 1)
            for step, move in zip(steps, np.diag(steps), strict=True)
        ]
    if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
        raise EstimationError(
            "the function or its slope is not finite at the means. Check for a division by "
            "zero, or a root or logarithm of a negative mean."
        )
    return value, np.stack(slopes, axis=-1)


class Estimates(StorableResult, Mapping[str, Estimate]):
    """The estimates of several observables, by name. It prints as one table."""

    def __init__(
        self,
        estimates: dict[str, Estimate],
        failures: dict[str, str],
        correlation: np.ndarray | None = None,
    ) -> None:
        self._estimates = estimates
        #: The reason for each observable whose data could not support an estimate.
        self.failures = failures
        #: Of the means. None where the observables came as digests.
        self._correlation = correlation

    def __getitem__(self, name: str) -> Estimate:
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def warnings(self) -> tuple[str, ...]:
        failed = (f"{name}: no estimate: {why}" for name, why in self.failures.items())
        return (*self._labelled("warnings"), *failed)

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
        errors = self._means()[1]
        if self._correlation is None:
            raise InputError(
                "a covariance needs the samples, since a digest does not know which values came "
                "together. Pass the samples, or use evaluate, which streams files."
            )
        return self._correlation * np.outer(errors, errors)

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
        covariance, (means, errors) = self.covariance(), self._means()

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

        at(means)  # which may be what imports JAX
        value, jacobian = linearised(at, means, errors)
        jacobian = jacobian.reshape(value.size, -1)
        derived = Quantities.of(value.ravel(), jacobian @ covariance @ jacobian.T)
        return derived if value.ndim else derived[0]

    def _means(self) -> np.ndarray:
        """(2, n): the values and the errors."""
        means: list[Quantity] = []
        for name, result in self.items():
            if result.mean is None:
                raise InputError(f"{name}: {result.undefined['mean']}. Leave this observable out.")
            means.append(result.mean)
        return np.array([[one.value for one in means], [one.error for one in means]])

    def to_dict(self) -> dict[str, Any]:
        known = self._correlation is not None and all(one.mean for one in self.values())
        return {
            "observables": {name: result.to_dict() for name, result in self.items()},
            "failures": dict(self.failures),
            "covariance": encode(self.covariance()) if known else None,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def _groups(self) -> dict[str, Any]:
        import xarray as xr

        groups = {"joint": xr.Dataset()}
        if self._correlation is not None:
            groups["joint"]["correlation"] = (("row", "column"), self._correlation)
        for number, result in enumerate(self.values()):
            groups |= {f"observable_{number}/{path}": g for path, g in result._groups().items()}
        return groups

    def _layout(self) -> Layout:
        header = ["observable", "mean", "variance", "standard mean", "order", "mlogq", "warnings"]
        rows: list[list[Any]] = [
            [name, r.mean, r.variance, r.standard.mean, r.order, r.mlogq, len(r.warnings)]
            for name, r in self.items()
        ]
        rows += [[name, "no estimate", *[None] * 5] for name in self.failures]
        return Layout(f"{len(rows)} observables", [[header, *rows]])


@dataclass(frozen=True, repr=False)
class FromMeans(StorableResult):
    #: The estimate of each mean, by its text, with their covariance.
    terms: Estimates
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return encode(self) | {"terms": {name: one.to_dict() for name, one in self.terms.items()}}

    def _groups(self) -> dict[str, Any]:
        return self.terms._groups()

    def _terms_table(self) -> Table:
        header = ["term", "mean", "standard (nominal error)", "correlation time"]
        rows = [[n, t.mean, t.standard.mean, t.correlation.time] for n, t in self.terms.items()]
        return [header, *rows]


@dataclass(frozen=True, repr=False)
class Evaluation(FromMeans):
    """A function of several means, with the error that their covariance gives it."""

    expression: str
    value: Quantity

    def _layout(self) -> Layout:
        return Layout(self.expression, [[["value", self.value]], self._terms_table()])


@dataclass(frozen=True)
class Force:
    """One component of the total force on one atom."""

    #: Its position along the file's own axes, such as (atom, direction).
    index: tuple[int, ...]
    value: float
    error: float
    #: The two parts, which add up to it. None where the file does not hold them apart.
    hellmann_feynman: Quantity | None
    pulay: Quantity | None


@dataclass(frozen=True, repr=False)
class Forces(FromMeans):
    #: What was computed, in the file's own names.
    formula: str
    forces: tuple[Force, ...]
    #: Of the total forces, in their order.
    covariance: tuple[tuple[float, ...], ...]
    #: For each direction, the sum over the atoms, which should vanish. Empty for a single atom.
    sum_over_atoms: tuple[Quantity, ...]

    def _table(self, heading: str, entries: list[Quantity | None]) -> list[list[Any]]:
        if len(entries) % 3:
            labels = [",".join(map(str, force.index)) or "force" for force in self.forces]
            return [[heading, ""], *map(list, zip(labels, entries, strict=True))]
        atoms = range(len(entries) // 3)
        return [[heading, *"xyz"], *([f"atom {a}", *entries[3 * a : 3 * a + 3]] for a in atoms)]

    def _layout(self) -> Layout:
        total = self._table("total force", [Quantity(f.value, f.error) for f in self.forces])
        if self.sum_over_atoms:
            total.append(["sum", *self.sum_over_atoms])
        parts = {
            "Hellmann-Feynman": [force.hellmann_feynman for force in self.forces],
            "Pulay": [force.pulay for force in self.forces],
        }
        tables = [total, *(self._table(name, part) for name, part in parts.items() if any(part))]
        count = max(term.count for term in self.terms.values())
        return Layout(f"{count:,} samples", tables, [f"Formula: {self.formula}"])

    def _details(self) -> list[Table]:
        return [self._terms_table()]
