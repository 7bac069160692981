"""Checks of the stated tail form against the far tails of the data.

They look at the outermost few hundred samples only, where the leading term rules, and do not go
through the fit: a polynomial of high order can absorb a false premise without a trace.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.checks.hill import HillScan, hill_scan
from bayestre.core.chi_squared import significance
from bayestre.data.problem import Problem
from bayestre.form import tail_form
from bayestre.support.remarks import Note, listed

# A warning needs this many standard errors, and a sign of the same trend still further out.
_SIGNIFICANT, _CONFIRMED = 3.1, 1.0
_HEAVIER_FAR, _STILL_THERE = 3.4, 2.0
# By the number of tails pooled. Two make one test, and their samples lie further out.
_HEAVIER_MIDWAY = {1: 2.8, 2: 2.45}
# Higher terms shift the local exponent and the tails' ratio by less than this, that far out.
_EXPONENT_SLACK, _RATIO_SLACK = 0.3, 1.3


class _FarTail(NamedTuple):
    """Hill's estimate of 1 / (mu - 1), and the number of independent samples behind it."""

    inverse: float
    size: float

    def excess(self, inverse: float) -> float:
        """In standard errors, how much heavier the tail is than `inverse` says."""
        # The estimate is a mean of exponentials, each of which has two degrees of freedom.
        return significance(self.inverse / inverse, 2 * self.size)

    @property
    def mu(self) -> float:
        return 1 + 1 / max(self.inverse, 1e-3)


def remarks(problem: Problem, time: float, suspect: Sequence[int]) -> list[str]:
    """`time` is the far tails' correlation time, and `suspect` counts each tail's outliers."""
    points, form = problem.summary.points, problem.form
    count = float(np.clip(0.4 * np.sqrt(points.effective_count / time), 24, 4000))
    pairs = zip(problem.signs, suspect, strict=True)
    scans = [hill_scan(points, sign, problem.centre, pulled_in) for sign, pulled_in in pairs]
    found = _near_divergence(problem)
    if min(len(scan.size) for scan in scans) < 2:
        return found
    tails = list(zip(tail_form.tails(form), tail_form.mus(form), scans, strict=True))
    for tail, (side, mu, scan) in enumerate(tails):
        if not suspect[tail]:
            found += _abrupt_end(problem, side, problem.signs[tail], mu, scan, time)
    if form.symmetric:
        found += _exponent(problem, "tails show", tails[0][1], scans, count, time)
        return found + _asymmetry(problem, scans, count, time)
    for side, mu, scan in tails:
        found += _exponent(problem, f"{side} tail shows", mu, [scan], count, time)
    return found


def _near_divergence(problem: Problem) -> list[str]:
    form = problem.form
    if tail_form.mu_margin(form) > 2 * form.mu_error:
        return []
    name = (problem.moment_names or ["norm"])[-1]
    return [
        f"mu is within two of its errors of where the {name} stops existing, so the {name} may be "
        "far larger than its error says. Pin mu down with more samples."
    ]


def _touched(problem: Problem, mu: float) -> list[str]:
    """The moments that hang on a far tail with this exponent, since they have no variance.

    The others are ruled by the bulk of the samples, whatever the far tail does.
    """
    return [name for power, name in enumerate(problem.moment_names, 1) if mu <= 2 * power + 1]


def _about(problem: Problem, mu: float, found: str, advice: str) -> list[str]:
    touched = _touched(problem, mu)
    if touched or not problem.moment_names:
        return [f"{found} That puts {listed(touched or ['norm'])} in doubt. {advice}"]
    return [Note(f"{found} It is still too light to touch {listed(problem.moment_names)}.")]


def _far_tail(scans: Sequence[HillScan], count: float, time: float) -> _FarTail:
    inverses, counts = [], []
    for scan in scans:
        reached = np.maximum.accumulate(scan.effective_size)
        index = int(np.searchsorted(reached[: len(reached) // 2], count * time / len(scans)))
        inverses.append(scan.hill[index])
        counts.append(scan.effective_size[index] / time)
    return _FarTail(float(np.average(inverses, weights=counts)), sum(counts))


def _exponent(
    problem: Problem, subject: str, mu: float, scans: Sequence[HillScan], count: float, time: float
) -> list[str]:
    far, half, farther = (_far_tail(scans, share * count, time) for share in (1, 0.5, 0.25))
    doubt = 2 * problem.form.mu_error
    nearest = max(np.clip(far.mu, mu - doubt, mu + doubt), 1.01)
    excess, midway, confirmation = (one.excess(1 / (nearest - 1)) for one in (far, half, farther))
    # A light core that reaches into a weak tail makes it look steep. Half as many samples may be
    # clear of it, and they feel the higher terms less, so they have a say of their own.
    heavier = excess > _HEAVIER_FAR or midway > _HEAVIER_MIDWAY[len(scans)]
    steeper = excess < -_SIGNIFICANT and midway < max(excess, -_STILL_THERE)
    if not (heavier and confirmation > _CONFIRMED) and not (steeper and confirmation < -_CONFIRMED):
        return []
    if heavier and midway > excess:
        far = half
    if abs(far.mu - nearest) < _EXPONENT_SLACK * min(mu - 1, 1):
        return []
    found = f"the far {subject} an exponent near {far.mu:.3g}"
    if heavier:
        found += f", heavier than the stated mu = {mu:g}."
        return _about(problem, far.mu, found, "Check the form against tail-index.")
    return [
        Note(
            f"{found}, steeper than the stated mu = {mu:g}: the power law is weak or absent, or "
            "mu is too small. That only widens the errors."
        )
    ]


def _asymmetry(problem: Problem, scans: Sequence[HillScan], count: float, time: float) -> list[str]:
    def imbalance(wanted: float) -> tuple[float, float]:
        """Right over left beyond one common distance, and its distance from 1 in errors."""
        distances = np.sort(np.concatenate([scan.distance for scan in scans]))[::-1]
        ends = [
            np.minimum(np.searchsorted(-s.distance, -distances), len(s.size) - 1) for s in scans
        ]
        reached = scans[0].effective_size[ends[0]] + scans[1].effective_size[ends[1]]
        at = np.argmax(np.append(reached[:-1] >= wanted * time, True))
        mass = np.array([scan.quantile[end[at]] for scan, end in zip(scans, ends, strict=True)])
        sizes = [scan.effective_size[end[at]] for scan, end in zip(scans, ends, strict=True)]
        return mass[1] / mass[0], (mass[1] - mass[0]) / np.sqrt(time * np.sum(mass**2 / sizes))

    # Higher terms part the tails too, but ever less the further out one looks.
    (ratio, excess), (_, midway), (_, farther) = (imbalance(count / n) for n in (1, 2, 4))
    side = np.sign(excess)
    if abs(excess) < _SIGNIFICANT or side * midway < _STILL_THERE or side * farther < _CONFIRMED:
        return []
    if max(ratio, 1 / ratio) < _RATIO_SLACK:
        return []
    touched = listed(problem.moment_names or ["norm"])
    heavier, lighter = ("right", "left") if ratio > 1 else ("left", "right")
    return [
        f"the tails do not look symmetric: far out, the {heavier} one holds "
        f"{max(ratio, 1 / ratio):.2g} times the weight of the {lighter}. "
        f"That puts {touched} in doubt. "
        "Use a form that is not symmetric."
    ]


def _abrupt_end(
    problem: Problem, side: str, sign: int, mu: float, scan: HillScan, time: float
) -> list[str]:
    """A power law that stops was cut. A tail that never was one is simply bounded."""
    end, inner = _far_tail([scan], 12, time), _far_tail([scan], 200, time)
    # A cut steepens the samples near it too, so the power law is also sought further in.
    further_in = _far_tail([scan], problem.summary.points.effective_count / time / 100, time)
    was_power_law = max(inner.inverse, further_in.inverse) > 0.5 / (mu - 1)
    if not was_power_law or end.excess(min(1 / (mu - 1), inner.inverse)) > -4:
        return []
    last = problem.summary.points.inwards(sign).low[0]
    return _about(
        problem,
        mu,
        f"the {side} tail looks clipped: it ends abruptly at {last:.6g}.",
        "Switch off clipping and outlier removal. If the values are bounded there by nature, "
        "leave this tail out of the form's sides.",
    )
