"""`Digest`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.digest import reduction
from bayestre.digest.reduction import FAN_IN, Accumulator
from bayestre.digest.state import (
    DigestState,
    Origin,
    Part,
    as_one,
    first_repeat,
    kept_remarks,
    merged,
    pooled,
)
from bayestre.digest.storing import load_state, save_state
from bayestre.exceptions import InputError
from bayestre.io.held import is_lazy
from bayestre.sample.run import Chunk, Sample, as_chunk, as_sample
from bayestre.sample.summary import SIGNED_WEIGHTS, Summary, sample_summary
from bayestre.support.remarks import Remark

# A shorter flat update is not taken for one step of a population.
_SMALLEST_POPULATION = 8


class Digest:
    """A summary of any number of samples in bounded memory, which `estimate` takes as values.

    It needs no tail form and no centre. It keeps the extremes as they are, the other samples in
    narrow groups, and enough of their order to measure serial correlation.

    Examples
    --------
    >>> import bayestre
    >>> digest = bayestre.Digest()
    >>> for step in range(3):
    ...     digest.update([0.5, -1.0, 2.0])
    >>> digest.count
    9
    """

    #: The state with its runs joined, until the next update.
    _whole: DigestState | None

    def __init__(self) -> None:
        self.__setstate__(DigestState((), None, (), pooled([])))

    @property
    def count(self) -> int:
        """The number of samples taken in, those of zero weight included."""
        return self._stream.count + sum(run.content.count for run in self._base.runs)

    def update(self, values: Any, weights: Any = None) -> None:
        """Take in the next samples of a run, in time order. Bad input leaves the digest as it was.

        Parameters
        ----------
        values
            A number, or anything that `estimate` takes. Two axes mean (chain, draw), and continue
            the chains of the update before. Flat updates may be the steps of a population whose
            size changes.
        weights
            One for each value, in every update or in none.

        Examples
        --------
        >>> import bayestre
        >>> digest = bayestre.Digest()
        >>> digest.update([0.5, -1.0, 2.0])
        >>> digest
        <Digest of 3 samples>
        """
        if isinstance(values, Digest):
            raise InputError("update takes samples. To add a digest, use merge.")
        if _is_empty(values) and (weights is None or _is_empty(weights)):
            return  # a rank may have no walkers in some step
        sample = _opened(_with_axis(values), _with_axis(weights))
        if isinstance(sample, Digest):
            self._require_alike(sample._weighted)
            parts = [self._parts(), sample._parts()]
            self.__setstate__(_bounded(merged(parts, ["the digest", "the Dask array"])))
            return
        chunk = as_chunk(sample, 0, self._steps)
        if len(chunk.runs) == 1 and chunk.count >= _SMALLEST_POPULATION:
            chunk = replace(chunk, breaks=np.zeros(1, np.int64))
        self._add(replace(chunk, spread=None), sample.remarks)

    def merge(self, *others: "Digest") -> "Digest":
        """A new digest of this run and of other, independent ones. ``a + b`` does the same.

        Parameters
        ----------
        others
            Digests. All stay as they are.

        Returns
        -------
        Digest
            Of all their samples.

        Raises
        ------
        InputError
            If two of them hold the same samples, or only some have weights.

        Examples
        --------
        >>> import bayestre
        >>> digest = bayestre.Digest()
        >>> digest.update([0.5, -1.0, 2.0])
        >>> other = bayestre.Digest()
        >>> other.update([3.0, 4.0])
        >>> digest.merge(other).count
        5
        """
        for other in others:
            if not isinstance(other, Digest):
                raise InputError(
                    f"merge takes digests, not a {type(other).__name__}. "
                    "Use update for samples, and merge(*digests) for a list."
                )
        states = [digest._parts() for digest in (self, *others)]
        names = [f"digest {number + 1}" for number in range(len(states))]
        return from_state(_bounded(merged(states, names)))

    def __add__(self, other: "Digest") -> "Digest":
        return self.merge(other) if isinstance(other, Digest) else NotImplemented

    def __radd__(self, other: int) -> "Digest":
        # `sum` starts from 0.
        return self.merge() if isinstance(other, int) and other == 0 else NotImplemented

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, whole or not at all. Updates may go on, here or after `load`.

        Parameters
        ----------
        path
            A digest that is there is replaced, so that it can serve as a checkpoint. Any other
            file is refused.

        Examples
        --------
        >>> import bayestre
        >>> digest = bayestre.Digest()
        >>> digest.update([0.5, -1.0, 2.0])
        >>> digest.save("run.h5")
        """
        save_state(self.__getstate__(), path)

    @classmethod
    def load(cls, path: PathLike) -> "Digest":
        """Open a saved digest, and check that it is whole.

        Parameters
        ----------
        path
            A file that `save` or ``bayestre digest`` wrote.

        Returns
        -------
        Digest
            It takes further updates.

        Examples
        --------
        >>> import bayestre
        >>> digest = bayestre.Digest()
        >>> digest.update([0.5, -1.0, 2.0])
        >>> digest.save("run.h5")
        >>> bayestre.Digest.load("run.h5").count
        3
        """
        return from_state(load_state(path))

    def __repr__(self) -> str:
        return f"<Digest of {self.count:,} {'weighted ' * self._weighted}samples>"

    def __getstate__(self) -> DigestState:
        if self._whole is None:
            parts = self._parts()
            self._whole = replace(parts, runs=as_one(parts.runs))
        return self._whole

    def __setstate__(self, state: DigestState) -> None:
        #: Finished runs. The one that updates continue is in `_stream`.
        self._base, self._stream, self._steps = state, Accumulator(), 0
        self._origin = state.origin
        self._whole = None
        if state.origin is not None:
            content = state.runs[0].content
            self._stream.add(content)
            self._base, self._steps = replace(state, runs=(), origin=None), content.steps

    @property
    def _remarks(self) -> tuple[Remark, ...]:
        return self._base.remarks

    @property
    def _weighted(self) -> bool:
        return bool(self._base.weighted)

    def _parts(self) -> DigestState:
        """The state with its runs still apart."""
        base, origin = self._base, self._origin
        if origin is None:
            return base
        if self._whole is not None and not base.runs:
            return self._whole
        return replace(
            base,
            runs=(*base.runs, Part(origin.fingerprint, self._stream.content())),
            marks=pooled([base.marks, origin.marks]),
            origin=None if base.runs else origin,
        )

    def _with_remarks(self, remarks: Sequence[Remark]) -> "Digest":
        state = self.__getstate__()
        return from_state(replace(state, remarks=kept_remarks([*remarks, *state.remarks])))

    def _overlaps(self, other: "Digest") -> bool:
        return first_repeat([self._parts().marks, other._parts().marks]) is not None

    def _require_alike(self, weighted: bool) -> None:
        if self._base.weighted not in (None, weighted):
            raise InputError(
                f"these samples have {'' if weighted else 'no '}weights, unlike the digest's "
                "earlier ones. Give weights for all the samples or for none."
            )

    def _add(self, chunk: Chunk, remarks: tuple[Remark, ...]) -> None:
        if chunk.weights is not None and chunk.weights.min() < 0:
            raise InputError(SIGNED_WEIGHTS)
        weighted = chunk.weights is not None
        self._require_alike(weighted)
        if remarks or self._base.weighted is None:
            remarks = kept_remarks(self._base.remarks + remarks)
            self._base = replace(self._base, weighted=weighted, remarks=remarks)
        self._origin = (self._origin or Origin()).after(chunk)
        self._steps, self._whole = max(self._steps, chunk.steps), None
        self._stream.add(chunk)


def from_state(state: DigestState) -> Digest:
    digest = Digest()
    digest.__setstate__(state)
    return digest


def digest_summary(digest: Digest, *, time_order: bool = True) -> Summary:
    state = digest.__getstate__()
    if not state.runs:
        raise InputError("the digest is empty. Give it samples with update.")
    content = state.runs[0].content
    if isinstance(content, Chunk):
        return sample_summary(content.sample(state.remarks), time_order=time_order)
    return content.summary(time_order, state.remarks)


def _bounded(state: DigestState) -> DigestState:
    """Join the state's runs only once they take too much room.

    Runs that are joined all at once give the same result in any order of merging.
    """
    room = sum(min(max(run.content.count, 1 << 12), reduction.MOST_RAW) for run in state.runs)
    too_many = room > 2 * FAN_IN * reduction.MOST_RAW
    return replace(state, runs=as_one(state.runs)) if too_many else state


def _opened(values: Any, weights: Any) -> "Sample | Digest":
    """The samples of one update, or their digest if they are not in memory."""
    arrays = [values] if weights is None else [values, weights]
    if all(type(one) is np.ndarray and one.ndim < 3 and one.dtype.kind == "f" for one in arrays):
        return as_sample(values, weights)  # a simulation calls this at every step
    from bayestre.run.opening import open_run  # a run can be a digest, so it is built on this file

    with open_run(values, weights) as run:
        found = run.observable()
        return found._with_remarks(run.remarks) if isinstance(found, Digest) else found


def _is_empty(data: Any) -> bool:
    if is_lazy(data):  # its length may not be known yet
        return False
    return (isinstance(data, list | tuple) and not data) or 0 in getattr(data, "shape", ())


def _with_axis(data: Any) -> Any:
    is_number = isinstance(data, int | float) or getattr(data, "ndim", None) == 0
    return np.reshape(data, 1) if is_number else data
