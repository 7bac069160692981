"""What stays fixed while one threshold is fitted again and again: basis, nodes and constraints."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayestre.core import integrals
from bayestre.core.factorisations import all_solutions
from bayestre.core.lookups import interp, sum_by_index
from bayestre.core.numerics import Array
from bayestre.core.programs import scan
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm


def yx_scale(log_ratio: Array, quantile: Array, mu: Array, delta: Array) -> tuple[Array, Array]:
    """x and y (eq. 30) of (..., tail, point) points, ``exp(log_ratio)`` thresholds far out."""
    xp = log_ratio.__array_namespace__()
    x = xp.exp(-delta[..., None] * log_ratio)
    return x, quantile * xp.exp((mu[..., None] - 1) * log_ratio)


def rank_weights(kind: str, mass: Array, rank: Array, gap: Array) -> Array:
    """The factor of the fit weights that depends on the ranks alone.

    For "hill" it is ``mass / log(q_next / q)`` (eq. 50), where the first central point is `gap`
    further in `rank`. That pins the fit to the sample at the threshold. For "none" it is the mass.
    """
    return mass / rank.__array_namespace__().log1p(gap / rank) if kind == "hill" else mass


def fit_weights(by_rank: Array, quantile: Array, y: Array) -> Array:
    """Eq. 42: the `rank_weights` times ``|A - A_c| ** (1 - mu)``, which is q / y."""
    return by_rank * quantile / y


# Polynomials in x that are orthonormal under a fit's weights.
#
# The paper's powers of x (eq. 31) are almost collinear: at order 8 their normal equations lose
# twelve digits. In this basis the equations are close to the identity, which even float32 solves.
#
# Two arrays of shape (..., n) define the basis, through ``p_0 = 1`` and
# ``step[n + 1] p_{n+1} = (x - shift[n]) p_n - step[n] p_{n-1}``.

# Keeps the basis finite past the order that the points can carry.
_LEAST_STEP = 1e-4


def _expand(times: Callable[[Array, Array], Array], one: Array, shift: Array, step: Array) -> Array:
    """(..., n, entry): the recurrence started from `one`, where `times` multiplies by x - shift."""
    xp = one.__array_namespace__()

    def advance(pair: tuple[Array, Array], terms: tuple[Array, ...]) -> tuple[Any, Array]:
        (before, last), (shift_n, step_n, next_step) = pair, terms
        following = (times(last, shift_n) - step_n * before) * (1 / next_step)
        return (last, following), last

    shift, step = (xp.moveaxis(part, -1, 0)[..., None] for part in (shift, step))
    rows = scan(advance, (xp.zeros_like(one), one), (shift, step, xp.roll(step, -1, axis=0)))
    return xp.moveaxis(rows, 0, -2)


def polynomials(x: Array, shift: Array, step: Array) -> Array:
    """(..., n, point): the basis at `x`, of shape (..., point)."""
    one = x.__array_namespace__().ones_like(x)
    return _expand(lambda last, by: (x - by) * last, one, shift, step)


def monomial_matrix(shift: Array, step: Array) -> Array:
    """(..., n, power): the coefficient of ``x ** power`` in polynomial n."""
    xp = shift.__array_namespace__()
    one = xp.zeros_like(shift) + (xp.arange(shift.shape[-1]) == 0)
    return _expand(lambda last, by: xp.roll(last, 1, axis=-1) - by * last, one, shift, step)


def orthonormal_recurrence(x: Array, weight: Array, terms: int) -> tuple[Array, Array]:
    """`shift` and `step` by Stieltjes's procedure, for `x` and `weight` of shape (..., point)."""
    xp = x.__array_namespace__()
    weight = weight / xp.sum(weight, axis=-1, keepdims=True)

    def advance(state: tuple[Array, Array, Array], _: Any) -> tuple[Any, Array]:
        before, last, step = state
        shift = xp.sum(weight * x * last**2, axis=-1, keepdims=True)
        following = (x - shift) * last - step * before
        length = xp.sqrt(xp.sum(weight * following**2, axis=-1, keepdims=True))
        next_step = xp.maximum(length, _LEAST_STEP)
        return (last, following / next_step, next_step), xp.concat([shift, step], axis=-1)

    start = (xp.zeros_like(x), xp.ones_like(x), xp.ones_like(x[..., :1]))
    pairs = xp.moveaxis(scan(advance, start, (xp.arange(terms),)), 0, -1)
    return pairs[..., 0, :], pairs[..., 1, :]


#: The order of the expansion in each fitted tail.
Orders = tuple[int, ...]

NODES = 48


class Plan(NamedTuple):
    """All fields may share leading axes, one entry for each threshold.

    Lengths are in units of the sample's scale.
    """

    #: (tail,): -1 for the left tail and +1 for the right, and the exponents.
    sign: Array
    mu: Array
    delta: Array
    #: (tail, n): ``mu + n * delta``.
    exponents: Array
    #: (tail,): the logarithm of the sample's own threshold distance.
    log_reference: Array
    #: (tail, node): the `quadrature` that stands for the tail's points. Node 0 is the threshold.
    node_log_ratio: Array
    node_quantile: Array
    node_weight: Array
    #: (tail, n): the recurrence of the basis.
    shift: Array
    step: Array
    #: (tail, n, n) and (tail, 4, n): from the basis to the a_n, and to their `unit_integrals`.
    to_amplitudes: Array
    to_integrals: Array
    #: (constraint, tail, n) and (constraint,), on c_n in units of the reference distance.
    constraints: Array
    targets: Array
    #: (row, tail, n): 1 for the terms that each of the fits to make includes.
    included: Array
    #: M / (M - 1).
    bessel: Array


def quadrature(log_ratio: Array, quantile: Array, by_rank: Array) -> Array:
    """(..., 3, node): a tail's points, given from the far end inwards, reduced to a few nodes.

    The nodes are dense near the threshold and then even in log q, and share the points' rank
    weights. Those depend on the ranks alone, so they serve every replica.
    """
    xp = log_ratio.__array_namespace__()
    log_ratio, quantile, by_rank = (part[..., ::-1] for part in (log_ratio, quantile, by_rank))
    depth = xp.log(quantile[..., :1] / quantile)
    progress = xp.log1p(100 * depth) + depth / 2
    position = progress * ((NODES - 1) / progress[..., -1:])
    below = xp.clip(position.astype(int), 0, NODES - 2)
    upper = sum_by_index(below, by_rank * (position - below), NODES)
    shared = sum_by_index(below, by_rank, NODES) - upper + xp.roll(upper, 1, axis=-1)
    nodes = xp.arange(NODES, dtype=position.dtype)
    at_nodes = [interp(nodes, position, part) for part in (log_ratio, quantile)]
    return xp.stack([*at_nodes, shared], axis=-2)


def log_coefficient_units(form: TailForm, log_length: Array, terms: int) -> Array:
    """(..., tail, n): log of c_n in the data's units over c_n in units of each tail's length."""
    xp = log_length.__array_namespace__()
    powers = xp.asarray(tail_form.exponents(form, terms) - 1, dtype=log_length.dtype)
    return powers * log_length[..., None]


def scaled_constraints(form: TailForm, log_length: Array, terms: int) -> tuple[Array, Array]:
    """The form's constraints on c_n in units of each tail's length, padded to at least one."""
    xp, dtype = log_length.__array_namespace__(), log_length.dtype
    *batch, tails = log_length.shape
    matrix, targets = tail_form.independent_constraints(form)
    if len(targets) == 0:
        return xp.zeros((*batch, 1, tails, terms), dtype), xp.zeros((*batch, 1), dtype)
    matrix = xp.asarray(np.pad(matrix, ((0, 0), (0, 0), (0, terms)))[..., :terms], dtype)
    log_units = log_coefficient_units(form, log_length, terms)[..., None, :, :]
    log_units = xp.where(matrix != 0, log_units, -xp.inf)
    largest = xp.max(log_units, axis=(-2, -1))
    scaled_targets = xp.asarray(targets, dtype) * xp.exp(xp.where(targets != 0, -largest, 0))
    return matrix * xp.exp(log_units - largest[..., None, None]), scaled_targets


def make_plan(
    form: TailForm,
    orders: Sequence[Orders],
    terms: int,
    nodes: Array,
    log_reference: Array,
    log_scale: Array,
    bessel: Array,
) -> Plan:
    """Plan a fit for each of `orders`, padded to `terms`. `nodes` is (..., tail, 3, node)."""
    xp, batch = nodes.__array_namespace__(), log_reference.shape[:-1]

    def repeated(array: Array) -> Array:
        array = xp.asarray(array, dtype=nodes.dtype)
        return xp.broadcast_to(array, (*batch, *array.shape))

    log_ratio, quantile, by_rank = xp.moveaxis(nodes, -2, 0)
    mu, delta = repeated(tail_form.mus(form)), repeated(tail_form.deltas(form))
    x, y = yx_scale(log_ratio, quantile, mu, delta)
    shift, step = orthonormal_recurrence(x, fit_weights(by_rank, quantile, y), terms)
    to_amplitudes = xp.matrix_transpose(monomial_matrix(shift, step))
    exponents = tail_form.exponents(form, terms)
    constraints, targets = scaled_constraints(form, log_reference + log_scale, terms)
    return Plan(
        sign=repeated(tail_form.signs(form)),
        mu=mu,
        delta=delta,
        exponents=repeated(exponents),
        log_reference=log_reference,
        node_log_ratio=log_ratio,
        node_quantile=quantile,
        node_weight=by_rank,
        shift=shift,
        step=step,
        to_amplitudes=to_amplitudes,
        to_integrals=repeated(integrals.unit_integrals(exponents)) @ to_amplitudes,
        constraints=constraints,
        targets=targets,
        included=repeated(np.arange(terms) <= np.array(orders)[..., None]),
        bessel=xp.broadcast_to(bessel, batch),
    )


def amplitude_space(
    form: TailForm, log_length: np.ndarray, orders: Orders
) -> tuple[np.ndarray, np.ndarray]:
    """All a_n that meet the constraints: ``origin + directions @ z``, of shape (..., tail, n).

    `log_length` is the log of each threshold's distance, in the data's units. The directions rise
    in order, so those of a lower order are the first of them.
    """
    xp = log_length.__array_namespace__()
    terms = max(orders) + 1
    low = tail_form.least_order(form) + 1
    matrix, targets = scaled_constraints(form, log_length, terms)
    batch, shape = targets.shape[:-1], matrix.shape[-2:]
    matrix = (matrix * (tail_form.exponents(form, terms) - 1)).reshape(*targets.shape, -1)
    order_of = np.tile(np.arange(terms), len(orders))
    rising = np.argsort(order_of, kind="stable")
    rising = rising[order_of[rising] <= np.repeat(orders, terms)[rising]]
    units = np.eye(len(order_of))
    tied, free = units[:, rising[order_of[rising] < low]], units[:, rising[order_of[rising] >= low]]

    rank = len(tail_form.independent_constraints(form)[1])
    shortest, null = all_solutions(matrix @ tied, targets, rank)
    origin = tied @ shortest
    directions = xp.concat([tied @ null, xp.broadcast_to(free, (*batch, *free.shape))], axis=-1)
    return origin.reshape(*batch, *shape), directions.reshape(*batch, *shape, -1)
