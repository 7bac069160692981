"""What a code's module says of a file: one frozen `Calculation`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bayestre.expressions.nodes import Node, mean
from bayestre.form.presets import LIGHT
from bayestre.io.geometry import Geometry
from bayestre.io.source import Source, Stated
from bayestre.sample.run import AVERAGED_ROWS
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark

#: (atom, direction) where that is known; else a position along the source's own axes.
Place = tuple[int, ...]


def _averaged_rows(caller: Caller, code: str, is_certain: bool, remedy: str) -> str:
    return (
        f"its rows are {'' if is_certain else 'probably '}averages over walkers or steps, which "
        "serve for a mean. Raw rows would give an energy the same error, and a bare force one "
        f"often several times smaller. For raw rows from {code}, {remedy}."
    )


AVERAGES = Kind(AVERAGED_ROWS, NOTE, _averaged_rows)
STORED_WARMUP = Kind(
    "stored-warmup",
    NOTE,
    "{code} stores its warm-up steps too. Drop them with {option:warmup=N} or auto.",
)
NO_PULAY_TERM = Kind(
    "no-pulay-term",
    WARNING,
    "{estimator} lacks Pulay's (zero-bias) term, and so do these forces.",
    "{remedy}",
)


class Terms(NamedTuple):
    """The samples of one component's terms. Each is None where the run does not hold it."""

    hellmann_feynman: Node | None = None
    pulay: Node | None = None
    zero_variance: Node | None = None
    #: The whole force, where it is stored without its parts.
    total: Node | None = None


class MissingIons(NamedTuple):
    """The force between the ions is not in the samples, and must come from a geometry."""

    is_all_electron: bool
    #: How to make the code store it.
    remedy: str


@dataclass(frozen=True, kw_only=True)
class StoredForces:
    terms: Mapping[Place, Terms]
    #: The samples of the local energy.
    energy: Node | None
    #: The default form of the Hellmann-Feynman term.
    form: str = "total-force"
    #: Whether that term has a greatest value by nature, as under pseudopotentials.
    is_bounded: bool = False
    missing_ions: MissingIons | None = None
    remarks: tuple[Remark, ...] = ()


class ForceParts(Protocol):
    """The columns of a run, as parts of a force."""

    #: The user's choice along the arrays' own extra axes.
    index: str | None

    @property
    def source(self) -> Source: ...

    def components(self, request: str) -> dict[Place, Node]:
        """The series of an array or a wildcard. A leading minus sign gives their negatives."""

    def paired(self, *requests: str) -> dict[Place, list[Node]]:
        """For each component, its series of each request."""


@dataclass(frozen=True, kw_only=True)
class ForceFormula:
    """How a file's columns make up the forces."""

    #: Takes the columns, and the estimator that the user chose with `total`, or None.
    terms: Callable[[ForceParts, str | None], StoredForces]
    #: Whether a `total` names one of the code's estimators. Any other replaces this formula.
    is_estimator: Callable[[str], bool] = lambda total: False
    #: What the terms depend on. Files in which it differs cannot be pooled.
    settings: frozenset[str] = frozenset()
    #: So many of the arrays' first extra axes hold separate systems, such as molecules or states.
    system_axes: int = 0
    #: How the names of columns start that hold minus d ln|psi| / dR.
    negated_derivative: str | None = None


class Averaging(NamedTuple):
    """The rows are averages over walkers or steps."""

    #: How to make the code write raw values of the columns that this file has.
    remedy: str
    is_certain: bool = True


@dataclass(frozen=True, kw_only=True, eq=False)
class Calculation(Stated):
    """It adds to `Stated`, which has the columns of the energy and the weights, and VMC or DMC."""

    code: str
    #: As `inspect` prints it. None leaves the container's own.
    format: str | None
    #: None for raw rows.
    averaging: Averaging | None = None
    forces: ForceFormula | None = None
    geometry: Geometry | None = None
    #: What the file holds of the ions' interaction: its energy, and their (atom, 3) forces.
    ion_energy: float | None = None
    ion_forces: np.ndarray | None = None
    #: True if the file shows that the run is periodic.
    is_periodic: bool = False
    #: The names by which the code tells the calculations of one job apart, and their twists.
    series: str | None = None
    twist: str | None = None
    remarks: tuple[Remark, ...] = ()

    def all_remarks(self) -> list[Remark]:
        if self.averaging is None:
            return list(self.remarks)
        return [AVERAGES(code=self.code, **self.averaging._asdict()), *self.remarks]

    def has_atoms_of(self, other: "Calculation") -> bool:
        """False if what the two files know of their geometries differs."""
        pairs = [(self.ion_energy, other.ion_energy), (self.ion_forces, other.ion_forces)]
        if self.geometry and other.geometry:
            pairs.append((self.geometry.positions, other.geometry.positions))
        return all(
            np.shape(own) == np.shape(theirs) and np.allclose(own, theirs, rtol=1e-6, atol=1e-6)
            for own, theirs in pairs
            if own is not None and theirs is not None
        )


Recognised = tuple[Source, Calculation] | None


def calculation_of(source: Source) -> Calculation | None:
    return source.stated if isinstance(source.stated, Calculation) else None


def mean_energy(energy: Node) -> Node:
    return mean(energy, LIGHT, "energy")


def covariance(energy: Node, slope: Node, product: Node | None = None) -> Node:
    """Samples whose mean is the covariance of the energy with a derivative of ln|psi|.

    A code that averages its rows must store their `product`. Centring the slope leaves the mean as
    it is, and keeps the energy's own tails out of the fit.
    """
    mean_slope = mean(slope, LIGHT, "log-derivative")
    excess = energy - mean_energy(energy)
    if product is None:
        return excess * (slope - mean_slope)
    return product - mean_energy(energy) * slope - mean_slope * excess
