"""What the name of a column, or of an array's axis, says of its role in a run."""

import re

# Where several names could be the step's, the earliest here is taken.
_STEPS = (r"(mc_?)?steps?", "draw", r"iter(ation)?", "sweep", "time")
# Outermost first: each device holds chains, and each chain may hold walkers.
_WALKERS = ("device", r"chain(_?(id|index))?", r"walker(_?(id|index))?")
_ATOM = r"atom(_?(id|index))?"
_TWIST = r"twist(_?(id|index))?"
_WEIGHT = r"(.*[/_ ])?((block|log|ln)?(weights?|w)|wt|w_l)"
_LOG_WEIGHT = r"(.*[/_ ])?(log|ln)[_ ]?(weights?|w)"
_OTHER_COUNTERS = r"index|block|row|id|#"

#: How Arrow and Parquet start the name of a pandas index that has none.
PANDAS_INDEX = "__index_level_"
#: The first axis of a list of chains.
LIST_AXIS = "list entry"


def _matches(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, name, re.I) is not None


def _ranked(patterns: tuple[str, ...], names: list[str] | tuple[str, ...]) -> list[int]:
    """The positions of the names that match, in the order of the patterns."""
    return [k for pattern in patterns for k, name in enumerate(names) if _matches(pattern, name)]


def step_columns(names: list[str]) -> list[int]:
    return _ranked(_STEPS, names)


def walker_columns(names: list[str]) -> list[int]:
    """A device alone does not tell its walkers apart, so it counts only beside them."""
    return _ranked(_WALKERS, names) if _ranked(_WALKERS[1:], names) else []


def atom_columns(names: list[str]) -> list[int]:
    return _ranked((_ATOM,), names)


def twist_columns(names: list[str]) -> list[int]:
    return _ranked((_TWIST,), names)


# An axis may be named in the plural. A column "walkers" would hold their number, and not an id.


def step_axes(names: tuple[str, ...]) -> list[int]:
    return _ranked((*_STEPS, "sample"), names)


def walker_axes(names: tuple[str, ...]) -> list[int]:
    return _ranked((LIST_AXIS, *(f"{pattern}s?" for pattern in _WALKERS)), names)


def twist_axes(names: tuple[str, ...]) -> list[int]:
    return _ranked((f"{_TWIST}s?",), names)


def is_atom_axis(name: str) -> bool:
    return _matches("(atom|ion)s?", name)


def is_direction_axis(name: str) -> bool:
    return _matches("directions?|xyz|axis", name)


def is_observable_axis(name: str) -> bool:
    """Entries along such an axis are different observables, and are never pooled as chains."""
    is_other = _matches("(component|observable|state)s?", name)
    return is_other or is_atom_axis(name) or is_direction_axis(name)


def is_weight(name: str) -> bool:
    return _matches(_WEIGHT, name)


def weight_option(name: str) -> str:
    """The option that takes a column of weights of this name."""
    return "log_weights" if _matches(_LOG_WEIGHT, name) else "weights"


_COUNTER = "|".join((*_STEPS, *_WALKERS, _TWIST, _ATOM, _OTHER_COUNTERS))


def is_bookkeeping(name: str) -> bool:
    return is_weight(name) or _matches(_COUNTER, name.rpartition("/")[2])
