"""Estimating every mean in some expressions, with their covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import BayestreError, EstimationError, InputError
from bayestre.form import tail_form
from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import TailForm
from bayestre.joint import signs
from bayestre.joint.covariance import (
    chunk_sums,
    correlation_matrix,
    with_correlated_draws,
)
from bayestre.joint.expression import Node, compute, is_linear, nodes_of
from bayestre.joint.tables import Columns, ColumnTable, MeanFormula
from bayestre.results.estimate import Estimate, Influence
from bayestre.results.joint import Estimates
from bayestre.results.quantity import Quantities
from bayestre.sample.run import Chunk
from bayestre.sample.summary import Summary
from bayestre.sample.tally import Grid, Tally, whole_grid
from bayestre.support.remarks import Scope
from bayestre.support.threads import map_in_threads

Form = TailForm | str
Estimator = Callable[[Summary, Form], Estimate]

# The step of a derivative in an inner mean, in its errors.
_STEP = 0.1
_SIGN = Node("mean", LIGHT, (), "the average sign")


class Means(NamedTuple):
    nodes: list[Node]
    #: By each node's text. Their errors take the means inside them as exact.
    estimates: Estimates
    #: (mean, mean): how the errors of inner means pass on to those that hold them.
    transfer: np.ndarray

    def of(self, expressions: Sequence[Node]) -> Quantities:
        """The values of expressions of these means."""
        return self.estimates.derive(lambda moved: self._at(expressions, list(moved.values())))

    def sway(self, expressions: Sequence[Node], errors: np.ndarray) -> np.ndarray:
        """(mean,): the most that one error of each moves an expression, in units of `errors`."""
        found, own = self.estimates._means()
        moved = np.array([self._at(expressions, point) for point in found + np.diag(own)])
        with np.errstate(all="ignore"):
            change = np.abs(moved - self._at(expressions, found)) / np.where(errors > 0, errors, 1)
        return np.nan_to_num(change, nan=np.inf).max(axis=1)

    def _at(self, expressions: Sequence[Node], moved: Any) -> np.ndarray:
        found = self.estimates._means()[0]
        means = dict(zip(self.nodes, found + self.transfer @ (moved - found), strict=True))
        return np.array([compute(expression, {}, means) for expression in expressions])


class _Fitted(NamedTuple):
    recipe: MeanFormula
    estimate: Estimate
    grid: Grid
    #: Whether the variance is one of these values. That of block averages is not.
    has_variance: bool


def estimate_means(
    table: ColumnTable, forms: Mapping[Node, Form], estimator: Estimator, *, for_expressions: bool
) -> Means:
    """Estimate each mean in `forms`, which lists inner means first, and their covariance.

    `for_expressions`, a mean that fails is an error. Otherwise it is left out, and the variances
    get a covariance too.
    """
    fitted, failures = _fit_in_turn(table, forms, estimator, for_expressions)
    nodes = [node for node in fitted if node is not _SIGN]
    estimates = [one.estimate for one in fitted.values()]
    if not nodes:
        return Means([], Estimates({}, failures, np.eye(0)), np.eye(0))
    moments = [(number, "mean") for number, one in enumerate(estimates) if one.mean]
    with_mean = [number for number, _ in moments]
    if not for_expressions and _SIGN not in fitted:
        moments += [
            (number, "variance") for number, one in enumerate(fitted.values()) if one.has_variance
        ]

    correlation, slopes = np.eye(len(moments)), np.zeros((len(nodes), len(nodes)))
    if len(fitted) > 1 and moments:
        correlation, slopes = _second_pass(table, fitted, nodes, moments)
    if _SIGN in fitted:
        origins = [one.recipe.origin for one in fitted.values()]
        stated = [forms[node] for node in nodes]
        estimates, of_means = signs.ratios(estimates, origins, stated, correlation)
    else:
        estimates = with_correlated_draws(estimates, moments, correlation)
        of_means = np.eye(len(nodes))
        of_means[np.ix_(with_mean, with_mean)] = correlation[: len(with_mean), : len(with_mean)]
    named = {node.text: one for node, one in zip(nodes, estimates, strict=True)}
    transfer = np.linalg.inv(np.eye(len(nodes)) - slopes)
    return Means(nodes, Estimates(named, failures, of_means), transfer)


def _fit_in_turn(
    table: ColumnTable, forms: Mapping[Node, Form], estimator: Estimator, all_needed: bool
) -> tuple[dict[Node, _Fitted], dict[str, str]]:
    """Fit the means level by level, since the values of one need the means that stand inside it."""
    is_signed = table.is_signed()
    waiting = ({_SIGN: LIGHT} if is_signed else {}) | dict(forms)
    fitted: dict[Node, _Fitted] = {}
    values: dict[Node, float] = {}
    failures, scope = {}, Scope(len(waiting), variance=not all_needed)

    def fit(job: tuple[Node, MeanFormula, Callable[[], Summary]]) -> _Fitted | str:
        node, recipe, summarise = job
        try:
            summary = replace(summarise(), scope=scope)
            if summary.is_averaged and recipe.node and not is_linear(recipe.node):
                raise InputError(
                    "the rows are block averages, and a product, power or ratio of averages is not "
                    "the average of one. Use raw rows, or a column that averages it."
                )
            form = signs.product_form(waiting[node]) if is_signed else waiting[node]
            estimate = estimator(summary, LIGHT if summary.is_constant else form)
            if estimate.mean is None and (all_needed or is_signed):
                raise EstimationError(f"{estimate.undefined['mean']}. Check the form.")
        except BayestreError as error:
            if all_needed or node is _SIGN or not isinstance(error, EstimationError):
                raise type(error)(f"{node.text}: {error}" if node.text else str(error)) from error
            return str(error)
        return _Fitted(
            recipe, estimate, _grid(summary), bool(estimate.variance) and not summary.is_averaged
        )

    while waiting:
        ready = [n for n in waiting if all(m in values for m in _inner_means(n))]
        recipes = [_recipe(table, node, values, is_signed) for node in ready]
        jobs = zip(ready, recipes, table.summaries(recipes), strict=True)
        for node, outcome in zip(
            ready, map_in_threads(fit, jobs, len(ready), "means"), strict=True
        ):
            if isinstance(outcome, str):
                failures[node.text] = outcome
            elif mean := fitted.setdefault(node, outcome).estimate.mean:
                values[node] = mean.value
                if outcome.recipe.origin is not None:
                    values[node] = signs.ratio(outcome.recipe.origin, mean.value, values[_SIGN])
        waiting = {node: form for node, form in waiting.items() if node not in ready}
    return fitted, failures


def _inner_means(mean: Node) -> list[Node]:
    return [inner for part in mean.parts for inner in nodes_of(part, "mean", within_means=False)]


def _recipe(
    table: ColumnTable, mean: Node, values: Mapping[Node, float], is_signed: bool
) -> MeanFormula:
    if mean is _SIGN:
        return MeanFormula(None, {})
    recipe = MeanFormula(mean.parts[0], {inner: values[inner] for inner in _inner_means(mean)})
    if not is_signed:
        return recipe
    # Values far from zero, times a sign, would fall into two clumps with no power law between.
    columns, _ = table.first_chunk(recipe.columns)
    return replace(recipe, origin=float(np.median(recipe.values(columns, None))))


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
        (every[number].recipe, _curve(every[number].estimate, name)) for number, name in moments
    ]
    errors = {node: one.estimate.mean.error for node, one in fitted.items() if one.estimate.mean}
    pairs = [(node, inner) for node in nodes for inner in set(_inner_means(node)) if errors[inner]]
    moves = [(fitted[node].recipe, inner, _STEP * errors[inner]) for node, inner in pairs]
    names = list(dict.fromkeys(name for one in every for name in one.recipe.columns))
    weights = table.first_chunk(names[:1])[1].weights
    grid = max((one.grid for one in every), key=lambda one: (one.period, one.branching))
    unit = 1.0 if weights is None else float(np.abs(weights).max()) or 1.0

    sums = table.total(partial(_visit, curves, moves, grid, unit), names)
    totals = sums.in_order.sum(axis=0)
    sign = fitted[_SIGN].estimate.mean if _SIGN in fitted else None
    slopes = np.zeros((len(nodes), len(nodes)))
    for (node, inner), total in zip(pairs, totals[len(curves) :], strict=False):
        slopes[nodes.index(node), nodes.index(inner)] = total / totals[-1] / float(sign or 1)
    return correlation_matrix(sums, len(curves), table.time_order), slopes


def _curve(estimate: Estimate, moment: str) -> Influence:
    """The influence on one moment, in units that keep its square within float64."""
    assert estimate.influence is not None
    effect = estimate.influence.effect[:, tail_form.MOMENTS.index(moment) - 1]
    return Influence(estimate.influence.value, effect / (np.abs(effect).max() or 1))


def _visit(
    curves: Sequence[tuple[MeanFormula, Influence]],
    moves: Sequence[tuple[MeanFormula, Node, float]],
    grid: Grid,
    weight_unit: float,
    columns: Columns,
    chunk: Chunk,
) -> Tally:
    def influence(job: tuple[MeanFormula, Influence]) -> np.ndarray:
        return np.interp(job[0].values(columns, chunk.weights), *job[1])

    functions: list[Any] = map_in_threads(influence, curves, len(curves), "covariance")
    for recipe, inner, step in moves:
        up, down = (
            replace(recipe, means={**recipe.means, inner: recipe.means[inner] + move})
            for move in (step, -step)
        )
        change = up.values(columns, chunk.weights) - down.values(columns, chunk.weights)
        functions.append(change / (2 * step))
    return chunk_sums(chunk, np.array(functions), grid, weight_unit)
