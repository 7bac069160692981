"""Sets that are drawn anew: from a distribution's text, or by the user's own function."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.form import synthetic
from bayestre.run.opening import open_run
from bayestre.sample.run import Sample
from bayestre.studies.design import Place, Trial, checksum_of, exact_references, sample_checksum

Sampler = Callable[[np.random.Generator, int], Any]


def distribution_of(source: Any) -> synthetic.Distribution | None:
    """The distribution that the source spells, unless it is a file's name or no text at all."""
    if not isinstance(source, str) or source == "-" or os.path.lexists(source):
        return None
    try:
        return synthetic.parse(source)
    except synthetic.Unreadable as error:
        raise InputError(f"there is no file {source}; and {error}") from error


def require_sampler(sampler: Sampler) -> None:
    try:
        inspect.signature(sampler).bind(None, None)
    except ValueError:  # a function written in C need not tell its signature
        return
    except TypeError as error:
        raise InputError(
            "a sampler is called with a NumPy generator and a count, which this one cannot take "
            f"({error}). Write it as in lambda rng, count: rng.standard_t(3, count)."
        ) from None


def is_weighted_pair(given: Any) -> bool:
    """Whether this is (values, weights). Several chains come as a list."""
    is_pair = isinstance(given, tuple) and len(given) == 2
    return is_pair and not isinstance(given[1], str | os.PathLike)


def trial_of(
    drawn: Any, form: Any, exact: Mapping[str, float], seed: int, /, **reading: Any
) -> Trial:
    """From anything that `estimate` takes, or that and its weights. It is read only once."""
    if is_weighted_pair(drawn):
        drawn, weights = drawn
        if weights is not None and reading.get("weights") is not None:
            raise InputError("weights come with the values, and as a keyword too. Drop the latter.")
        reading = reading if weights is None else reading | {"weights": weights}
    with open_run(drawn, **reading) as run:
        samples = run.observable()
        if isinstance(samples, Sample):
            checksum = sample_checksum(samples)
        else:
            points = run.summarised(samples).points
            checksum = checksum_of(points.value, points.mass)
    return Trial(samples, form, exact_references(exact), seed, samples.count, checksum)


@dataclass(frozen=True)
class Drawing:
    """Each set has a generator of its own, so it is the same whoever draws it, and whenever."""

    sampler: Sampler
    form: Any
    exact: Mapping[str, float]
    seed: int
    #: The keywords of `open_run`.
    reading: Mapping[str, Any]

    def __call__(self, place: Place) -> Trial:
        drawn = self.sampler(np.random.default_rng([self.seed, *place]), place.size)
        if drawn is None:
            raise InputError("the sampler returned nothing. Return values, or (values, weights).")
        try:
            return trial_of(drawn, self.form, self.exact, self.seed + place.number, **self.reading)
        except InputError as error:
            raise InputError(f"in {place}: {error}") from error
