"""From the samples of each component's terms to the best total forces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import EstimationError
from bayestre.form.presets import LIGHT, PRESETS
from bayestre.io.geometry import Geometry
from bayestre.joint.recipes import Terms
from bayestre.results.conditions import Condition, Conditioner
from bayestre.results.quantity import Quantities
from bayestre.support.remarks import Note

# It allows for the divergences at the nodes, and so holds the series of every milder term too.
_AT_NODES = "total-force"
_FINITE_VARIANCE = "hellmann-feynman-pseudopotential"


class Expressions(NamedTuple):
    """What is estimated for one component. Each is None where the run does not allow it."""

    total: str
    hellmann_feynman: str | None
    #: The bare force less the zero-variance one, whose mean is zero.
    difference: str | None
    #: What each mean in them stands for.
    labels: dict[str, str]


def expressions(terms: Terms, form: str) -> Expressions:
    """`form` is that of the Hellmann-Feynman term, and "light" that of every term.

    Terms partly cancel sample by sample, so they are added before they are fitted. Only a term with
    symmetric tails is fitted apart, since the sum would lose the symmetry.
    """
    labels: dict[str, str] = {}

    def mean(samples: str, own: str, label: str) -> str:
        text = f"mean({samples}, '{LIGHT if form == LIGHT else own}')".replace("+ -", "- ")
        labels.setdefault(text, label)
        return text

    if terms.total:
        return Expressions(mean(terms.total, form, "total"), None, None, labels)
    bare, smooth, pulay = terms.hellmann_feynman, terms.zero_variance, terms.pulay
    samples, own = (smooth, _FINITE_VARIANCE) if smooth else (str(bare), form)
    constant = f" + {terms.constant!r}" * bool(terms.constant)
    total = part = mean(samples, own, "Hellmann-Feynman term") + constant
    if pulay and form != LIGHT and PRESETS[own].get("symmetric"):
        total = part + " + " + mean(pulay, _AT_NODES, "Pulay's term")
    elif pulay:
        total = mean(f"{samples} + {pulay}", _AT_NODES, "total") + constant
    difference = (
        bare and smooth and mean(f"{bare} - {smooth}", form, "bare less zero-variance force")
    )
    return Expressions(total, part, difference or None, labels)


def net_force(atoms: int) -> np.ndarray:
    """(3, component): the rows that sum the forces."""
    return np.tile(np.eye(3), atoms)


def net_torque(geometry: Geometry) -> np.ndarray:
    """The rows of the torques about the principal axes. A straight molecule has only two."""
    arms = geometry.positions - geometry.positions.mean(axis=0)
    _, sizes, rows = np.linalg.svd(np.hstack([np.cross(arm, np.eye(3)).T for arm in arms]), False)
    return rows[sizes > 1e-6 * sizes[0]]


class Knowledge(NamedTuple):
    """What is imposed on the terms' means, the name of the sum rules in it, and remarks."""

    condition: Condition
    sum_rules: str | None
    remarks: list[str]


def knowledge(
    known: Conditioner,
    totals: Condition,
    differences: Condition,
    is_whole: bool,
    sum_rules: str | None,
    geometry: Geometry | None,
) -> Knowledge:
    """Test each thing that should be zero, and keep those that pass and were asked for.

    `totals` has the values and the derivatives of the total forces, which are those of every atom
    if `is_whole`.
    """
    condition, imposed, remarks = differences, None, []
    if len(differences.residual) and (errors := known.contradiction(differences)):
        condition = Condition(differences.residual[:0], differences.slopes[:0])
        remarks.append(
            f"the bare and the zero-variance force differ by {errors:.3g} errors, so only the "
            "latter was used. Check that both have the same sign, and hold the ions' force."
        )
    if not is_whole:
        return Knowledge(condition, None, remarks)
    rules = {"translation": net_force(len(totals.residual) // 3)}
    if sum_rules == "rigid" or (not sum_rules and geometry and not geometry.is_periodic):
        assert geometry is not None
        rules["rigid"] = net_torque(geometry)
    best, passed = condition, None
    for name, rows in rules.items():
        rule = Condition(rows @ totals.residual, rows @ totals.slopes)
        if errors := known.contradiction(rule):
            if sum_rules or name == "translation":
                remarks.append(_broken(name, errors, bool(sum_rules)))
            break
        best, passed = best.joined(rule), name
    if sum_rules:
        condition, imposed = best, passed
    elif passed:
        remarks += _advice(known, totals, condition, best, passed)
    return Knowledge(condition, imposed, remarks)


def _broken(rule: str, errors: float, was_asked: bool) -> str:
    if rule == "translation":
        return (
            f"the forces do not add up to zero, by {errors:.3g} errors"
            f"{', so no sum rule was applied' * was_asked}. "
            "Unless some atoms are left out or an outer field acts, a term is missing or biased."
        )
    return (
        f"the net torque is not zero, by {errors:.3g} errors, so only the net force was removed. "
        "Check the order of the atoms; the wave function must also be optimised, or turn with them."
    )


def _advice(
    known: Conditioner, totals: Condition, now: Condition, best: Condition, rule: str
) -> Sequence[str]:
    """Say so if the sum rules would halve an error."""
    try:
        found: list[Quantities] = [known.given(one, *totals)[0] for one in (now, best)]
    except EstimationError:  # the run is too short for them
        return []
    halved = np.count_nonzero(found[1].error < found[0].error / 2)
    if not halved:
        return []
    return [
        Note(
            f"--sum-rules {rule} would shrink {halved} of these errors by half or more, by "
            f"imposing no net force{' and no torque' * (rule == 'rigid')}."
        )
    ]
