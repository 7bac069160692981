"""The result of `forces`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bayestre.codes.description import Place
from bayestre.results.base import Layout, Table
from bayestre.results.evaluation import FromMeans
from bayestre.results.quantity import Quantities, Quantity


def is_whole(places: Sequence[Place]) -> bool:
    """Whether these are the three components on every atom, in order."""
    return list(places) == [divmod(k, 3) for k in range(len(places) // 3 * 3)]


def atom_name(atom: int, symbols: Sequence[str]) -> str:
    return f"{symbols[atom]} {atom}" if symbols else f"atom {atom}"


def component_name(place: Place, symbols: Sequence[str]) -> str:
    if len(place) == 2 and place[1] < 3:
        return f"{atom_name(place[0], symbols)}, {'xyz'[place[1]]}"
    return f"component {','.join(map(str, place))}" if place else "force"


@dataclass(frozen=True, repr=False, kw_only=True)
class Force(Quantity):
    """One component of the total force on one atom."""

    #: (atom, direction) where that is known; else its position along the file's own axes.
    index: tuple[int, ...]
    #: The two parts, which add up to it. None where the file does not hold them apart.
    hellmann_feynman: Quantity | None
    pulay: Quantity | None


class Matrix(tuple[tuple[float, ...], ...]):
    """Rows of numbers. Calling it gives them as an array."""

    def __call__(self) -> np.ndarray:
        return np.array(self)


@dataclass(frozen=True, repr=False)
class Forces(FromMeans):
    """The total force on every atom.

    Attributes
    ----------
    value, error : numpy.ndarray
        (atom, 3), in hartree/bohr. ``covariance()`` is that of their entries, in the same order.
    forces
        Each component as a `Quantity`, with its ``index``, ``hellmann_feynman`` and ``pulay``.
    sum_over_atoms
        The net force before any rule was imposed, which should be zero within its errors.
    sum_rules
        The rules that were imposed: None, "translation" or "rigid".
    energy : Quantity or None
        The plain mean of the local energy, in hartree.
    posterior, agree, verdict
        With ``estimator="both"``: the same by the posterior, and how the two compare.
    data : xarray.DataTree or None
        The posterior's draws of "force", for ArviZ.
    """

    #: What was computed for the first component, in the file's own names.
    formula: str
    forces: tuple[Force, ...]
    covariance: tuple[tuple[float, ...], ...]
    #: Empty for a single atom, or where components are missing.
    sum_over_atoms: tuple[Quantity, ...]
    _: KW_ONLY
    sum_rules: str | None = None
    energy: Quantity | None = None
    #: Each atom's element, if a geometry gave it.
    symbols: tuple[str, ...] = ()
    units: str = "hartree/bohr"
    #: What each of the `terms` stands for, in words.
    labels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", Matrix(self.covariance))
        object.__setattr__(self, "forces", Quantities(self.forces))
        object.__setattr__(self, "sum_over_atoms", Quantities(self.sum_over_atoms))

    @property
    def _is_whole(self) -> bool:
        return is_whole([force.index for force in self.forces])

    def _by_atom(self, entries: Any) -> np.ndarray:
        """A last axis of components as (atom, direction), where they fill such a table."""
        array = np.asarray(entries)
        if self._is_whole:
            return array.reshape(*array.shape[:-1], -1, 3)
        return array

    @property
    def value(self) -> np.ndarray:
        return self._by_atom([force.value for force in self.forces])

    @property
    def error(self) -> np.ndarray:
        return self._by_atom([force.error for force in self.forces])

    def _named(self) -> dict[str, Quantity]:
        return {f"({component_name(one.index, self.symbols)})": one for one in self.forces}

    def _label(self, term: str) -> str:
        return self.labels.get(term, term)

    def _as_dataset(self, draws: np.ndarray) -> Any:
        import xarray as xr

        axes = ("atom", "direction") if self._is_whole else ("component",)
        force = ("chain", "draw", *axes), self._by_atom(np.moveaxis(draws, 0, -1))
        return xr.Dataset({"force": force}, {"direction": list("xyz")} if self._is_whole else {})

    def _table(self, heading: str, entries: Sequence[Quantity | None]) -> list[list[Any]]:
        if not self._is_whole:
            names = [component_name(force.index, self.symbols) for force in self.forces]
            return [[heading, ""], *map(list, zip(names, entries, strict=True))]
        rows = [entries[k : k + 3] for k in range(0, len(entries), 3)]
        return [[heading, *"xyz"], *([atom_name(a, self.symbols), *r] for a, r in enumerate(rows))]

    def _layout(self) -> Layout:
        total = self._table("regression" if self.posterior else "", self.forces)
        if self.sum_over_atoms:
            total.append(["sum before the rule" if self.sum_rules else "sum", *self.sum_over_atoms])
        tables: list[Table | str] = [total]
        if self.posterior is not None:
            tables += [self._table("posterior", self.posterior.forces), self.verdict or ""]
        count = max(term.count for term in self.terms.values())
        rules = {"translation": "; no net force", "rigid": "; no net force or torque"}
        how = ", by the posterior" * (self.estimator == "posterior")
        imposed = rules.get(self.sum_rules or "", "")
        title = f"Total force in {self.units}, from {count:,} samples{how}{imposed}"
        return Layout(title, tables, next(iter(self.terms.values()))._warmup_lines())

    def _details(self) -> list[Table | str]:
        parts = {
            "Hellmann-Feynman": [force.hellmann_feynman for force in self.forces],
            "Pulay": [force.pulay for force in self.forces],
        }
        tables = [self._table(name, part) for name, part in parts.items() if any(part)]
        return [*tables, self._terms_table(), f"Formula: {self.formula}"]
