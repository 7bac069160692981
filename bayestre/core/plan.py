"""What stays fixed while one threshold is fitted again and again: basis, nodes and constraints."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.core import basis, integrals
from bayestre.core.namespace import Array, sum_by_index
from bayestre.core.yx import fit_weights, yx_scale
from bayestre.form import tail_form
from bayestre.form.tail_form import TailForm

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
    """(3, node): one tail's points, given from the far end inwards, reduced to a few nodes.

    The nodes are dense near the threshold and then even in log q, and share the points' rank
    weights. Those depend on the ranks alone, so they serve every replica.
    """
    xp = log_ratio.__array_namespace__()
    log_ratio, quantile, by_rank = log_ratio[::-1], quantile[::-1], by_rank[::-1]
    depth = xp.log(quantile[0] / quantile)
    progress = xp.log(depth + 0.01) + depth / 2
    position = (progress - progress[0]) / (progress[-1] - progress[0]) * (NODES - 1)
    below = xp.clip(position.astype(int), 0, NODES - 2)
    shared = sum_by_index(below, by_rank * (below + 1 - position), NODES)
    shared += sum_by_index(below + 1, by_rank * (position - below), NODES)
    nodes = xp.arange(NODES, dtype=position.dtype)
    at_nodes = [xp.interp(nodes, position, part) for part in (log_ratio, quantile)]
    return xp.stack([*at_nodes, shared])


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
    shift, step = basis.orthonormal_recurrence(x, fit_weights(by_rank, quantile, y), terms)
    to_amplitudes = xp.matrix_transpose(basis.monomial_matrix(shift, step))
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
        bessel=repeated(bessel),
    )
