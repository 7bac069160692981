"""Checks of the stated tail form against the far tails of the data.

They look at the outermost few hundred samples only, where the leading term rules, and do not go
through the fit: a polynomial of high order can absorb a false premise without a trace.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.checks.hill import HillScan, hill_scan
from bayestre.core.chi_squared import significance
from bayestre.data.bins import Binner
from bayestre.data.problem import Problem
from bayestre.form import tail_form
from bayestre.regression.threshold import Threshold, tail_size

# A warning needs this many standard errors, and a sign of the same trend still further out.
_SIGNIFICANT, _CONFIRMED = 3.1, 1.0
_HEAVIER_FAR, _STILL_STEEP = 3.4, 2.0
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


def doubts(binner: Binner, leading_term_seen: Sequence[bool]) -> list[str]:
    """`leading_term_seen` tells, per tail, whether the fitted c_0 is clearly above zero."""
    problem = binner.problem
    points = problem.dataset.points
    time = binner.correlation_time([np.log(points.effective_count) / 2] * len(problem.signs))
    count = float(np.clip(0.4 * np.sqrt(points.effective_count / time), 24, 4000))
    scans = [hill_scan(points, sign, problem.centre) for sign in problem.signs]
    if min(len(scan.size) for scan in scans) < 2:
        return []
    found = [
        text
        for side, sign, mu, scan in zip(
            tail_form.tails(problem.form),
            problem.signs,
            tail_form.mus(problem.form),
            scans,
            strict=True,
        )
        if (text := _clipping(problem, side, sign, mu, scan, time))
    ]
    if found:
        return found
    pooled = problem.form.symmetric
    names = ["tails"] if pooled else [f"{side} tail" for side in tail_form.tails(problem.form)]
    for tail, name in enumerate(names):
        group = scans if pooled else [scans[tail]]
        mu = tail_form.mus(problem.form)[tail]
        found += _exponent(name, mu, group, count, time, leading_term_seen[tail])
    if pooled:
        found += _asymmetry(scans, count, time)
    return found


def _far_tail(scans: Sequence[HillScan], count: float, time: float) -> _FarTail:
    inverses, counts = [], []
    for scan in scans:
        reached = np.maximum.accumulate(scan.effective_size)
        index = int(np.searchsorted(reached[: len(reached) // 2], count * time / len(scans)))
        inverses.append(scan.hill[index])
        counts.append(scan.effective_size[index] / time)
    return _FarTail(float(np.average(inverses, weights=counts)), sum(counts))


def _exponent(
    name: str, mu: float, scans: Sequence[HillScan], count: float, time: float, seen: bool
) -> list[str]:
    far, half, farther = (_far_tail(scans, share * count, time) for share in (1, 0.5, 0.25))
    excess, midway, confirmation = (tail.excess(1 / (mu - 1)) for tail in (far, half, farther))
    # A light core that reaches into a weak tail makes it look steep. Half as many samples may be
    # clear of it, and they feel the higher terms less, so they have a say of their own.
    heavier = excess > _HEAVIER_FAR or midway > _HEAVIER_MIDWAY[len(scans)]
    steeper = excess < -_SIGNIFICANT and midway < max(excess, -_STILL_STEEP)
    if not (heavier and confirmation > _CONFIRMED) and not (steeper and confirmation < -_CONFIRMED):
        return []
    if heavier and midway > excess:
        far = half
    if abs(far.mu - mu) < _EXPONENT_SLACK * min(mu - 1, 1):
        return []
    found = f"the far {name} show{'s' * (len(scans) == 1)} an exponent near {far.mu:.3g}"
    if heavier:
        return [
            f"{found}, heavier than the stated mu = {mu:g}. If mu is wrong, so are the estimate "
            "and its error. Check the form against tail-index."
        ]
    if seen:
        return []
    return [
        f"{found}, steeper than the stated mu = {mu:g}. Either mu is too small, or the samples do "
        "not yet reach the power law. Check the form against tail-index."
    ]


def _asymmetry(scans: Sequence[HillScan], count: float, time: float) -> list[str]:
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

    (ratio, excess), (_, confirmation) = imbalance(count), imbalance(count / 4)
    if abs(excess) < _SIGNIFICANT or np.sign(excess) * confirmation < _CONFIRMED:
        return []
    if max(ratio, 1 / ratio) < _RATIO_SLACK:
        return []
    heavier, lighter = ("right", "left") if ratio > 1 else ("left", "right")
    return [
        f"the tails do not look symmetric: far out, the {heavier} one holds "
        f"{max(ratio, 1 / ratio):.2g} times the weight of the {lighter}. A false symmetry biases "
        "the mean; use a form that is not symmetric."
    ]


def rounding(binner: Binner, threshold: Threshold) -> list[str]:
    """The fit is pinned at the threshold, so a tie there that outweighs the noise biases it."""
    problem, time = binner.problem, binner.correlation_time(threshold.mlogq)
    points = problem.dataset.points
    for sign, mlogq, count in zip(
        problem.signs, threshold.mlogq, threshold.tail_counts, strict=True
    ):
        edge = points.inwards(sign).high[tail_size(points, sign, mlogq) - 1]
        tied = points.size[(points.low == edge) & (points.high == edge)].sum()
        if tied > 4 * np.sqrt(count * time):
            return [
                f"the values are coarsely rounded: about {tied:.0f} samples equal the threshold, "
                f"{edge:.6g}, which can bias the fit by more than its error. Store more digits."
            ]
    return []


def _clipping(
    problem: Problem, side: str, sign: int, mu: float, scan: HillScan, time: float
) -> str | None:
    far = problem.dataset.points.inwards(sign)
    remedy = "Tail regression needs the values as sampled; switch off clipping and outlier removal."
    run_ends = np.append(np.flatnonzero(far.high[:-1] != far.low[1:]), len(far) - 1)[:40]
    repeats = np.diff(np.cumsum(far.size)[run_ends], prepend=0)
    # A stuck walker repeats its value too, but then so do the neighbours.
    if len(repeats) > 1 and repeats[0] >= max(5, 4 * repeats[1:].max()):
        return (
            f"the {side} tail looks clipped, or a walker was stuck: {repeats[0]:.0f} samples equal "
            f"its extreme value, {far.low[0]:.6g}. {remedy}"
        )
    end, inner = _far_tail([scan], 12, time), _far_tail([scan], 200, time)
    if inner.inverse > 0 and end.excess(min(1 / (mu - 1), inner.inverse)) < -4:
        return (
            f"the {side} tail looks clipped: it ends abruptly at {far.low[0]:.6g}. {remedy} "
            "If the values are bounded there by nature, leave this tail out of the form's sides."
        )
    return None
