"""Values without heavy tails: the plain mean and variance, with serial correlation allowed for."""

import numpy as np

from bayestre.checks.run import run_remarks
from bayestre.checks.weights import weight_warnings
from bayestre.core.numerics import significance
from bayestre.exceptions import EstimationError
from bayestre.form.presets import LIGHT
from bayestre.results.assembly import reblocked_estimates, summary_fields, with_influence
from bayestre.results.estimate import Budget, ErrorParts, Estimate, Reblocked, Run
from bayestre.results.quantity import Quantity
from bayestre.sample.hill import hill_scan
from bayestre.sample.summary import NO_VARIANCE_OF_BLOCKS, Summary
from bayestre.support.remarks import Averages, Note, listed, result_fields, versions

_FEW_SAMPLES = 24
_SIGNIFICANT = 2.0


def light_estimate(summary: Summary, seed: int = 0) -> Estimate:
    if summary.points.effective_count <= 1:
        raise EstimationError("too few samples: one value has no error. Supply more.")
    plain, time = reblocked_estimates(summary)
    if plain.mean is None:
        raise EstimationError("the estimate overflows float64. Express the values in larger units.")
    # Raw rows would gain nothing where no tail is fitted.
    remarks = [text for text in run_remarks(summary, time) if not isinstance(text, Averages)]
    if summary.is_constant:
        remarks = [*summary.notes, Note(f"constant: every value is {summary.mean:.10g}.")]
    elif summary.count < _FEW_SAMPLES:
        remarks.append(
            f"{summary.count} values are too few to measure their correlation, and give only a "
            "rough error. Supply a hundred or more."
        )
    else:
        remarks += weight_warnings(summary, ["mean", "variance"][: 2 if plain.variance else 1])
        remarks += _heavy_tails(summary)
    no_variance = NO_VARIANCE_OF_BLOCKS if summary.is_averaged else "the variance is beyond float64"
    result = Estimate(
        **summary_fields(summary, time, summary.cells.moments[:, 0]),
        **result_fields(remarks),
        form=LIGHT,
        mean=plain.mean,
        variance=plain.variance,
        norm=Quantity(1.0, 0.0),
        undefined={} if plain.variance else {"variance": no_variance},
        reblocked=Reblocked(plain.mean),
        order=None,
        mlogq=None,
        centre=summary.median,
        thresholds={},
        coefficients={},
        contributions={},
        settings=(),
        budget=Budget(_all_sampling(plain.mean), _all_sampling(plain.variance)),
        run=Run(
            errors="analytic",
            selection="fixed",
            correlation="none" if summary.blocks is None else "auto",
            replicas=0,
            failed_replicas=0,
            seed=seed,
            device="host",
            precision="float64",
            versions=versions("numpy"),
        ),
    )
    return with_influence(result, summary, summary.plain_influence[:, 1:])


def _all_sampling(moment: Quantity | None) -> ErrorParts | None:
    return ErrorParts(moment.error, 0.0, 0.0, 1.0) if moment else None


def _heavy_tails(summary: Summary) -> list[str]:
    """Remark on far tails that are too heavy for plain errors.

    A tail with mu <= 3 voids the mean's error, and one with mu <= 5 the variance's.
    """
    points, found = summary.points, []
    for side, sign in (("left", -1), ("right", 1)):
        scan = hill_scan(points, sign, summary.median)
        # So far out, even an exponential tail is steeper than mu = 5.
        size = min(np.sqrt(points.count), points.count / 200)
        at = int(np.searchsorted(scan.size, size))
        if size < 10 or at >= len(scan.size) or scan.hill[at] <= 1 / 4:
            continue
        count = scan.effective_size[at] / summary.tail_time(-np.log(scan.quantile[at]), [sign])
        text, needed = f"the far {side} tail is heavy.", summary.scope.needed(_SIGNIFICANT)
        # No exponent is named: that of a tail which is no power law changes with the depth.
        advice = "Run tail-index to see whether it is a power law, and of which form."
        has_variance = summary.scope.variance and not summary.is_averaged
        if significance(2.2 * scan.hill[at], 2 * count) > needed:
            doubted = listed(["mean", "variance"][: 1 + has_variance])
            found.append(f"{text} That puts {doubted} in doubt. {advice}")
        elif has_variance and significance(4 * scan.hill[at], 2 * count) > needed:
            found.append(Note(f"{text} The variance's error may be too small. {advice}"))
    return found
