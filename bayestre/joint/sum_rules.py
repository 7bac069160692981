"""What should be zero among the forces. Each rule is tested before it is imposed."""

from typing import NamedTuple

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.io.geometry import Geometry
from bayestre.joint import force_remarks
from bayestre.results.conditions import Conditioner, Linear
from bayestre.support.remarks import Remark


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


def equal_estimators(means: Conditioner, differences: Linear) -> Imposed:
    """The bare and the zero-variance force have one mean, unless the data contradict that."""
    if len(differences.values) and (errors := means.contradiction(differences)):
        remark = force_remarks.ESTIMATORS_DIFFER(errors=errors)
        return Imposed(differences.taken([]), None, [remark])
    return Imposed(differences, None, [])


def with_sum_rules(
    earlier: Imposed,
    means: Conditioner,
    totals: Linear,
    *,
    asked: str | None,
    geometry: Geometry | None,
) -> Imposed:
    """Test the rules on every atom's `totals`, and add those that pass and were `asked` for."""
    rules = {"translation": net_force(len(totals.values) // 3)}
    if asked != "translation" and geometry is not None and not geometry.is_periodic:
        rules["rigid"] = net_torque(geometry)

    condition, passed = earlier.condition, None
    remarks = list(earlier.remarks)
    for name, rows in rules.items():
        rule = totals.combined(rows)
        if errors := means.contradiction(rule):
            if name == "translation":
                remarks.append(force_remarks.NET_FORCE(errors=errors, was_asked=bool(asked)))
            elif asked:
                remarks.append(force_remarks.NET_TORQUE(errors=errors))
            break
        condition, passed = condition.joined(rule), name

    if asked:
        return Imposed(condition, passed, remarks)
    if passed and (halved := _halved_errors(means, totals, earlier.condition, condition)):
        remarks.append(force_remarks.GAIN_OF_RULES(rules=passed, halved=halved))
    return Imposed(earlier.condition, None, remarks)


def _halved_errors(means: Conditioner, totals: Linear, now: Linear, with_rules: Linear) -> int:
    try:
        before = means.given(now, totals).quantities.error
        after = means.given(with_rules, totals).quantities.error
    except EstimationError:  # the run is too short for the rules
        return 0
    return int(np.count_nonzero(after < before / 2))
