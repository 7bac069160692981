"""What needs a run's samples all at hand: finding its warm-up, and weighting its twists."""

from dataclasses import replace

from bayestre.checks.warmup import warmup_steps
from bayestre.codes.description import STORED_WARMUP
from bayestre.io.remarks import POOLED_TWISTS
from bayestre.options import RunOptions
from bayestre.sample.run import Sample
from bayestre.sample.summary import sample_summary
from bayestre.sample.twists import as_twists
from bayestre.support.remarks import Kind


def settle(samples: dict[str, Sample], options: RunOptions) -> None:
    """Replace each sample in turn, so that no more than one exists twice.

    All lose the same warm-up: the longest that any of them asks for.
    """
    if options.finds_warmup:
        # Among many observables, one would show a transient by chance.
        found = (_transient(one, options, among=len(samples)) for one in samples.values())
        warmup = max(found, default=0)
        for label, sample in samples.items():
            samples[label] = without_warmup(sample, warmup)
    for label, sample in samples.items():
        samples[label] = _with_twists(sample, options)


def without_warmup(sample: Sample, steps: int) -> Sample:
    return _without(STORED_WARMUP, sample.after(steps))


def _with_twists(sample: Sample, options: RunOptions) -> Sample:
    if not options.strata:
        return sample
    shares = options.strata if isinstance(options.strata, tuple) else None
    return as_twists(_without(POOLED_TWISTS, sample), shares)


def _without(hint: Kind, sample: Sample) -> Sample:
    """The sample without advice that has now been followed."""
    return replace(sample, remarks=hint.left_out_of(sample.remarks))


def _transient(sample: Sample, options: RunOptions, among: int) -> int:
    if sample.weights is not None:
        sample = replace(sample, weights=abs(sample.weights))
    return warmup_steps(sample_summary(_with_twists(sample, options)), among)
