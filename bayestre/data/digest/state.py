"""All that a digest knows, in the form in which it is merged, pickled and saved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestre.data.digest.accumulator import Content, side_by_side
from bayestre.data.digest.origins import Origin, first_repeat, pooled
from bayestre.exceptions import InputError
from bayestre.support.remarks import LostRows

_MOST_NOTES = 16
_MORE_NOTES = "there were more doubts about the files than a digest keeps. Inspect them singly."


class Run(NamedTuple):
    """Samples that are independent of a digest's others."""

    #: Runs are joined in order of this, so that the order of merging does not matter.
    key: int
    content: Content


@dataclass(frozen=True, eq=False)
class State:
    runs: tuple[Run, ...]
    #: None until there are samples.
    weighted: bool | None
    notes: tuple[str, ...]
    marks: np.ndarray
    #: Where the digest is one run that further updates continue.
    origin: Origin | None = None


def as_one(runs: Sequence[Run]) -> tuple[Run, ...]:
    if len(runs) < 2:
        return tuple(runs)
    ordered = sorted(runs, key=lambda run: run.key)
    return (Run(ordered[0].key, side_by_side(run.content for run in ordered)),)


def kept_notes(notes: Iterable[str]) -> tuple[str, ...]:
    distinct = [note for note in dict.fromkeys(notes) if note != _MORE_NOTES]
    # Lost rows can bias the result, so notes on them are the last to go.
    distinct.sort(key=lambda note: not isinstance(note, LostRows))
    return (*distinct[:_MOST_NOTES], *[_MORE_NOTES] * (len(distinct) >= _MOST_NOTES))


def merged(states: Sequence[State], names: Sequence[str]) -> State:
    """The union of `states`, whose `names` serve the error messages."""
    kinds = {state.weighted: name for state, name in zip(states, names, strict=True)}
    if True in kinds and False in kinds:
        raise InputError(
            f"{kinds[True]} has weights, but {kinds[False]} has none. "
            "Give weights for all the samples or for none."
        )
    if repeat := first_repeat([state.marks for state in states]):
        raise InputError(
            f"the same samples are given twice, in {names[repeat[0]]} and in {names[repeat[1]]}, "
            "which would make the errors too small. Leave out the duplicate: a copy, an earlier "
            "checkpoint, a part that is merged already, or a run with the same seed."
        )
    return State(
        tuple(run for state in states for run in state.runs),
        next((kind for kind in kinds if kind is not None), None),
        kept_notes(note for state in states for note in state.notes),
        pooled(state.marks for state in states),
    )
