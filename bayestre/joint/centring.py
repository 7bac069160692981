"""Products and powers of columns, measured from the columns' medians.

Far from zero, the values of ``e**2`` are nearly a multiple of those of ``e``. Their difference is
what a variance is made of, and it has tails of its own, which neither fit would see. So where an
expression has the lower means too, ``mean(e**2)`` is made up from ``mean((e - median)**2)`` and
``mean(e)``. That is an identity, and the result no longer depends on the zero of the data.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import product
from operator import mul
from typing import NamedTuple

import numpy as np

from bayestre.expressions.nodes import Node, compute, nodes_of, number
from bayestre.form.derived import of_power, with_sides
from bayestre.form.stated import Form
from bayestre.form.tail_form import TailForm
from bayestre.run.tables import ColumnTable

_HIGHEST_POWER = 8

#: Factors with their powers.
Powers = frozenset[tuple[Node, int]]


class _Product(NamedTuple):
    coefficient: float
    powers: Counter[Node]


class Centred(NamedTuple):
    """An expression, in terms of the means that are fitted."""

    node: Node
    forms: dict[Node, Form]
    #: The value of each mean that was written but is not fitted. One of its text is, in its place.
    expansions: dict[Node, Node]


def centred(node: Node, forms: Mapping[Node, Form], table: ColumnTable) -> Centred:
    inner = {one for mean in forms for one in nodes_of(mean.parts[0], "mean")}
    products = {
        mean: _as_product(mean.parts[0])
        for mean, form in forms.items()
        if not any(nodes_of(mean.parts[0], "mean")) and not _is_tied_to_zero(form)
    }
    products = {mean: one for mean, one in products.items() if one.coefficient}
    by_powers = {_key(one.powers): mean for mean, one in products.items()}
    curved = [mean for mean, one in products.items() if one.powers.total() > 1]
    # A mean that stands inside another is needed as it is, before any expression is worked out.
    pinned = {factor for mean in inner.intersection(curved) for factor in products[mean].powers}
    origins = {
        factor: _median(factor, table)
        for factor in {one for mean in curved for one in products[mean].powers} - pinned
        if all(_lowered(key, factor) in {*by_powers, frozenset()} for key in by_powers)
    }
    fitted = {
        mean: replace(mean, parts=(_shifted(mean.parts[0], origins),))
        for mean in curved
        if origins.keys() & products[mean].powers.keys()
    }

    def about_origins(powers: Counter[Node]) -> Node:
        """The mean of this product of factors, each less its origin."""
        if not powers:
            return number(1)
        mean = by_powers[_key(powers)]
        value = fitted.get(mean, mean) / number(products[mean].coefficient)
        return value if mean in fitted else value - number(origins.get(next(iter(powers)), 0))

    expansions = {}
    for mean in fitted:
        own = fitted[mean]
        for factor, powers in _binomial_terms(products[mean].powers, origins):
            own = own + number(products[mean].coefficient) * factor * about_origins(powers)
        expansions[mean] = own

    new_forms = {}
    for mean, form in forms.items():
        if mean in fitted:
            form = _form_about_origins(form, products[mean].powers, by_powers, forms)
        new_forms[fitted.get(mean, mean)] = form
    return Centred(_replaced(node, expansions), new_forms, expansions)


def _is_tied_to_zero(form: Form) -> bool:
    """Whether the form says something of the values that a shift would make untrue."""
    return isinstance(form, TailForm) and bool(form.constraints or not isinstance(form.centre, str))


def _as_product(node: Node) -> _Product:
    """A number times powers of factors. Whatever is no product or whole power is a factor."""
    if node.kind == "number":
        return _Product(node.value, Counter())
    if len(node.parts) == 2:
        left, right = map(_as_product, node.parts)
        if node.kind == "*":
            return _Product(left.coefficient * right.coefficient, left.powers + right.powers)
        if node.kind == "-" and node.parts[0] == number(0):
            return right._replace(coefficient=-right.coefficient)
        if node.kind == "/" and not right.powers and right.coefficient:
            return left._replace(coefficient=left.coefficient / right.coefficient)
        if node.kind == "**" and not right.powers and right.coefficient in range(1, _HIGHEST_POWER):
            power = int(right.coefficient)
            raised = Counter({factor: own * power for factor, own in left.powers.items()})
            return _Product(left.coefficient**power, raised)
    if not any(nodes_of(node, "column")):
        return _Product(float(compute(node, {}, {})), Counter())
    return _Product(1, Counter([node]))


def _key(powers: Counter[Node]) -> Powers:
    return frozenset((+powers).items())


def _lowered(powers: Powers, factor: Node) -> Powers:
    return _key(Counter(dict(powers)) - Counter([factor]))


def _median(factor: Node, table: ColumnTable) -> float:
    """Of the first rows. Any value among the others would do."""
    columns, _ = table.first_chunk([one.value for one in nodes_of(factor, "column")])
    median = float(np.median(compute(factor, columns, {})))
    return median if math.isfinite(median) else 0.0


def _shifted(node: Node, origins: Mapping[Node, float]) -> Node:
    if _as_product(node) == (1, Counter([node])):
        return node - number(origins[node]) if node in origins else node
    return replace(node, parts=tuple(_shifted(part, origins) for part in node.parts))


def _binomial_terms(
    powers: Counter[Node], origins: Mapping[Node, float]
) -> Iterator[tuple[Node, Counter[Node]]]:
    """The lower terms of the product of ((factor - origin) + origin) ** power."""
    moved = [factor for factor in powers if factor in origins]
    for steps in product(*(range(powers[factor] + 1) for factor in moved)):
        if any(steps):
            lower = Counter(dict(zip(moved, steps, strict=True)))
            ways = math.prod(math.comb(powers[one], step) for one, step in lower.items())
            # The origins are multiplied as nodes, and so in the precision of the whole expression.
            of_origins = (number(origins[one]) for one in lower.elements())
            yield reduce(mul, of_origins, number(ways)), powers - lower


def _form_about_origins(
    form: Form, powers: Counter[Node], by_powers: Mapping[Powers, Node], forms: Mapping[Node, Form]
) -> Form:
    """A column and its power cannot have the same tails, so one form for both is the column's."""
    if isinstance(form, str):
        return form
    (factor, power), *others = powers.items()
    if others:  # a factor now takes both signs
        return form if form.sides == "both" else with_sides(form, "both")
    is_of_factor = forms[by_powers[_key(Counter([factor]))]] == form
    if is_of_factor:
        return of_power(form, power)
    return with_sides(form, "right") if power % 2 == 0 else form


def _replaced(node: Node, expansions: Mapping[Node, Node]) -> Node:
    if node.kind == "mean":
        return expansions.get(node, node)
    return replace(node, parts=tuple(_replaced(part, expansions) for part in node.parts))
