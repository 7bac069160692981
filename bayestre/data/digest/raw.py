"""Samples that are not yet reduced, with their places in the run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayestre.data.io.pieces import concatenated
from bayestre.data.sample import Sample


@dataclass(frozen=True, eq=False)
class Raw:
    values: np.ndarray
    weights: np.ndarray | None
    #: (run, 3): the chain, the first step and the length of each run of consecutive values.
    runs: np.ndarray

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def chains(self) -> int:
        return int(self.runs[:, 0].max()) + 1

    @property
    def steps(self) -> int:
        return int((self.runs[:, 1] + self.runs[:, 2]).max())

    def shifted(self, chains: int) -> "Raw":
        return replace(self, runs=self.runs + np.array([chains, 0, 0]))

    def copy(self) -> "Raw":
        return Raw(
            self.values.copy(), None if self.weights is None else self.weights.copy(), self.runs
        )

    def cut(self, start: int, stop: int) -> "Raw":
        if start == 0 and stop >= self.count:
            return self
        chain, step, length = self.runs.T
        ends = np.cumsum(length)
        first, last = np.clip(ends - length, start, stop), np.clip(ends, start, stop)
        runs = np.column_stack([chain, step + first - (ends - length), last - first])
        weights = None if self.weights is None else self.weights[start:stop]
        return Raw(self.values[start:stop], weights, runs[last > first])

    def places(self, every: int) -> tuple[np.ndarray, np.ndarray]:
        """The chain and the step of the samples ``[::every]``."""
        chain, step, length = self.runs.T
        ends = np.cumsum(length)
        taken = np.diff(-(-ends // every), prepend=0)
        offset = np.repeat(step - (ends - length), taken)
        return np.repeat(chain, taken), offset + np.arange(0, self.count, every)

    def sample(self, notes: tuple[str, ...]) -> Sample:
        """The same values, one whole chain after another."""
        chain, step = self.places(1)
        order, lengths = np.argsort(chain, kind="stable"), np.bincount(chain)
        weights = None if self.weights is None else self.weights[order]
        sample = Sample(self.values[order], weights, lengths[lengths > 0], notes)
        is_regular = np.array_equal(step[order], sample.places(np.arange(self.count))[1])
        return sample if is_regular else replace(sample, steps=step[order])


def placed(sample: Sample, chain: int, step: int | np.ndarray) -> Raw:
    """A sample whose chains are numbered from `chain` and whose steps count from `step`."""
    lengths = sample.chain_lengths
    starts = np.cumsum(lengths) - lengths
    if sample.steps is not None:
        starts = np.union1d(starts, np.flatnonzero(np.diff(sample.steps) != 1) + 1)
    chains, steps = sample.places(starts)
    runs = np.column_stack([chain + chains, step + steps, np.diff(starts, append=sample.count)])
    return Raw(sample.values, sample.weights, runs)


def joined(pieces: Sequence[Raw]) -> Raw:
    runs = np.concatenate([piece.runs for piece in pieces])
    chain, step, length = runs.T
    goes_on = (chain[1:] == chain[:-1]) & (step[1:] == step[:-1] + length[:-1])
    starts = np.flatnonzero(np.append(True, ~goes_on))
    weights = [piece.weights for piece in pieces if piece.weights is not None]
    return Raw(
        concatenated([piece.values for piece in pieces]),
        concatenated(weights) if weights else None,
        np.column_stack([chain[starts], step[starts], np.add.reduceat(length, starts)]),
    )
