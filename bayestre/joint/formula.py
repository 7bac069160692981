"""How the values of one mean in an expression follow from a table's columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayestre.expressions.nodes import Node, compute, nodes_of
from bayestre.run.tables import TWIST, Columns, ColumnTable, MemoryTable
from bayestre.sample.arrays import require_finite
from bayestre.sample.twists import levelling, twist_offsets


@dataclass(frozen=True)
class MeanFormula:
    """How the values of one mean follow from the columns."""

    #: None stands for the sign of the weights.
    node: Node | None
    #: The means that the expression holds.
    means: Mapping[Node, float]
    #: With signed weights, the values are measured from here, and multiplied by the sign.
    origin: float | None = None
    #: With twists, by twist: what each inner mean has more there, and what levels the values.
    offsets: Mapping[Node, np.ndarray] = field(default_factory=dict)
    shifts: np.ndarray | None = None

    @property
    def columns(self) -> list[str]:
        found = nodes_of(self.node, "column", within_means=False) if self.node else ()
        return [column.value for column in found]

    def values(self, columns: Columns, weights: Any) -> Any:
        own = {mean: self.means[mean] + more[columns[TWIST]] for mean, more in self.offsets.items()}
        values = (
            compute(self.node, columns, {**self.means, **own}) if self.node else np.sign(weights)
        )
        if self.origin is not None:
            values = (values - self.origin) * np.sign(weights)
        return values

    def levelled(self, columns: Columns, weights: Any) -> Any:
        """The values as they are fitted, with all twists at one level."""
        values = self.values(columns, weights)
        return values if self.shifts is None else values + self.shifts[columns[TWIST]]


def by_twist(
    table: ColumnTable, formula: MeanFormula, inner: Mapping[Node, MeanFormula]
) -> MeanFormula:
    """The formula with each twist's own inner means, whose formulas are among `inner`."""
    if not isinstance(table, MemoryTable) or table.layout.twist_lengths is None:
        return formula
    weights, lengths = table.layout.weights, table.layout.twist_lengths
    offsets = {}
    for mean in formula.means:
        own = replace(inner[mean], origin=None).values(table.columns, weights)
        offsets[mean] = twist_offsets(own, weights, lengths)
    formula = replace(formula, offsets=offsets)
    values = formula.values(table.columns, weights)
    require_finite(values, "values")
    sizes = None if weights is None else abs(weights)
    return replace(formula, shifts=levelling(values, sizes, lengths))
