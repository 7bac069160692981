"""Being the best setting does not make a setting good: what is said of the chosen fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestre.core.chi_squared import significance
from bayestre.core.integrals import survival
from bayestre.data.bins import TailBins
from bayestre.data.summary import USE_LIGHT
from bayestre.form import tail_form
from bayestre.form.request import Request
from bayestre.regression.choice import Choice, no_setting_fits
from bayestre.support.remarks import Note, listed

# In standard normal deviations: from here on, a fit is doubted, then refused.
_DOUBTFUL, _HOPELESS = 4.0, 8.0
_FAR_MISS = 3.0
_FAR_COUNT = 100


def judged(
    choice: Choice,
    request: Request,
    deviance: np.ndarray,
    freedom: np.ndarray,
    bins: Sequence[TailBins],
) -> Choice:
    """Add the remarks on how well the chosen fits meet the counts, or refuse them."""
    problem = choice.problem
    with np.errstate(invalid="ignore", divide="ignore"):
        misses = significance(np.maximum(deviance, 0) / freedom, freedom)
    shares = choice.shares[..., problem.defined]
    shares = shares[..., 1:] if problem.moment_names else shares
    # The plain moment assumes no form, so its share counts as a perfect fit.
    miss = np.tensordot(np.nan_to_num(misses), shares, 2)
    reason = f"the best ones miss the tails' counts by {miss.max():.0f} standard deviations"
    if miss.min() > _HOPELESS:
        raise no_setting_fits(reason, request)
    names = np.array(problem.moment_names or ["norm"])
    remarks = _far_counts(choice, bins)
    if np.any(miss > _DOUBTFUL):
        remarks.append(
            f"no setting fits well: {reason}. That puts {listed(names[miss > _DOUBTFUL])} in "
            "doubt. Look at the yx plot."
        )
    return replace(choice, remarks=remarks)


def _far_counts(choice: Choice, bins: Sequence[TailBins]) -> list[str]:
    """A miss among the outermost samples, which weigh little in the fit."""
    problem, plan = choice.problem, choice.leading.plan
    amplitudes = choice.leading.amplitudes[0, 0]
    notes: list[str] = []
    for tail, side in enumerate(tail_form.tails(problem.form)):
        far = bins[tail].beyond(choice.leading.mlogq[0, tail])
        count, mass = np.cumsum(far.counts), np.cumsum(far.mass)
        log_ratio = far.log_edge - plan.log_reference[0, tail]
        ratio = survival(plan.exponents[0, tail], log_ratio) @ amplitudes[tail] / mass
        # A fit that is negative out there is remarked on by its coefficients.
        judge = (count < _FAR_COUNT) & (ratio > 0)
        if not judge.any():
            continue
        ratio = np.where(judge, ratio, 1)
        miss = np.sqrt(2 * count * np.maximum(ratio - 1 - np.log(ratio), 0))
        worst = int(miss.argmax())
        if miss[worst] > _FAR_MISS:
            distance = problem.signs[tail] * problem.scale * np.exp(far.log_edge[worst])
            notes.append(
                Note(
                    f"the far {side} tail, beyond {problem.centre + distance:.4g}, holds "
                    f"{1 / ratio[worst]:.2g} times the samples that the fit expects, a miss of "
                    f"{miss[worst]:.1f} standard errors. So few samples weigh little in "
                    f"{listed(problem.moment_names or ['norm'])}; see whether more of them bear "
                    "it out."
                )
            )
    return notes


def sign_remarks(choice: Choice, leading_error: np.ndarray) -> list[str]:
    """A fit that is negative far out. `leading_error` is that of each tail's c_0."""
    problem = choice.problem
    if problem.defined[2] and choice.outputs[2] <= 0:
        return [
            "the fitted density turns negative far out, and so does the variance, which is "
            f"therefore wrong. Check mu with tail-index, or raise mlogq. {USE_LIGHT}"
        ]
    if np.all(choice.leading.solution.coefficients[0, 0, :, 0] > -4 * leading_error):
        return []
    found = "the fitted density turns negative far out, so a tail falls faster than the form says."
    touched = [
        name for power, name in enumerate(problem.moment_names, 1) if not choice.truncation[power]
    ]
    if touched:
        return [f"{found} That puts {listed(touched)} in doubt. Check mu, or raise mlogq."]
    return [Note(f"{found} The truncation error allows for that.")]


def rounding_warnings(choice: Choice) -> list[str]:
    """The fit is pinned at the threshold, so a tie there that outweighs the noise biases it."""
    problem, points = choice.problem, choice.problem.summary.points
    for sign, mlogq in zip(problem.signs, choice.leading.mlogq[0], strict=True):
        tail = points.inwards(sign)[: points.tail_size(sign, mlogq)]
        edge = tail.high[-1]
        tied = points.size[(points.low == edge) & (points.high == edge)].sum()
        if tied <= 4 * np.sqrt(tail.count):
            continue
        if tied > 4 * np.sqrt(tail.count * problem.summary.tail_time(mlogq, [sign])):
            return [
                f"the values are coarsely rounded: about {tied:.0f} samples equal the threshold, "
                f"{edge:.6g}, which can bias every estimate by more than its error. Store more "
                f"digits. {USE_LIGHT}"
            ]
    return []
