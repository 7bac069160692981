"""The results of `bayestre.evaluate` and of the `forces` command."""

from dataclasses import dataclass
from typing import Any

from bayestre.results.base import StorableResult
from bayestre.results.joint import Estimates
from bayestre.results.layout import Layout, Table
from bayestre.results.quantity import Quantity
from bayestre.results.records import encode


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
