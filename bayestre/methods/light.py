"""Values without heavy tails: the plain mean and variance, with serial correlation allowed for."""

from bayestre.exceptions import EstimationError
from bayestre.results.assembly import Fit, assemble
from bayestre.results.estimate import Budget, ErrorParts, Estimate, Run, versions
from bayestre.results.plain import reblocked_estimates
from bayestre.results.quantity import Quantity
from bayestre.sample.summary import NO_VARIANCE_OF_BLOCKS, Summary


def light_estimate(summary: Summary, seed: int = 0) -> Estimate:
    if summary.points.effective_count <= 1:
        raise EstimationError("too few samples: one value has no error. Supply more.")
    plain = reblocked_estimates(summary)
    if plain.mean is None:
        raise EstimationError("the estimate overflows float64. Express the values in larger units.")
    no_variance = NO_VARIANCE_OF_BLOCKS if summary.is_averaged else "the variance is beyond float64"
    fit = Fit(
        summary=summary,
        mean=plain.mean,
        variance=plain.variance,
        undefined={} if plain.variance else {"variance": no_variance},
        time=plain.time,
        influence=summary.plain_influence[:, 1:],
    )
    run = Run(
        errors="analytic",
        selection="fixed",
        correlation="none" if summary.blocks is None else "auto",
        replicas=0,
        failed_replicas=0,
        seed=seed,
        device="host",
        precision="float64",
        versions=versions("numpy"),
    )
    budget = Budget(_all_sampling(plain.mean), _all_sampling(plain.variance))
    return assemble(
        Estimate, fit, norm=Quantity(1.0, 0.0), contributions={}, budget=budget, run=run
    )


def _all_sampling(moment: Quantity | None) -> ErrorParts | None:
    if moment is None:
        return None
    return ErrorParts(sampling=moment.error, truncation=0.0, exponent=0.0, plain_share=1.0)
