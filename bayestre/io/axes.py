"""Which axis of an array holds the steps, which the walkers and twists, and which observables.

The axes of chains and of time are the run's own, and `run_rank` is their number. Every other axis
is an extra one, along which each entry is an observable.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import roles
from bayestre.options import ReadOptions, column_number

#: So much of a coordinate is looked at.
COORDINATE_LENGTH = 1 << 20


@dataclass(frozen=True)
class StoredArray:
    """An array on disk or in memory. `read` takes one slice for each axis."""

    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Any]
    #: The axes' names. It is empty if none has one.
    dims: tuple[str, ...] = ()
    #: Whether `read` gives a Dask array.
    is_lazy: bool = False
    #: Gives the first labels along the axis of a name, or None if it has no coordinate.
    coordinate: Callable[[str], np.ndarray | None] = lambda name: None

    @property
    def is_named(self) -> bool:
        return len(set(filter(None, self.dims))) == len(self.shape)


class ExtraAxis(NamedTuple):
    name: str
    length: int
    #: Its coordinate, if it has one.
    labels: tuple[str, ...] = ()


class Axes(NamedTuple):
    #: Outermost first.
    chains: tuple[int, ...]
    time: int
    extra: tuple[int, ...]
    #: Whether the first of the `chains` counts twists.
    has_twists: bool = False

    @property
    def of_run(self) -> tuple[int, ...]:
        return (*self.chains, self.time)


def with_the_rest_extra(
    rank: int, chains: tuple[int, ...], time: int, has_twists: bool = False
) -> Axes:
    extra = tuple(axis for axis in range(rank) if axis != time and axis not in chains)
    return Axes(chains, time, extra, has_twists)


class _Named(NamedTuple):
    """An array's axes by what their names, and --time-axis, say of them."""

    time: int | None
    twists: tuple[int, ...]
    walkers: tuple[int, ...]
    unknown: tuple[int, ...]


def _named(array: StoredArray, options: ReadOptions) -> _Named:
    stated = None if options.time_axis is None else _axis(array, str(options.time_axis), "time")
    return _by_names(array.dims or ("",) * len(array.shape), stated)


@lru_cache
def _by_names(dims: tuple[str, ...], time: int | None) -> _Named:
    if time is None:
        time = next(iter(roles.step_axes(dims)), None)
    twists = tuple(axis for axis in roles.twist_axes(dims) if axis != time)[:1]
    walkers = tuple(axis for axis in roles.walker_axes(dims) if axis != time)
    unknown = tuple(
        axis
        for axis, name in enumerate(dims)
        if axis not in (time, *twists, *walkers) and not roles.is_observable_axis(name)
    )
    return _Named(time, twists, walkers, unknown)


def has_named_walkers(array: StoredArray) -> bool:
    return bool(roles.walker_axes(array.dims))


def find_axes(array: StoredArray, options: ReadOptions, run_rank: int) -> Axes:
    """The axes with `run_rank` of them for the run, as far as their names allow.

    Named axes are taken first. The rest come from the front, in the order (twist, walker, step).
    """
    rank = len(array.shape)
    if rank == 1:
        return Axes((), 0, ())
    if options.chain_axes is not None:
        return _with_stated_chains(array, options)
    named = _named(array, options)
    chains = [*named.walkers, *named.twists][: run_rank - 1]
    unknown = list(named.unknown[: run_rank - len(chains) - (named.time is not None)])
    if named.time is not None:
        time = named.time
    elif unknown:
        time = unknown.pop()
    elif named.walkers:  # the walkers of a single step
        time = named.walkers[-1]
    else:
        raise InputError(
            f"none of the axes {', '.join(array.dims)} can hold the steps. Name one 'step'."
        )
    twists = [axis for axis in named.twists if axis in chains]
    walkers = [axis for axis in chains if axis not in twists and axis != time]
    has_twists = bool(twists) or (bool(unknown) and len(unknown) + len(walkers) > 1)
    return with_the_rest_extra(rank, (*twists, *unknown, *walkers), time, has_twists)


def _with_stated_chains(array: StoredArray, options: ReadOptions) -> Axes:
    requests = str(options.chain_axes).strip("[]() ").split(",")
    stated = {_axis(array, request, "chain") for request in requests}
    named = _named(array, options)
    twists = [axis for axis in named.twists if axis in stated]
    chains = (*twists, *sorted(stated - set(twists)))
    others = [axis for axis in range(len(array.shape)) if axis not in chains]
    is_stated = options.time_axis is not None
    time = named.time if is_stated or named.time in others else (others or chains)[0]
    if time is None or time in chains:
        raise InputError(
            f"--chain-axes takes axis {time} of the shape {array.shape}, which is needed for the "
            "steps. Leave it out."
        )
    return with_the_rest_extra(len(array.shape), chains, time, bool(twists))


def run_rank_for(array: StoredArray, options: ReadOptions, index: str | None) -> int:
    """How many axes are the run's, if `index` is to choose along the others.

    An index for all axes but one means that there is a single chain.
    """
    if len(array.shape) == 1:
        return 1
    of_one, of_several = (_usual_rank(array, options, several) for several in (False, True))
    if index is None or index == "all":
        return of_one if index is None else of_several
    left = len(array.shape) - len(index.split(","))
    is_possible = left in (1, of_one, of_several) or (left in (2, 3) and options.has_twists)
    return left if is_possible else of_one


def _usual_rank(array: StoredArray, options: ReadOptions, several: bool) -> int:
    """The run's axes where no index tells. `several` says that all entries are wanted."""
    rank, named = len(array.shape), _named(array, options)
    if not any(array.dims) or len(named.unknown) == rank:
        if not options.has_twists or rank < 3 or named.time not in (None, 2):
            return 2
        # It could also be (twist, step, observable). Few runs have far more of those than steps.
        is_by_walker = array.shape[2] > 2 * array.shape[1] if several else rank == 3
        return 3 if is_by_walker else 2
    twists, unknown = named.twists, named.unknown
    if several and not options.has_twists:  # without strata, each twist can be an observable
        twists, unknown = (), tuple(sorted((*twists, *unknown)))
    if named.walkers:  # with strata, a first axis of another name holds the twists
        may_be_twists = options.has_twists and not (twists or several) and named.time is not None
        has_unknown_chains = may_be_twists and unknown[:1] == (0,)
    elif named.time is None:
        has_unknown_chains = len(unknown) > 1
    elif several:
        comes_first = bool(unknown) and unknown[0] <= len(twists) and unknown[0] < named.time
        has_unknown_chains = rank > 2 and comes_first
    else:
        has_unknown_chains = bool(unknown)
    return len(twists) + len(named.walkers) + has_unknown_chains + 1


def axes_like(array: StoredArray, leader: StoredArray, axes: Axes) -> Axes | None:
    """The axes that match those of another array of the same run, if names or shapes tell."""
    rank = len(array.shape)
    if array.is_named and leader.is_named:
        if not {leader.dims[axis] for axis in axes.of_run} <= set(array.dims):
            return None
        *chains, time = (array.dims.index(leader.dims[axis]) for axis in axes.of_run)
        return with_the_rest_extra(rank, tuple(chains), time, axes.has_twists)
    if any(array.dims):
        return None
    if array.shape == leader.shape:
        return axes
    if len(leader.shape) == 1 and array.shape[:2] == (1, *leader.shape):
        return with_the_rest_extra(rank, (), 1)
    return None


def repeated_like(array: StoredArray, leader: StoredArray, axes: Axes) -> StoredArray:
    """An array that lacks some of the run's named axes, repeated along them; any other as it is.

    That serves one weight for each twist, or for each step.
    """
    if not (array.is_named and leader.is_named):
        return array
    sizes = {leader.dims[axis]: leader.shape[axis] for axis in axes.of_run}
    if not set(array.dims) < set(sizes):
        return array
    lacking = [name for name in sizes if name not in array.dims]

    def read(where: tuple[slice, ...]) -> Any:
        own = array.read(where[len(lacking) :])
        return np.broadcast_to(own, tuple(span.stop - span.start for span in where))

    shape = (*(sizes[name] for name in lacking), *array.shape)
    return replace(array, shape=shape, read=read, dims=(*lacking, *array.dims))


def _axis(array: StoredArray, request: str, kind: str) -> int:
    rank, dims = len(array.shape), [name.casefold() for name in array.dims]
    number = column_number(request)
    if number is not None and -rank <= number < rank:
        return number % rank
    if request.strip().casefold() in filter(None, dims):
        return dims.index(request.strip().casefold())
    names = f", or one of {', '.join(array.dims)}" if any(dims) else ""
    raise InputError(
        f"an array of shape {array.shape} has no {kind} axis {request}. "
        f"Give a number from 0 to {rank - 1}{names}."
    )
