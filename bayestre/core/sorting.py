"""Sorting the samples on a device, and measuring them from their centre."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayestre.core.lookups import interp
from bayestre.core.numerics import Array
from bayestre.core.replicas import Sorted
from bayestre.core.returned import Status
from bayestre.core.samples import Samples

_QUARTILES = (0.25, 0.5, 0.75)


class Units(NamedTuple):
    """The work is done on ``(value - centre) / scale``."""

    centre: Array
    scale: Array
    #: Whether the samples can be used.
    status: Array


def measured(samples: Samples, rule: str | float, dtype: Any) -> tuple[Sorted, Units]:
    """The centre follows a form's `rule`, and is measured from the origin as the values are."""
    values, weight = _in_order(samples, dtype)
    is_valid = jnp.isfinite(values).all() & (weight is None or (weight >= 0).all())
    low, median, high = _quartiles(values, weight)
    # Where ties fill the quartiles, the whole range must serve.
    widths = high / 2 - low / 2, values[-1] / 2 - values[0] / 2
    scale = jnp.select([width > 0 for width in widths], widths, 1)
    centre = median
    if rule == "mean":
        centre = median + jnp.average(values - median, weights=weight)
    elif rule != "median":
        # A number in two parts, since the origin may cancel all the digits that the first one has.
        leading = np.asarray(rule, dtype)
        origin = samples.from_zero(jnp.zeros((), dtype))
        centre = (leading - origin) + (float(rule) - float(leading))
    offset = values - centre
    log_distance = jnp.log(jnp.where(offset == 0, 1, jnp.abs(offset))) - jnp.log(scale)

    # Rounding ties more samples at a threshold than sampling moves across it.
    rounding = jnp.float32 if samples.values.dtype == jnp.float32 else dtype
    spacing = jnp.finfo(rounding).eps * abs(median)
    is_rounded = spacing * values.size**0.5 > 4 * widths[0] + (median == 0)
    status = jnp.select([~is_valid, is_rounded], [Status.BAD_INPUT.value, Status.ROUNDED.value])
    return Sorted(offset / scale, log_distance, weight), Units(centre, scale, status)


def _in_order(samples: Samples, dtype: Any) -> tuple[Array, Array | None]:
    """The values in ascending order, and their weights over the largest."""
    values = samples.values.reshape(-1).astype(dtype)
    if samples.weights is None:
        return jnp.sort(values, stable=False), None
    weight = samples.weights.reshape(-1).astype(dtype)
    weight = weight / jnp.abs(weight).max()
    # Shapes are static, so samples of no weight stay, where they can do no harm: in the bulk.
    present = jnp.where(weight != 0, values, 0)
    bulk = jnp.sinh(jnp.average(jnp.arcsinh(present), weights=weight))
    values, weight = jax.lax.sort((jnp.where(weight != 0, present, bulk), weight), num_keys=2)
    return values, weight


def _quartiles(values: Array, weight: Array | None) -> Array:
    if weight is not None:
        levels = jnp.asarray(_QUARTILES, values.dtype) * weight.sum()
        return interp(levels, jnp.cumsum(weight) - weight / 2, values)
    below, fraction = np.divmod(np.array(_QUARTILES) * len(values) - 0.5, 1)
    low, high = (values[np.minimum(below.astype(int) + k, len(values) - 1)] for k in (0, 1))
    return low + fraction.astype(values.dtype) * (high - low)
