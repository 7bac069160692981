"""Estimating every mean in some expressions, with their covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from bayestre.core.correlation import Grid, whole_grid
from bayestre.core.selection import BATCH
from bayestre.exceptions import BayestreError, EstimationError, InputError, attempt, checked
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import TailForm
from bayestre.joint import signs
from bayestre.joint.covariance import (
    chunk_sums,
    correlation_matrix,
    with_correlated_draws,
    with_shared_exponent,
)
from bayestre.joint.expression import Node, compute, is_linear, nodes_of
from bayestre.joint.formula import MeanFormula, by_twist
from bayestre.results.estimate import FitResult, Influence
from bayestre.results.joint import Estimates
from bayestre.results.posterior import Posterior
from bayestre.results.propagation import linearised, link
from bayestre.results.quantity import Quantities
from bayestre.run.tables import Columns, ColumnTable
from bayestre.sample.run import Chunk
from bayestre.sample.summary import Summary
from bayestre.sample.tally import Tally
from bayestre.support.remarks import Scope
from bayestre.support.threads import map_in_threads, thread_count

Form = TailForm | str
#: Takes a batch of observables, and gives each one's estimate or failure.
Estimator = Callable[[Sequence[tuple[Summary, Form]]], Sequence[Any]]

# The step of a derivative in an inner mean, in its errors.
_STEP = 0.1
# The samples that the summaries of one batch may hold between them.
_BATCH_SAMPLES = 1 << 23
_SIGN = Node("mean", LIGHT, (), "the average sign")


class Means(NamedTuple):
    nodes: list[Node]
    #: By each node's text. Their errors take the means inside them as exact.
    estimates: Estimates
    #: (mean, mean): how the errors of inner means pass on to those that hold them.
    transfer: np.ndarray

    def of(self, expressions: Sequence[Node]) -> tuple[np.ndarray, np.ndarray]:
        """The values of expressions of these means, and their (expression, mean) derivatives.

        Each expression is differentiated in its own means alone, so the cost is linear in them.
        """
        means, place = self.estimates._means(), {node: k for k, node in enumerate(self.nodes)}
        values, errors = means.value, means.error
        found, slopes = np.zeros(len(expressions)), np.zeros((len(expressions), len(place)))
        for row, expression in enumerate(expressions):
            own, function = as_function(expression)
            at = [place[node] for node in own]
            found[row], slopes[row, at] = linearised(function, values[at], errors[at])
        return found, slopes @ self.transfer

    def doubts(self, expression: Node) -> list[str]:
        """Warn if the expression is far from linear within the errors of its means."""
        own, function = as_function(expression)
        arguments = Quantities.of(*self.of(own), self.estimates._means())
        return Quantities.derived(function, arguments)[1]


def as_function(expression: Node) -> tuple[list[Node], Callable[[np.ndarray], Any]]:
    """The outer means of an expression, and its value as a function of theirs."""
    own = list(dict.fromkeys(nodes_of(expression, "mean", within_means=False)))
    return own, lambda point: compute(expression, {}, dict(zip(own, point, strict=True)))


class _Fitted(NamedTuple):
    formula: MeanFormula
    estimate: FitResult
    grid: Grid
    #: Whether the variance is one of these values. That of block averages is not.
    has_variance: bool


def estimate_means(
    table: ColumnTable,
    forms: Mapping[Node, Form],
    estimator: Estimator,
    *,
    for_expressions: bool,
    is_bounded: bool = False,
) -> Means:
    """Estimate each mean in `forms`, which lists inner means first, and their covariance.

    With `for_expressions`, a mean that fails is an error. Otherwise that mean is left out, and the
    variances get a covariance too. `is_bounded` is as in `Scope`.
    """
    fitted, failures = _fit_in_turn(table, forms, estimator, for_expressions, is_bounded)
    nodes = [node for node in fitted if node is not _SIGN]
    estimates: list[Any] = [one.estimate for one in fitted.values()]
    if not nodes:
        return Means([], Estimates({}, failures), np.eye(0))
    moments = [(number, "mean") for number, one in enumerate(estimates) if one.mean]
    if not for_expressions and _SIGN not in fitted:
        moments += [
            (number, "variance") for number, one in enumerate(fitted.values()) if one.has_variance
        ]

    correlation, slopes = np.eye(len(moments)), np.zeros((len(nodes), len(nodes)))
    if len(fitted) > 1 and moments:
        correlation, slopes = _second_pass(table, fitted, nodes, moments)
    if _SIGN in fitted:
        origins = [one.formula.origin for one in fitted.values()]
        stated = [forms[node] for node in nodes]
        estimates, correlation = signs.ratios(estimates, origins, stated, correlation)
        link([one.mean for one in estimates], correlation)
    elif len(fitted) > 1:
        correlation = with_shared_exponent(estimates, moments, correlation)
        estimates = with_correlated_draws(estimates, moments, correlation)
        link([getattr(estimates[number], name) for number, name in moments], correlation)
    named = {node.text: one for node, one in zip(nodes, estimates, strict=True)}
    transfer = np.linalg.inv(np.eye(len(nodes)) - slopes)
    return Means(nodes, Estimates(named, failures), transfer)


def _fit_in_turn(
    table: ColumnTable,
    forms: Mapping[Node, Form],
    estimator: Estimator,
    all_needed: bool,
    is_bounded: bool,
) -> tuple[dict[Node, _Fitted], dict[str, str]]:
    """Fit the means level by level, since the values of one need the means that stand inside it."""
    is_signed = table.is_signed()
    waiting = ({_SIGN: LIGHT} if is_signed else {}) | dict(forms)
    fitted: dict[Node, _Fitted] = {}
    values: dict[Node, float] = {}
    failures, scope = {}, Scope(len(waiting), not all_needed, is_bounded)

    def prepare(
        node: Node, formula: MeanFormula, summarise: Callable[[], Summary]
    ) -> tuple[Summary, Form]:
        summary = replace(summarise(), scope=scope)
        if summary.is_averaged and formula.node and not is_linear(formula.node):
            raise InputError(
                "the rows are block averages, and a product, power or ratio of averages is not "
                "the average of one. Use raw rows, or a column that averages it."
            )
        form = signs.product_form(waiting[node]) if is_signed else waiting[node]
        return summary, LIGHT if summary.is_constant else form

    def fit(batch: list[tuple[Node, MeanFormula, Callable[[], Summary]]]) -> list[_Fitted | str]:
        jobs = [attempt(prepare, *one) for one in batch]
        estimates = iter(estimator([job for job in jobs if isinstance(job, tuple)]))
        outcomes: list[_Fitted | str] = []
        for (node, formula, _), job in zip(batch, jobs, strict=True):
            try:
                summary, estimate = checked(job)[0], checked(next(estimates))
                if is_signed and isinstance(estimate, Posterior):
                    raise InputError("the posterior takes no signed weights. Use the regression.")
                if estimate.mean is None and (all_needed or is_signed):
                    raise EstimationError(f"{estimate.undefined['mean']}. Check the form.")
            except BayestreError as error:
                if all_needed or node is _SIGN or not isinstance(error, EstimationError):
                    raise type(error)(
                        f"{node.text}: {error}" if node.text else str(error)
                    ) from error
                outcomes.append(str(error))
                continue
            has_variance = bool(estimate.variance) and not summary.is_averaged
            outcomes.append(_Fitted(formula, estimate, _grid(summary), has_variance))
        return outcomes

    while waiting:
        ready = [n for n in waiting if all(m in values for m in _inner_means(n))]
        # Means of one form stand together, and so share their batches.
        order = {form: number for number, form in enumerate(dict.fromkeys(waiting.values()))}
        queue = sorted(ready, key=lambda node: order[waiting[node]])
        inner = {node: one.formula for node, one in fitted.items()}
        formulas = [by_twist(table, _formula(table, n, values, is_signed), inner) for n in queue]
        jobs = zip(queue, formulas, table.summaries(formulas), strict=True)
        sizes = _batch_sizes(len(queue), table.held_samples)
        batches = map_in_threads(
            fit, (list(islice(jobs, size)) for size in sizes), len(sizes), "means"
        )
        found = dict(zip(queue, chain.from_iterable(batches), strict=True))
        for node in ready:
            if isinstance(outcome := found[node], str):
                failures[node.text] = outcome
            elif mean := fitted.setdefault(node, outcome).estimate.mean:
                values[node] = mean.value
                if outcome.formula.origin is not None:
                    values[node] = signs.ratio(outcome.formula.origin, mean.value, values[_SIGN])
        waiting = {node: form for node, form in waiting.items() if node not in found}
    return fitted, failures


def _batch_sizes(count: int, held_samples: int) -> list[int]:
    """One observable first, which compiles what all need; then even batches for every thread."""
    most = int(np.clip(_BATCH_SAMPLES // held_samples, 1, BATCH))
    batches = -(-(count - 1) // (most * thread_count())) * thread_count()
    return [1, *(len(one) for one in np.array_split(range(count - 1), max(batches, 1)) if len(one))]


def _inner_means(mean: Node) -> list[Node]:
    return [inner for part in mean.parts for inner in nodes_of(part, "mean", within_means=False)]


def _formula(
    table: ColumnTable, mean: Node, values: Mapping[Node, float], is_signed: bool
) -> MeanFormula:
    if mean is _SIGN:
        return MeanFormula(None, {})
    formula = MeanFormula(mean.parts[0], {inner: values[inner] for inner in _inner_means(mean)})
    if not is_signed:
        return formula
    # Values far from zero, times a sign, would fall into two clumps with no power law between.
    columns, _ = table.first_chunk(formula.columns)
    return replace(formula, origin=float(np.median(formula.values(columns, None))))


def _grid(summary: Summary) -> Grid:
    blocks = summary.blocks
    if blocks is None:
        return whole_grid(summary.count, 1, summary.count, 0, False)
    grid = whole_grid(summary.count, 1, blocks.steps, blocks.period, blocks.branching)
    return grid._replace(chains_per_row=Fraction(1))  # each file numbers its chains from 0


def _second_pass(
    table: ColumnTable,
    fitted: dict[Node, _Fitted],
    nodes: list[Node],
    moments: list[tuple[int, str]],
) -> tuple[np.ndarray, np.ndarray]:
    """The moments' correlation, and the (mean, inner mean) derivatives of the nodes."""
    every = list(fitted.values())
    curves = [
        (every[number].formula, _curve(every[number].estimate, name)) for number, name in moments
    ]
    errors = {node: one.estimate.mean.error for node, one in fitted.items() if one.estimate.mean}
    pairs = [(node, inner) for node in nodes for inner in set(_inner_means(node)) if errors[inner]]
    moves = [(fitted[node].formula, inner, _STEP * errors[inner]) for node, inner in pairs]
    names = list(dict.fromkeys(name for one in every for name in one.formula.columns))
    weights = table.first_chunk(names[:1])[1].weights
    grid = max((one.grid for one in every), key=lambda one: (one.period, one.branching))
    unit = 1.0 if weights is None else float(np.abs(weights).max()) or 1.0

    sums = table.total(partial(_visit, curves, moves, grid, unit), names)
    totals = sums.in_order.sum(axis=0)
    place = {node: number for number, node in enumerate(nodes)}
    sign = fitted[_SIGN].estimate.mean if _SIGN in fitted else None
    slopes = np.zeros((len(nodes), len(nodes)))
    for (node, inner), total in zip(pairs, totals[len(curves) :], strict=False):
        slopes[place[node], place[inner]] = total / totals[-1] / float(sign or 1)
    return correlation_matrix(sums, len(curves), table.time_order), slopes


def _curve(estimate: FitResult, moment: str) -> Influence:
    assert estimate.influence is not None
    value, effect, _ = estimate.influence
    return Influence(value, effect[:, tail_form.MOMENTS.index(moment) - 1])


def _visit(
    curves: Sequence[tuple[MeanFormula, Influence]],
    moves: Sequence[tuple[MeanFormula, Node, float]],
    grid: Grid,
    weight_unit: float,
    columns: Columns,
    chunk: Chunk,
) -> Tally:
    def influence(job: tuple[MeanFormula, Influence]) -> np.ndarray:
        return np.interp(job[0].levelled(columns, chunk.weights), *job[1][:2])

    functions: list[Any] = map_in_threads(influence, curves, len(curves), "covariance")
    for formula, inner, step in moves:
        up, down = (
            replace(formula, means={**formula.means, inner: formula.means[inner] + move})
            for move in (step, -step)
        )
        change = up.levelled(columns, chunk.weights) - down.levelled(columns, chunk.weights)
        functions.append(change / (2 * step))
    return chunk_sums(chunk, np.array(functions), grid, weight_unit)
