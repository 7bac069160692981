"""Where the far tails of the data depart from the stated form.

These tests look at the outermost few hundred samples, and do not go through the fit: a polynomial
of high order can absorb a false premise without a trace. Real tails reach their power law late, so
a departure is only a finding. `checks.verdict` sets it beside the fit, and decides what to say.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayestre.core.numerics import significance
from bayestre.core.plain import END_SAMPLES
from bayestre.form import tail_form
from bayestre.sample.hill import FarTail, HillScan, far_tail, hill_scan
from bayestre.sample.summary import Problem
from bayestre.support.remarks import NOTE, WARNING, Caller, Kind, Remark

# A finding needs this many standard errors, and a sign of the same trend still further out.
_SIGNIFICANT, _CONFIRMED = 3.1, 1.0
_HEAVIER_FAR, _STILL_THERE = 3.4, 2.0
# By the number of tails pooled. Two make one test, and their samples lie further out.
_HEAVIER_MIDWAY = {1: 2.8, 2: 2.45}
# Higher terms shift the local exponent and the tails' ratio by less than this, that far out.
_EXPONENT_SLACK, _RATIO_SLACK = 0.3, 1.3
# One exponent must hold over this many samples, all in the outer tenth, to count as a power law.
_STEADY_SAMPLES = 400

_PSEUDOPOTENTIAL = "hellmann-feynman-pseudopotential"


def _other_exponent(caller: Caller, side: str, found: float, stated: float) -> str:
    subject = "tails show" if side == "both" else f"{side} tail shows"
    size = f"near {found:.3g}" if found < 100 else "above 100"
    start = f"the far {subject} an exponent {size}"
    if found < stated:
        return f"{start}, heavier than the stated mu = {stated:g}."
    return (
        f"{start}, steeper than the stated mu = {stated:g}: the power law is weak or absent, or mu "
        "is too small."
    )


def _check_the_form(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        return "Check that the form suits the run, and that the terms are what they are taken for."
    return "Check the form against tail-index."


def _drop_the_symmetry(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        return (
            f"With pseudopotentials give {caller.option('form', _PSEUDOPOTENTIAL)}, and otherwise "
            f"{caller.option('form', 'total-force')}."
        )
    return "Use a form that is not symmetric."


def _stop_clipping(caller: Caller, **_: object) -> str:
    if caller.verb == "forces":
        other_cause = f"With pseudopotentials, give {caller.option('form', _PSEUDOPOTENTIAL)}."
    else:
        other_cause = (
            "If the values are bounded there by nature, leave this tail out of the form's sides."
        )
    return f"Switch off clipping and outlier removal. {other_cause}"


UNCERTAIN_MU = Kind(
    "uncertain-mu",
    WARNING,
    "mu is within two of its errors of where the {moment} stops existing.",
    "Pin mu down with more samples.",
)
HEAVIER_TAIL = Kind("heavier-tail", WARNING, _other_exponent, _check_the_form)
STEEPER_TAIL = Kind("steeper-tail", NOTE, _other_exponent)
ASYMMETRIC_TAILS = Kind(
    "asymmetric-tails",
    WARNING,
    "the tails do not look symmetric: far out, the {heavier} one holds {ratio:.2g} times the "
    "weight of the {lighter}.",
    _drop_the_symmetry,
)
CLIPPED_TAIL = Kind(
    "clipped-tail",
    WARNING,
    "the {side} tail looks clipped: it ends abruptly at {end:.6g}.",
    _stop_clipping,
)


class Finding(NamedTuple):
    """A departure from the form. The fit decides whether it becomes a warning or a note."""

    remark: Remark
    #: The moments for which it refutes the form, whatever the fit does.
    refutes: Sequence[str] = ()
    #: Those whose fit may lack something. Their errors can allow for that.
    weakens: Sequence[str] = ()


def findings(problem: Problem, time: float, suspect: Sequence[int]) -> Iterator[Finding]:
    """Yield each way in which the far tails depart from the form.

    `time` is their correlation time, and `suspect` counts the outliers of each.
    """
    points, form = problem.summary.points, problem.form
    count = float(np.clip(0.4 * np.sqrt(points.effective_count / time), 24, 4000))
    pairs = zip(problem.signs, suspect, strict=True)
    scans = [hill_scan(points, sign, problem.centre, pulled_in) for sign, pulled_in in pairs]
    if tail_form.mu_margin(form) <= 2 * form.mu_error < np.inf:
        name = (problem.moment_names or ["norm"])[-1]
        yield Finding(UNCERTAIN_MU(moment=name), refutes=[name])
    if min(len(scan.size) for scan in scans) < 2:
        return
    tails = list(zip(tail_form.tails(form), tail_form.mus(form), scans, strict=True))
    for tail, (side, mu, scan) in enumerate(tails):
        if not suspect[tail] and not problem.summary.scope.is_bounded:
            yield from _abrupt_end(problem, side, problem.signs[tail], mu, scan, time)
    groups = [(side, mu, [scan]) for side, mu, scan in tails]
    if form.symmetric:
        groups = [("both", tail_form.mus(form)[0], scans)]
        yield from _asymmetry(problem, scans, count, time)
    for side, mu, some in groups if form.mu_error < np.inf else ():
        yield from _exponent(problem, side, mu, some, count, time)


def _without_variance(problem: Problem, far: FarTail) -> list[str]:
    """Name the moments whose errors depend on this far tail, and not on the bulk of the samples."""
    if not problem.moment_names:
        return ["norm"]
    stated = tail_form.mus(problem.form).min()
    hangs = {"mean": stated <= 3 or far.excess(1 / 2) > _STILL_THERE, "variance": far.mu <= 5}
    return [name for name in problem.moment_names if hangs[name]]


def _is_steady(problem: Problem, scans: Sequence[HillScan], count: float, time: float) -> bool:
    """Whether one exponent holds all along the far tail.

    It does if mu is wrong. A shoulder, such as that of Gaussian orbitals at a nucleus, is as heavy
    on average, but its exponent changes from each shell of samples to the next.
    """
    count = max(count, _STEADY_SAMPLES)
    nested = [far_tail(scans, count / 2**halvings, time) for halvings in range(4, -1, -1)]
    if not 0.9 * count < nested[-1].size < problem.summary.points.effective_count / time / 10:
        return False
    sizes, sums = np.diff(
        [(0, 0), *((one.size, one.size * one.inverse) for one in nested)], axis=0
    ).T
    ratio = np.maximum(sums[sizes > 0] / sizes[sizes > 0] / nested[-1].inverse, 1e-9)
    deviance = 2 * sizes[sizes > 0] @ (ratio - 1 - np.log(ratio))
    return bool(significance(deviance / 4, 4) < _SIGNIFICANT)


def _exponent(
    problem: Problem, side: str, mu: float, scans: Sequence[HillScan], count: float, time: float
) -> Iterator[Finding]:
    needed = problem.summary.scope.needed
    least = max(mu - 2 * problem.form.mu_error, 1.01)
    nested = [far_tail(scans, share * count, time) for share in (1, 0.5, 0.25)]
    excess, midway, confirmation = (one.excess(1 / (least - 1)) for one in nested)
    # A light core that reaches into a weak tail makes it look steep. Half as many samples may be
    # clear of it, and they feel the higher terms less, so they have a say of their own.
    significant = excess > needed(_HEAVIER_FAR) or midway > needed(_HEAVIER_MIDWAY[len(scans)])
    far = nested[1] if midway > excess else nested[0]
    if significant and confirmation > _CONFIRMED and least - far.mu > _slack(mu):
        is_steady = _is_steady(problem, scans, count, time)
        yield Finding(
            HEAVIER_TAIL(side=side, found=far.mu, stated=mu),
            refutes=_without_variance(problem, far) if is_steady else (),
            weakens=problem.moment_names or ["norm"],
        )
    most = mu + 2 * problem.form.mu_error
    far = nested[0]
    excess, midway, confirmation = (one.excess(1 / (most - 1)) for one in nested)
    significant = excess < -_SIGNIFICANT and midway < max(excess, -_STILL_THERE)
    if significant and confirmation < -_CONFIRMED and far.mu - most > _slack(mu):
        yield Finding(STEEPER_TAIL(side=side, found=far.mu, stated=mu))


def _slack(mu: float) -> float:
    return _EXPONENT_SLACK * min(mu - 1, 1)


def _asymmetry(
    problem: Problem, scans: Sequence[HillScan], count: float, time: float
) -> Iterator[Finding]:
    def imbalance(wanted: float) -> tuple[float, float]:
        """Return the right tail's weight over the left one's among the `wanted` outermost samples,
        and the standard errors by which that ratio differs from 1."""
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
    needed = problem.summary.scope.needed(_SIGNIFICANT)
    if abs(excess) < needed or side * midway < _STILL_THERE or side * farther < _CONFIRMED:
        return
    # Only the power laws need be alike. A tail that is still far steeper belongs to the core.
    heavier_mu = far_tail([scans[int(ratio > 1)]], count, time).mu
    is_core = heavier_mu - 1 > 1.5 * (tail_form.mus(problem.form)[0] - 1)
    if is_core or max(ratio, 1 / ratio) < _RATIO_SLACK:
        return
    heavier, lighter = ("right", "left") if ratio > 1 else ("left", "right")
    yield Finding(
        ASYMMETRIC_TAILS(heavier=heavier, lighter=lighter, ratio=max(ratio, 1 / ratio)),
        refutes=problem.moment_names or ["norm"],
    )


def _abrupt_end(
    problem: Problem, side: str, sign: int, mu: float, scan: HillScan, time: float
) -> Iterator[Finding]:
    """Find a tail that follows the stated power law and then stops, as clipping leaves it.

    A tail of another shape that stops is simply bounded.
    """
    end, inner = far_tail([scan], END_SAMPLES, time), far_tail([scan], 200, time)
    # A cut steepens the samples near it too, so the power law is also sought further in.
    count = problem.summary.points.effective_count / time
    ratios = [far_tail([scan], n, time).inverse * (mu - 1) for n in (200, count / 100, count / 20)]
    was_as_stated = max(ratios[:2]) > 0.5 and max(ratios) < 1.5
    significance = end.excess(min(1 / (mu - 1), inner.inverse))
    if was_as_stated and significance < -problem.summary.scope.needed(4):
        last = problem.summary.points.inwards(sign).low[0]
        yield Finding(
            CLIPPED_TAIL(side=side, end=last),
            refutes=_without_variance(problem, FarTail(1 / (mu - 1), inner.size)),
        )
