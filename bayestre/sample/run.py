"""A checked run of samples in time order: whole as a `Sample`, or in a stream of `Chunk`s."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from bayestre.exceptions import InputError
from bayestre.sample.arrays import (
    real_array,
    require_finite,
    require_some_positive,
    require_weight_shape,
)
from bayestre.support.remarks import Caller, Remark, worded

# Fewer steps do not show how the size of a population changes.
_FEWEST_STEPS = 6
#: The kind of the remark by which samples and digests know that they hold block averages.
AVERAGED_ROWS = "averaged-rows"


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite float64 values in time order, one chain after another.

    `bayestre.read` builds it from any source.
    """

    values: np.ndarray
    weights: np.ndarray | None
    chain_lengths: np.ndarray
    #: What reading the values gave cause to say; it is passed on to the result.
    remarks: tuple[Remark, ...] = ()
    #: Each value's step, from 0, where that is not simply its position in its chain.
    steps: np.ndarray | None = None
    #: The steps that were dropped from the start of each chain.
    warmup: int = 0
    #: Of the run's steps, one in so many was kept.
    thin: int = 1
    #: The number of values in each twist that the source states; or else in each of several files.
    file_lengths: np.ndarray | None = None
    #: Where the values are block averages: the variance within each block, if the file has it.
    spread: np.ndarray | None = None
    #: The number of values of each twist, once the weights give each twist its share.
    twist_lengths: np.ndarray | None = None

    @property
    def count(self) -> int:
        return self.values.size

    @cached_property
    def step_count(self) -> int:
        return int(self.chain_lengths.max() if self.steps is None else self.steps.max() + 1)

    @cached_property
    def is_signed(self) -> bool:
        return self.weights is not None and bool(self.weights.min() < 0)

    @property
    def is_averaged(self) -> bool:
        return any(remark.kind == AVERAGED_ROWS for remark in self.remarks)

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences of the `remarks`, warnings included."""
        return tuple(worded(remark, Caller("read")).text for remark in self.remarks)

    def places(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chain and the step of the values at these positions."""
        ends = np.cumsum(self.chain_lengths)
        chain = np.searchsorted(ends, index, side="right")
        if self.steps is not None:
            return chain, self.steps[index]
        return chain, index - (ends - self.chain_lengths)[chain]

    def after(self, warmup: int) -> "Sample":
        """The same run without its first steps."""
        if warmup == 0:
            return self
        if warmup >= self.step_count:
            raise InputError(
                f"a warm-up of {warmup} steps leaves nothing of the run's {self.step_count}. "
                "Lower it."
            )
        later = self.taken(self.places(np.arange(self.count))[1] >= warmup)
        steps = None if later.steps is None else later.steps - warmup
        return replace(later, steps=steps, warmup=self.warmup + warmup * self.thin)

    def taken(self, kept: np.ndarray) -> "Sample":
        """The values that are `kept`. A gap within a chain shows only if there are `steps`."""

        def shortened(lengths: np.ndarray) -> np.ndarray:
            left = np.add.reduceat(kept, np.cumsum(lengths) - lengths, dtype=np.int64)
            return left[left > 0]

        return replace(
            self,
            values=self.values[kept],
            weights=None if self.weights is None else self.weights[kept],
            chain_lengths=shortened(self.chain_lengths),
            steps=None if self.steps is None else self.steps[kept],
            file_lengths=None if self.file_lengths is None else shortened(self.file_lengths),
            spread=None if self.spread is None else self.spread[kept],
            twist_lengths=None if self.twist_lengths is None else shortened(self.twist_lengths),
        )


def as_sample(values: Any, weights: Any = None) -> Sample:
    """Check a plain array of one axis, or of (chain, draw). Containers go through `open_run`."""
    array = real_array(values, "values")
    require_finite(array, "values")
    chain_lengths = np.full(array.size // array.shape[-1], array.shape[-1])
    if weights is not None:
        weights = real_array(weights, "weights")
        require_weight_shape(weights.shape, array.shape)
        require_finite(weights, "weights")
        require_some_positive(weights)
    return Sample(
        array.reshape(-1), None if weights is None else weights.reshape(-1), chain_lengths
    )


@dataclass(frozen=True, eq=False)
class Chunk:
    """Part of a run, in the order in which it was read or fed, with each value's place in time."""

    values: np.ndarray
    weights: np.ndarray | None
    #: (run, 3): the chain, the first step and the length of each run of consecutive values.
    runs: np.ndarray
    #: In flat values, the positions at which a step of a whole population may start.
    breaks: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    #: As in `Sample`. A cut leaves it out, since digests have no use for it.
    spread: np.ndarray | None = None

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def chains(self) -> int:
        return int(self.runs[:, 0].max()) + 1

    @property
    def steps(self) -> int:
        return int((self.runs[:, 1] + self.runs[:, 2]).max())

    @property
    def is_population(self) -> bool:
        """Whether the breaks part the steps of a DMC run, whose size changes a little each time."""
        sizes = np.diff(self.breaks)
        if len(self.runs) > 1 or len(sizes) < _FEWEST_STEPS:
            return False
        changes = np.abs(np.diff(sizes))
        # Equal pieces of one chain differ by one value at most, and arbitrary ones by far more.
        return bool(
            np.ptp(sizes) > 1 and np.any(changes[1:-1]) and changes.mean() < sizes.mean() / 4
        )

    def shifted(self, chains: int) -> "Chunk":
        return replace(self, runs=self.runs + np.array([chains, 0, 0]))

    def copy(self) -> "Chunk":
        weights = None if self.weights is None else self.weights.copy()
        return replace(self, values=self.values.copy(), weights=weights)

    def cut(self, start: int, stop: int) -> "Chunk":
        if start == 0 and stop >= self.count:
            return self
        chain, step, length = self.runs.T
        ends = np.cumsum(length)
        first, last = np.clip(ends - length, start, stop), np.clip(ends, start, stop)
        runs = np.column_stack([chain, step + first - (ends - length), last - first])
        weights = None if self.weights is None else self.weights[start:stop]
        breaks = self.breaks[(self.breaks >= start) & (self.breaks < stop)] - start
        return Chunk(self.values[start:stop], weights, runs[last > first], breaks)

    def checked(self) -> "Chunk":
        """The same finite numbers as real ones. Imaginary parts beyond rounding are refused."""
        weights = None if self.weights is None else real_array(self.weights, "weights")
        if weights is not None:
            require_some_positive(weights)
        return replace(self, values=real_array(self.values, "values"), weights=weights)

    def taken(self, kept: np.ndarray) -> "Chunk":
        """The values that are `kept`. Each stays at its step, so the others leave gaps."""
        chain, step, length = self.runs.T
        starts = np.cumsum(length) - length
        edges = np.union1d(starts, np.flatnonzero(kept[1:] != kept[:-1]) + 1)
        owner = np.searchsorted(starts, edges, side="right") - 1
        runs = np.column_stack(
            [chain[owner], step[owner] + edges - starts[owner], np.diff(edges, append=self.count)]
        )
        weights, spread = (None if a is None else a[kept] for a in (self.weights, self.spread))
        return Chunk(self.values[kept], weights, runs[kept[edges]], spread=spread)

    def places(self, every: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The chain and the step of the samples ``[::every]``."""
        chain, step, length = self.runs.T
        ends = np.cumsum(length)
        taken = np.diff(-(-ends // every), prepend=0)
        offset = np.repeat(step - (ends - length), taken)
        return np.repeat(chain, taken), offset + np.arange(0, self.count, every)

    def population_places(self) -> tuple[np.ndarray, np.ndarray]:
        """For a population: each sample's position within its step, and the number of that step."""
        starts = np.union1d([0], self.breaks)
        step = np.repeat(np.arange(len(starts)), np.diff(starts, append=self.count))
        return np.arange(self.count) - starts[step], step

    def chain_after_chain(self) -> "Chunk":
        """The same values at the same places, with those of each chain together."""
        chain, _, length = self.runs.T
        if np.all(np.diff(chain) >= 0):
            return self
        order = np.argsort(chain, kind="stable")
        starts = (np.cumsum(length) - length)[order]
        index = steps_of(np.column_stack([chain[order], starts, length[order]]))
        weights, spread = (None if a is None else a[index] for a in (self.weights, self.spread))
        return joined([Chunk(self.values[index], weights, self.runs[order], spread=spread)])

    def sample(self, remarks: Iterable[Remark] = ()) -> Sample:
        """The same values, one whole chain after another."""
        if self.is_population:
            return self._population_sample(tuple(remarks))
        ordered = self.chain_after_chain()
        chain, first_step, length = ordered.runs.T
        lengths = np.add.reduceat(length, np.flatnonzero(np.diff(chain, prepend=-1)))
        has_gaps = len(lengths) < len(length) or first_step.any()
        steps = steps_of(ordered.runs) if has_gaps else None
        return Sample(
            ordered.values, ordered.weights, lengths, tuple(remarks), steps, spread=ordered.spread
        )

    def _population_sample(self, remarks: tuple[Remark, ...]) -> Sample:
        chain, step = self.population_places()
        order, lengths = np.argsort(chain, kind="stable"), np.bincount(chain)
        weights, spread = (None if a is None else a[order] for a in (self.weights, self.spread))
        sample = Sample(self.values[order], weights, lengths, remarks, spread=spread)
        is_regular = np.array_equal(step[order], sample.places(np.arange(self.count))[1])
        return sample if is_regular else replace(sample, steps=step[order])


def runs_of(chains: np.ndarray, lengths: np.ndarray, steps: np.ndarray | None) -> np.ndarray:
    """`Chunk.runs` for these chains, one after another. Without `steps`, each starts at 0."""
    starts = np.cumsum(lengths) - lengths
    if steps is None:
        return np.column_stack([chains, 0 * starts, lengths])
    every = np.union1d(starts, np.flatnonzero(np.diff(steps) != 1) + 1)
    owner = np.searchsorted(starts, every, side="right") - 1
    return np.column_stack([chains[owner], steps[every], np.diff(every, append=len(steps))])


def steps_of(runs: np.ndarray) -> np.ndarray:
    """The step of each value in these `Chunk.runs`."""
    _, first_step, length = runs.T
    steps = np.arange(length.sum())
    steps += np.repeat(first_step - (np.cumsum(length) - length), length)
    return steps


def as_chunk(sample: Sample, chain: int = 0, step: int = 0) -> Chunk:
    """A sample whose chains are numbered from `chain`, and whose steps count from `step`."""
    runs = runs_of(np.arange(len(sample.chain_lengths)), sample.chain_lengths, sample.steps)
    return Chunk(
        sample.values, sample.weights, runs + np.array([chain, step, 0]), spread=sample.spread
    )


def joined(chunks: Sequence[Chunk]) -> Chunk:
    """Consecutive chunks as one. A run that goes on in the next chunk becomes a single run."""

    def whole(name: str) -> Any:
        parts = [getattr(chunk, name) for chunk in chunks]
        if any(part is None for part in parts):
            return None
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    if len(chunks) == 1 and len(chunks[0].runs) < 2:
        return chunks[0]
    chain, step, length = whole("runs").T
    goes_on = (chain[1:] == chain[:-1]) & (step[1:] == step[:-1] + length[:-1])
    starts = np.flatnonzero(np.append(True, ~goes_on))[: len(chain)]
    runs = np.column_stack([chain[starts], step[starts], np.add.reduceat(length, starts)])
    offsets = accumulate((chunk.count for chunk in chunks), initial=0)
    breaks = np.concatenate([one.breaks + at for one, at in zip(chunks, offsets, strict=False)])
    return Chunk(whole("values"), whole("weights"), runs, breaks, whole("spread"))
