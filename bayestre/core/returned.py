"""What the core's public functions return."""

from enum import IntEnum
from typing import Any, NamedTuple, Self

import jax


class Status(IntEnum):
    """Why a fit is NaN.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> forces[0] = float("nan")
    >>> bayestre.core.Status(int(bayestre.core.fit(forces, "hellmann-feynman").status)).name
    'BAD_INPUT'
    """

    OK = 0
    #: A value or a weight is not finite or not real, a weight is negative, or all are zero.
    BAD_INPUT = 1
    #: A threshold lies at or past the centre. Raise mlogq.
    PAST_CENTRE = 2
    #: A tail's points do not determine that many coefficients. Lower the order or mlogq.
    SINGULAR = 3
    #: No order and threshold fit the tails. `bayestre.estimate` says why.
    NO_FIT = 4
    #: The values lie so far from zero that their precision ties them. Subtract a typical one.
    #: Or their variance is beyond that precision's range. Change their unit.
    ROUNDED = 5


class Fit(NamedTuple):
    """The estimates in the data's units, as JAX arrays. An undefined moment is NaN.

    Examples
    --------
    >>> import bayestre
    >>> forces = bayestre.generate("hydrogen-force", 20_000)
    >>> bayestre.core.fit(forces, "hellmann-feynman").coefficients.shape
    (2, 4)
    """

    norm: jax.Array
    mean: jax.Array
    variance: jax.Array
    #: (tail, order + 1): the c_n of eq. 21, the left tail's first.
    coefficients: jax.Array
    #: A `Status`. Unless it is 0, everything else is NaN.
    status: jax.Array


class Moment(NamedTuple):
    value: jax.Array
    error: jax.Array


class _Released(NamedTuple):
    mean: Moment
    variance: Moment
    #: A `Status`. Unless it is 0, everything else is NaN.
    status: jax.Array


@jax.tree_util.register_pytree_with_keys_class
class Moments(_Released):
    """What `estimate` returns: a ``value`` and an ``error`` of each, NaN where undefined.

    It unpacks as (mean, variance, status), and has `doubts` besides.
    """

    #: 0, or a sum of `Doubt` flags.
    doubts: jax.Array

    def __new__(cls, mean: Any, variance: Any, status: Any, doubts: Any = 0) -> Self:
        found = super().__new__(cls, mean, variance, status)
        found.doubts = doubts
        return found

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, doubts={self.doubts!r})"

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | {"doubts": self.doubts} | changes)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        names = (*self._fields, "doubts")
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names], None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> Self:
        return cls(*children)
