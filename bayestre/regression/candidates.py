"""The settings worth weighing, and how well each fits the tails' bin counts."""

from dataclasses import dataclass, replace

import numpy as np

from bayestre.core.chi_squared import significance
from bayestre.data.bins import Binner, TailBins
from bayestre.form import tail_form
from bayestre.regression.caution import Caution, caution_for
from bayestre.regression.choice import Request, candidate_orders, no_setting_fits
from bayestre.regression.deviance import deviances
from bayestre.regression.threshold import Orders
from bayestre.results.parts import Setting
from bayestre.support import arguments

# Thresholds in -log q, all of them edges of the bins.
_THRESHOLDS = np.append(
    [0.8, 0.9, 1, 1.25, 1.5, 1.875, 2.25, 2.75, 3.375], np.arange(4.125, 30, 0.75)
)
_SAMPLES_PER_COEFFICIENT = 3
_MISFIT_SCALE = 6.0
_WIDE_FREEDOM, _MOST_OVERDISPERSION = 24, 2.0
# In standard normal deviations: from here on, even the best fit is doubted, then refused.
_DOUBTFUL_MISFIT, _HOPELESS_MISFIT = 4.0, 8.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """One threshold. The arrays run over `orders`, which rise."""

    mlogq: tuple[float, ...]
    bins: list[TailBins]
    orders: list[Orders]
    deviance: np.ndarray
    freedom: np.ndarray
    #: The orders that may be chosen by their fit. Those above them only check on them.
    eligible: np.ndarray
    caution: Caution

    @property
    def score(self) -> np.ndarray:
        """Lower is better, and comparable between thresholds: bins inside one count as fitted."""
        return self.deviance - self.caution.credit_per_freedom * self.freedom

    @property
    def akaike_weights(self) -> np.ndarray:
        criterion = np.where(
            self.eligible, self.deviance - self.caution.cost_per_coefficient * self.freedom, np.inf
        )
        weights = np.exp((criterion.min() - criterion) / 2)
        return weights / weights.sum()

    @property
    def misfit(self) -> float:
        """How far, in standard normal deviations, the best eligible order is from fitting."""
        ratio = np.maximum(self.deviance, 0) / self.freedom
        return float(significance(ratio, self.freedom)[self.eligible].min())

    def settings(self, rejected: str | None = None) -> list[Setting]:
        return [
            Setting(
                arguments.collapsed(order),
                arguments.collapsed(self.mlogq),
                0.0,
                deviance=float(deviance),
                freedom=int(freedom),
                rejected=rejected,
            )
            for order, deviance, freedom in zip(
                self.orders, self.deviance, self.freedom, strict=True
            )
        ]


def find_candidates(binner: Binner, request: Request) -> list[Candidate]:
    problem = binner.problem
    ladder = candidate_orders(problem, request, tail_form.absorbing_order(problem.form))
    grid = [(float(level),) * len(problem.signs) for level in _THRESHOLDS]
    found, caution = [], caution_for(problem, request)
    for mlogq in grid if request.mlogq is None else [request.mlogq]:
        count = binner.tail_count(mlogq)
        orders = [n for n in ladder if count >= _SAMPLES_PER_COEFFICIENT * (max(n) + 1)]
        if len(orders) < 2:
            break
        if (bins := binner.bins(mlogq)) is None:
            continue
        orders = [
            n for n in orders if all(len(b.mass) > k + 1 for b, k in zip(bins, n, strict=True))
        ]
        if len(orders) >= 2:
            last = 1 if request.order is not None else len(orders) - 1
            eligible = np.arange(len(orders)) < last
            try:
                fits = deviances(problem, bins, orders)
            except np.linalg.LinAlgError as error:
                raise no_setting_fits(
                    "a constraint is far from the data's scale", request
                ) from error
            found.append(Candidate(mlogq, bins, orders, *fits, eligible, caution))
    if not found:
        raise no_setting_fits(
            "no threshold short of the centre leaves enough independent, distinct values in each "
            "tail to carry the order",
            request,
        )
    return _without_overdispersion(found)


def _without_overdispersion(candidates: list[Candidate]) -> list[Candidate]:
    """Scale out roughness that the highest order leaves at every wide threshold.

    That is noise which the measured correlation missed, or fine structure that no polynomial
    follows. Left in, it would count against a threshold for each bin that it holds.
    """
    ratios = [c.deviance[-1] / c.freedom[-1] for c in candidates if c.freedom[-1] >= _WIDE_FREEDOM]
    factor = np.clip(min(ratios), 1, _MOST_OVERDISPERSION) if len(ratios) > 1 else 1
    return [replace(candidate, deviance=candidate.deviance / factor) for candidate in candidates]


def plausibility(candidates: list[Candidate]) -> np.ndarray:
    """For each threshold, up to 1: how its fit compares with the best at it or further out."""
    best = np.minimum.accumulate([c.score.min() for c in candidates][::-1])[::-1]
    misfit = np.array([c.score[c.eligible].min() for c in candidates]) - best
    return np.exp((misfit.min() - misfit) / _MISFIT_SCALE)


def misfit_doubts(lead: Candidate, request: Request) -> list[str]:
    """Being the best setting does not make a setting good."""
    reason = f"the best one misses the tails' counts by {lead.misfit:.0f} standard deviations"
    if lead.misfit > _HOPELESS_MISFIT:
        raise no_setting_fits(reason, request)
    doubt = f"no setting fits well: {reason}, so the errors may be too small. Look at the yx plot."
    return [doubt] * (lead.misfit > _DOUBTFUL_MISFIT)
