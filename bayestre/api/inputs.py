"""From whatever a verb is given as its values, to a summary; with the form, to a problem."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestre.checks.run import transient_steps
from bayestre.digest.digest import Digest, digest_summary
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.form.tail_form import FixedSetting, fixed_setting
from bayestre.options import CORRELATIONS
from bayestre.sample.arrays import from_logarithms, is_lazy
from bayestre.sample.run import Sample, as_sample
from bayestre.sample.summary import Problem, Summary, sample_summary
from bayestre.sample.twists import as_twists, twist_sample
from bayestre.support import arguments
from bayestre.support.remarks import WarmupHint

# A transient may outlast its first estimate, so what is left is looked at again.
_WARMUP_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class SampleOptions:
    """The keywords that say how the samples are to be taken, checked."""

    correlation: str = "auto"
    warmup: int | str = 0
    #: True, or the twists' weights.
    strata: Any = False
    log_weights: Any = None

    def __post_init__(self) -> None:
        arguments.choice(self.correlation, "correlation", CORRELATIONS)
        if not (isinstance(self.warmup, str) and self.warmup == "auto"):
            steps = arguments.integer(self.warmup, "warmup, unless 'auto',", 0)
            object.__setattr__(self, "warmup", steps)
        if np.ndim(self.strata) == 1:
            shares = tuple(arguments.real(one, "a weight of strata") for one in self.strata)
            if len(shares) < 2 or min(shares) <= 0:
                raise InputError("the weights of strata must be positive, one for each twist.")
            object.__setattr__(self, "strata", shares)
        elif np.ndim(self.strata) or self.strata not in (True, False):
            raise InputError(
                f"strata must be True, False or the twists' weights, not {self.strata!r}."
            )

    def sample(self, values: Any, weights: Any) -> Sample:
        return twist_sample(values, weights) if self.strata else as_sample(values, weights)

    def _with_twists(self, sample: Sample) -> Sample:
        shares = self.strata if isinstance(self.strata, tuple) else None
        return as_twists(sample, shares) if self.strata else sample

    def weights(self, given: Any) -> Any:
        if self.log_weights is None:
            return given
        if given is not None:
            raise InputError("give either weights or log_weights, not both.")
        return from_logarithms(self.log_weights)

    def applied(self, sample: Sample) -> Sample:
        """The sample without its warm-up, and with its twists weighted."""
        return self.without_steps(sample, self.steps_to_drop([sample]))

    def without_steps(self, sample: Sample, warmup: int) -> Sample:
        """The same, for a `warmup` that has been found already."""
        if self.warmup != 0:
            notes = tuple(note for note in sample.notes if not isinstance(note, WarmupHint))
            sample = replace(sample.after(warmup), notes=notes)
        return self._with_twists(sample)

    def steps_to_drop(self, samples: list[Sample]) -> int:
        """For observables of one run: the longest warm-up that any of them asks for."""
        if not isinstance(self.warmup, str):
            return self.warmup
        # Among many observables, one would show a transient by chance.
        return max((self._transient(sample, len(samples)) for sample in samples), default=0)

    def _transient(self, sample: Sample, among: int) -> int:
        if sample.weights is not None:
            sample = replace(sample, weights=abs(sample.weights))
        sample, dropped = self._with_twists(sample), 0
        for _ in range(_WARMUP_ROUNDS):
            more = transient_steps(sample_summary(sample.after(dropped)), among)
            more = min(more, sample.step_count // 2 - dropped)
            if more <= 0:
                break
            dropped += more
        return dropped


def as_source(values: Any, weights: Any, preparation: SampleOptions) -> Sample | Digest:
    """A checked sample, or a digest of what is not in memory. It is not yet prepared."""
    weights = preparation.weights(weights)
    if isinstance(values, list | tuple) and values and isinstance(values[0], Digest):
        values = values[0].merge(*values[1:])
    if not (isinstance(values, Digest) or is_lazy(values) or is_lazy(weights)):
        return preparation.sample(values, weights)
    if preparation.warmup != 0 or preparation.strata:
        raise InputError(
            "dropping a warm-up and forming strata need the samples in memory, not a digest or a "
            "Dask array. Cut the warm-up off before digesting, and estimate each twist by itself."
        )
    if not isinstance(values, Digest):
        digest = Digest()
        digest.update(values, weights)
        return digest
    if weights is not None:
        raise InputError("a digest has its own weights. Leave out `weights`.")
    return values


def summarised(source: Sample | Digest, preparation: SampleOptions) -> Summary:
    time_order = preparation.correlation == "auto"
    if isinstance(source, Digest):
        return digest_summary(source, time_order=time_order)
    return sample_summary(source, time_order=time_order)


def as_summary(values: Any, weights: Any, preparation: SampleOptions) -> Summary:
    source = as_source(values, weights, preparation)
    if isinstance(source, Sample):
        source = preparation.applied(source)
    return summarised(source, preparation)


def as_problem(
    values: Any, form: Any, weights: Any, order: Any, mlogq: Any, preparation: SampleOptions
) -> tuple[Problem, FixedSetting]:
    """The arguments that the fitting verbs share, checked, cheapest first."""
    form = tail_form.as_form(form)
    request = fixed_setting(form, order, mlogq)
    return Problem(as_summary(values, weights, preparation), form), request
