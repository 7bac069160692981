"""Estimating every mean in some expressions, with their covariance."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayestre.expressions.nodes import Node, compute, inner_means, nodes_of
from bayestre.expressions.parser import mistake
from bayestre.form.stated import Form
from bayestre.joint import signs
from bayestre.joint.covariance import Move, link_along
from bayestre.joint.fitting import SIGN, Estimator, Fits, Request, fit_means
from bayestre.joint.replicas import with_correlated_draws
from bayestre.results.conditions import Linear
from bayestre.results.estimate import Estimate, FitResult
from bayestre.results.joint import Estimates
from bayestre.results.propagation import linearised
from bayestre.results.quantity import Quantities, Quantity
from bayestre.run.tables import ColumnTable
from bayestre.support.remarks import Remark

# The step of a derivative in an inner mean, in its errors.
_STEP = 0.1


class Means(NamedTuple):
    #: Inner means come before those that hold them.
    nodes: list[Node]
    #: By each node's text. Their errors take the means inside them as exact.
    estimates: Estimates
    #: The derivative of each mean in each that stands inside it, by (mean, inner) numbers.
    inner_slopes: dict[tuple[int, int], float]

    def tangents(self, expressions: Sequence[Node]) -> Linear:
        """The values of expressions of these means, and their derivatives in the `estimates`.

        Each expression is differentiated in its own means alone, so the cost is linear in them.
        """
        means = self.estimates._means()
        values, errors = means.value, means.error
        place = {node: number for number, node in enumerate(self.nodes)}
        found = np.zeros(len(expressions))
        slopes = np.zeros((len(expressions), len(place)))
        for row, expression in enumerate(expressions):
            own, function = _as_function(expression)
            at = [place[node] for node in own]
            found[row], slopes[row, at] = linearised(function, values[at], errors[at])
        # An inner mean acts on those that hold it, on those that hold these, and so on.
        for outer, inner in sorted(self.inner_slopes, reverse=True):
            slopes[:, inner] += self.inner_slopes[outer, inner] * slopes[:, outer]
        return Linear(found, slopes)

    def quantity(self, expression: Node) -> tuple[Quantity, list[Remark]]:
        """The expression's value with its error, and any doubts about that."""
        own, function = _as_function(expression)
        arguments = Quantities.of(*self.tangents(own), self.estimates._means())
        (found,), doubts = Quantities.derived(function, arguments, takes_arrays=True)
        return found, doubts


def _as_function(expression: Node) -> tuple[list[Node], Callable[[np.ndarray], Any]]:
    """The outer means of an expression, and its value as a function of theirs."""
    own = list(dict.fromkeys(nodes_of(expression, "mean", within_means=False)))

    def function(point: np.ndarray) -> Any:
        # Powers of means that lie far from zero cancel in most of their digits.
        means = dict(zip(own, point, strict=True))
        return np.float64(compute(expression, {}, means, np.longdouble))

    return own, function


def mean_forms(
    nodes: Sequence[Node], checked: Callable[[Any], Form], default: Any = None, text: str = ""
) -> dict[Node, Form]:
    """Every mean in the expressions, inner ones first, with its `checked` form."""
    forms, form_of = {}, cache(lambda own: checked(own or default))
    for mean in (mean for node in nodes for mean in nodes_of(node, "mean")):
        if mean.value is None and default is None:
            reason = "this mean has no form. Write mean(..., 'light'), or give a default form."
            raise mistake(text, mean.position, reason)
        forms[mean] = form_of(mean.value)
    return forms


def estimate_terms(table: ColumnTable, request: Request, estimator: Estimator) -> Means:
    fits = fit_means(table, request, estimator)
    nodes = [node for node in fits.fitted if node is not SIGN]
    moves = _moves(fits)
    changes = link_along(table, list(fits.fitted.values()), list(moves.values()))
    if SIGN in fits.fitted:  # the changes are those of products with the sign
        changes = changes / _mean(fits, SIGN).value

    place = {node: number for number, node in enumerate(nodes)}
    pairs = [(place[node], place[inner]) for node, inner in moves]
    estimates = {node.text: one for node, one in finished(fits, request).items()}
    return Means(nodes, Estimates(estimates, failures={}), dict(zip(pairs, changes, strict=True)))


def _mean(fits: Fits, node: Node) -> Quantity:
    mean = fits.fitted[node].estimate.mean
    assert mean is not None
    return mean


def _moves(fits: Fits) -> dict[tuple[Node, Node], Move]:
    """By (mean, inner mean). An inner mean without an error passes none on."""
    return {
        (node, inner): Move(one.formula, inner, _STEP * error)
        for node, one in fits.fitted.items()
        for inner in inner_means(node)
        if (error := _mean(fits, inner).error)
    }


def finished(fits: Fits, request: Request) -> dict[Node, FitResult]:
    """The estimates of the requested means, from fits that are linked."""
    fitted = {node: one for node, one in fits.fitted.items() if node is not SIGN}
    estimates = {node: one.estimate for node, one in fitted.items()}
    if SIGN in fits.fitted:
        for node, (formula, product, *_) in fitted.items():
            assert isinstance(product, Estimate) and formula.origin is not None
            estimates[node] = signs.over_sign(
                product, _mean(fits, SIGN), formula.origin, request.forms[node]
            )
    return with_correlated_draws(estimates, {node: one.moments for node, one in fitted.items()})
