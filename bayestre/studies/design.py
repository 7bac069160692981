"""What a study is made of: sets of samples with their right answers, and methods to try on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayestre.results.quantity import Quantity
from bayestre.results.study import Setup
from bayestre.sample.run import Sample
from bayestre.support.remarks import Remark


class Place(NamedTuple):
    """Which set of a study is meant."""

    size: int
    number: int

    def __str__(self) -> str:
        return f"set {self.number} of {self.size:,} samples"


class Trial(NamedTuple):
    """One set, as every method gets it."""

    samples: Any
    form: Any
    #: The right answer for each moment that is judged. An exact one has no error.
    references: Mapping[str, Quantity]
    #: For the method's own random numbers.
    seed: int
    #: The number of samples, and `checksum_of` them.
    sample_count: int
    checksum: float


@dataclass(frozen=True)
class Answer:
    """What a method has found in one set. One that refuses raises `EstimationError` instead."""

    moments: Mapping[str, Quantity | None]
    remarks: Sequence[Remark] = ()
    #: The reason for each moment that is None.
    undefined: Mapping[str, str] = field(default_factory=dict)


Method = Callable[[Trial], Answer]


@dataclass(frozen=True, kw_only=True)
class Design:
    setup: Setup
    draw: Callable[[Place], Trial]
    methods: Mapping[str, Method]
    counts: Sequence[int]
    sets: int
    moments: Sequence[str]
    #: False where sending a worker its set costs less than sending it the means to draw one.
    workers_draw: bool = True
    #: What there is to say of the source and the methods.
    remarks: Sequence[Remark] = ()

    @property
    def places(self) -> list[Place]:
        """In an order that fills all sizes at the same pace."""
        return [Place(count, number) for number in range(self.sets) for count in self.counts]


def exact_references(exact: Mapping[str, float]) -> dict[str, Quantity]:
    return {name: Quantity(float(value), 0.0) for name, value in exact.items()}


def checksum_of(values: np.ndarray, weights: np.ndarray | None = None, chains: int = 1) -> float:
    """A number that tells sets apart. Unlike a hash, it survives another machine's rounding."""
    factors = np.sqrt(np.linspace(1, 1 + chains, values.size)) / values.size
    if weights is not None and weights.any():
        factors *= 2 + weights.ravel() / np.abs(weights).max()
    return float(factors @ np.abs(values.ravel()) + factors @ values.ravel() / 2)


def sample_checksum(sample: Sample) -> float:
    return checksum_of(sample.values, sample.weights, len(sample.chain_lengths))


def is_same_set(checksum: float, other: float) -> bool:
    return bool(np.isclose(checksum, other, rtol=1e-12, atol=0))
