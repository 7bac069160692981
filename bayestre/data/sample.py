"""A checked sample: values, optional weights, and their places in the run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayestre.data.numbers import checked_weights, real_array, require_finite
from bayestre.exceptions import InputError

# A twist's offset is the mean of its values with this share at each end pulled in.
_WINSORISED_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite float64 values in time order, one chain after another.

    Build it with `as_sample`, which checks the input.
    """

    values: np.ndarray
    weights: np.ndarray | None
    chain_lengths: np.ndarray
    #: What reading the values gave cause to say; it is passed on to the result.
    notes: tuple[str, ...] = ()
    #: Each value's step, from 0, where that is not simply its position in its chain.
    steps: np.ndarray | None = None
    #: The steps that were dropped from the start of each chain.
    warmup: int = 0
    #: The number of values from each file, where there are several.
    file_lengths: np.ndarray | None = None
    #: Where the values are block averages: the variance within each block, if the file has it.
    spread: np.ndarray | None = None

    @property
    def count(self) -> int:
        return self.values.size

    @cached_property
    def step_count(self) -> int:
        return int(self.chain_lengths.max() if self.steps is None else self.steps.max() + 1)

    @cached_property
    def is_signed(self) -> bool:
        return self.weights is not None and bool(self.weights.min() < 0)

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
        kept = self.places(np.arange(self.count))[1] >= warmup

        def shortened(lengths: np.ndarray) -> np.ndarray:
            left = np.add.reduceat(kept, np.cumsum(lengths) - lengths, dtype=np.int64)
            return left[left > 0]

        return replace(
            self,
            values=self.values[kept],
            weights=None if self.weights is None else self.weights[kept],
            chain_lengths=shortened(self.chain_lengths),
            steps=None if self.steps is None else self.steps[kept] - warmup,
            warmup=self.warmup + warmup,
            file_lengths=None if self.file_lengths is None else shortened(self.file_lengths),
            spread=None if self.spread is None else self.spread[kept],
        )

    def stratified(self) -> "Sample":
        """Each file, or else each chain, as a twist: with equal weight, and a common middle.

        The shifts add up to zero, so the average of the twists' means stays as it is, while their
        differences leave the variance and the error.
        """
        lengths = self.chain_lengths if self.file_lengths is None else self.file_lengths
        if len(lengths) < 2:
            raise InputError("strata need several chains or files, one for each twist.")
        weights = np.ones(self.count) if self.weights is None else self.weights / self.weights.max()
        starts = np.cumsum(lengths) - lengths
        totals = np.add.reduceat(weights, starts)
        if totals.min() <= 0:
            raise InputError("a twist has no positive total weight. Leave it out.")
        tamed = [
            np.clip(one, *np.quantile(one, [_WINSORISED_SHARE, 1 - _WINSORISED_SHARE]))
            for one in np.split(self.values, starts[1:])
        ]
        middles = np.add.reduceat(weights * np.concatenate(tamed), starts) / totals
        equal = self.weights is None and np.ptp(lengths) == 0
        return replace(
            self,
            values=self.values - np.repeat(middles - middles.mean(), lengths),
            weights=None if equal else weights / np.repeat(totals, lengths),
        )


def as_sample(values: Any, weights: Any = None, *, chain_lengths: Any = None) -> Sample:
    """Check array-like input. Two axes mean (chain, draw); flat input may give `chain_lengths`."""
    if isinstance(values, Sample):
        if weights is not None:
            raise InputError("a sample read from a file has its own weights. Leave out `weights`.")
        return values
    if len(getattr(values, "columns", ())) > 1:
        raise InputError(
            f"the values are a table of {len(values.columns)} columns, which would be pooled into "
            "one number. Choose a column, or use estimate_many. If the columns are walkers, pass "
            "table.to_numpy().T."
        )
    if _is_ragged(values) or np.ma.is_masked(values):
        return _uneven_sample(values, weights)
    array = real_array(values, "values")
    if array.ndim not in (1, 2):
        raise InputError(
            f"values have shape {array.shape}, but must have one axis, or two for (chain, draw). "
            "Index the other axes, or use estimate_many for several observables."
        )
    if array.size == 0:
        raise InputError("there are no values. Pass at least one sample.")
    require_finite(array, "values")
    if chain_lengths is None:
        # A data frame of one column is a series in time, not many chains of one step.
        length = array.size if hasattr(values, "columns") else array.shape[-1]
        chain_lengths = np.full(array.size // length, length)
    flat_weights = None if weights is None else checked_weights(weights, array.shape)
    return Sample(array.reshape(-1), flat_weights, np.asarray(chain_lengths, np.int64))


def _is_ragged(values: Any) -> bool:
    """Whether this is a list of chains that differ in length, or have masked entries."""
    if not isinstance(values, list | tuple) or not values or not hasattr(values[0], "__len__"):
        return False
    if any(isinstance(chain, str | bytes) or not hasattr(chain, "__len__") for chain in values):
        return False
    if any(getattr(chain, "ndim", 1) != 1 for chain in values):
        return False
    return len(set(map(len, values))) > 1 or any(map(np.ma.is_masked, values))


def _uneven_sample(values: Any, weights: Any) -> Sample:
    if np.ma.isMaskedArray(values) and values.ndim == 1:
        values, weights = [values], None if weights is None else [weights]
    if weights is not None and (not hasattr(weights, "__len__") or len(weights) != len(values)):
        raise InputError("the weights must come in the same chains as the values.")
    chains, steps = [], []
    for number, chain in enumerate(values):
        present = ~np.ma.getmaskarray(chain)
        if present.ndim != 1:
            raise InputError("masked values must have one axis, or two for (chain, draw).")
        own = None if weights is None else np.ma.filled(weights[number], 0)
        if own is not None and np.shape(own) != present.shape:
            raise InputError(f"chain {number} has {present.size} values, but not as many weights.")
        if present.any():
            try:
                kept = np.ma.getdata(chain)[present]
                chains.append(as_sample(kept, None if own is None else own[present]))
            except InputError as error:
                raise InputError(f"chain {number}: {error}") from error
            steps.append(np.flatnonzero(present))
    if not chains:
        raise InputError("there are no values. Pass at least one sample.")
    regular = all(own[-1] == len(own) - 1 for own in steps)
    return Sample(
        np.concatenate([chain.values for chain in chains]),
        None if weights is None else np.concatenate([chain.weights for chain in chains]),
        np.array([chain.count for chain in chains]),
        steps=None if regular else np.concatenate(steps),
    )
