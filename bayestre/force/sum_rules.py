"""What should be zero among the forces. Each rule is tested before it is imposed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.force import remarks
from bayestre.force.atoms import Atoms
from bayestre.io.geometry import Geometry
from bayestre.results.conditions import Conditioner, Linear
from bayestre.results.forces import component_name
from bayestre.results.quantity import Quantities
from bayestre.support.remarks import Remark

# In errors. Rules that hold seldom move a component so far.
_LARGE_MOVE = 3.0


class Imposed(NamedTuple):
    """What the terms' means are made to obey."""

    condition: Linear
    #: The name of the sum rules in it.
    sum_rules: str | None
    remarks: list[Remark]


def net_force(atoms: int) -> np.ndarray:
    """(3, component): the rows that sum the forces."""
    return np.tile(np.eye(3), atoms)


def net_torque(geometry: Geometry) -> np.ndarray:
    """The rows of the torques about the principal axes. A straight molecule has only two."""
    arms = geometry.positions - geometry.positions.mean(axis=0)
    about_axes = np.hstack([np.cross(arm, np.eye(3)).T for arm in arms])
    _, sizes, rows = np.linalg.svd(about_axes, full_matrices=False)
    return rows[sizes > 1e-6 * sizes[0]]


def _about_noisy_atoms(torque: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The rows of the same torques, with the components' `noise` on the shortest arms.

    Without a net force any origin will do, and a heavy atom's noise would hide a false torque.
    """
    net = net_force(len(noise) // 3)
    weighted = net * noise**2
    total = weighted.sum(axis=1, keepdims=True)
    return torque - torque @ (weighted / np.where(total > 0, total, np.inf)).T @ net


def equal_estimators(means: Conditioner, differences: Linear) -> Imposed:
    """The bare and the zero-variance force have one mean, unless the data contradict that."""
    if len(differences.values) and (errors := means.contradiction(differences)):
        remark = remarks.ESTIMATORS_DIFFER(errors=errors)
        return Imposed(differences.taken(slice(0)), None, [remark])
    return Imposed(differences, None, [])


def with_sum_rules(
    earlier: Imposed, means: Conditioner, totals: Linear, atoms: Atoms, asked: str | None
) -> Imposed:
    """Test the rules on every atom's `totals`, and add those that pass and were `asked` for."""
    net = totals.combined(net_force(len(totals.values) // 3))
    if errors := means.contradiction(net):
        doubt = remarks.NET_FORCE(errors=errors, was_asked=bool(asked))
        return earlier._replace(remarks=[*earlier.remarks, doubt])
    passed = {"translation": earlier.condition.joined(net)}
    found = list(earlier.remarks)

    if atoms.geometry is not None and not atoms.is_periodic:
        rows = net_torque(atoms.geometry)
        noise = Quantities.of(*totals, means.means).error
        errors = means.contradiction(totals.combined(_about_noisy_atoms(rows, noise)))
        if errors is None:
            passed["rigid"] = passed["translation"].joined(totals.combined(rows))
        elif asked == "rigid" or not atoms.is_verified:
            found.append(remarks.NET_TORQUE(errors=errors, was_asked=asked == "rigid"))

    *_, best = passed
    if asked is None:
        if halved := _halved_errors(means, totals, earlier.condition, passed[best]):
            found.append(remarks.GAIN_OF_RULES(rules=best, halved=halved))
        return Imposed(earlier.condition, None, found)
    rules = asked if asked in passed else best
    symbols = atoms.geometry.symbols if atoms.geometry else ()
    found += _large_move(means, totals, earlier.condition, passed[rules], symbols)
    return Imposed(passed[rules], rules, found)


def _large_move(
    means: Conditioner, totals: Linear, now: Linear, with_rules: Linear, symbols: Sequence[str]
) -> Iterator[Remark]:
    """A rule's test allows for many rows and for rough errors, and so may pass a large move."""
    before = means.given(now, totals)[0].quantities
    after = means.given(with_rules, totals)[0].quantities
    moves = np.abs(after.value - before.value) / np.where(before.error > 0, before.error, np.inf)
    worst = int(moves.argmax())
    if moves[worst] > _LARGE_MOVE:
        yield remarks.MOVED_BY_RULES(
            component=component_name(divmod(worst, 3), symbols),
            before=str(before[worst]),
            after=str(after[worst]),
            errors=float(moves[worst]),
        )


def _halved_errors(means: Conditioner, totals: Linear, now: Linear, with_rules: Linear) -> int:
    try:
        before = means.given(now, totals)[0].quantities.error
        after = means.given(with_rules, totals)[0].quantities.error
    except EstimationError:  # the run is too short for the rules
        return 0
    return int(np.count_nonzero(after < before / 2))
