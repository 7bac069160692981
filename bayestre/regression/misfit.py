"""Being the best setting does not make a setting good: what is said of the chosen fits."""

from dataclasses import replace

import numpy as np

from bayestre.checks.premises import Finding
from bayestre.core.chi_squared import significance
from bayestre.data.summary import USE_LIGHT
from bayestre.form.request import Request
from bayestre.regression.choice import Choice, no_setting_fits
from bayestre.support.remarks import Note, listed

# In standard normal deviations: from here on, a fit is doubted, then refused.
_DOUBTFUL, _HOPELESS = 4.0, 8.0


def judged(
    choice: Choice,
    request: Request,
    deviance: np.ndarray,
    freedom: np.ndarray,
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
    doubted = names[miss > problem.summary.scope.needed(_DOUBTFUL)].tolist()
    if not doubted:
        return choice
    finding = Finding(f"no setting fits well: {reason}.", "Look at the yx plot.", weakens=doubted)
    # A variance hangs on the far tail, which the series may meet late. A mean has no such excuse.
    if doubted != ["variance"]:
        finding = finding._replace(refutes=doubted)
    return replace(choice, findings=[finding])


def sign_remarks(choice: Choice, leading_error: np.ndarray) -> list[str]:
    """A fit that is negative far out. `leading_error` is that of each tail's c_0."""
    problem = choice.problem
    if problem.defined[2] and problem.summary.scope.variance and choice.outputs[2] <= 0:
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
    is_alone = problem.summary.scope.among == 1
    return [Note(f"{found} The truncation error allows for that.")] if is_alone else []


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
