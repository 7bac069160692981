"""Products and powers of columns, measured from the columns' medians.

Far from zero, the values of ``e**2`` are nearly a multiple of those of ``e``. Their difference is
what a variance is made of, and it has tails of its own, which neither fit would see. So where an
expression has the lower means too, ``mean(e**2)`` is made up from ``mean((e - median)**2)`` and
``mean(e)``. That is an identity, and the result no longer depends on the zero of the data.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bayestre.expressions.nodes import Node, compute, inner_means, nodes_of
from bayestre.expressions.polynomials import Polynomial, constant, made_up, polynomial_of, variable
from bayestre.form.derived import of_power, with_sides
from bayestre.form.stated import Form
from bayestre.form.tail_form import TailForm
from bayestre.run.tables import Columns, ColumnTable

#: What stands inside each mean. Inner means come before those that hold them.
Contents = Mapping[Node, Polynomial]
#: Where variables are measured from, if not from zero.
Origins = Mapping[Node, Fraction]


class Centred(NamedTuple):
    """An expression, in terms of the means that are fitted."""

    node: Node
    forms: dict[Node, Form]
    #: The value of each mean that was written but is not fitted. One of its text is, in its place.
    expansions: dict[Node, Node]


def centred(node: Node, forms: Mapping[Node, Form], table: ColumnTable) -> Centred:
    inner = {one for mean in forms for one in inner_means(mean)}
    every = {mean: polynomial_of(mean.parts[0]) for mean in forms}
    contents = {
        mean: content
        for mean, content in every.items()
        if mean in inner or not (_is_tied_to_zero(forms[mean]) or _is_only_scaled(content))
    }
    products = [mean for mean, one in contents.items() if one.degree > 1 and mean not in inner]
    factors = {factor for mean in products for factor in contents[mean].variables}
    steps = {factor: _unit_changes(factor, contents, inner) for factor in factors}
    movable = [one for one in factors if _can_move(one, steps[one], contents, inner)]
    if not movable:
        return Centred(node, dict(forms), {})
    rows, _ = table.first_chunk(list(dict.fromkeys(one.value for one in nodes_of(node, "column"))))
    origins = _with_inner_means({one: _median(one, rows) for one in movable}, contents, inner)
    distances = {one: _distance(one, origin) for one, origin in origins.items()}

    fitted, new_forms = {}, dict(forms)
    for mean in products:
        is_moved = any(steps[factor][mean].terms for factor in movable)
        if not (is_moved or contents[mean].variables <= origins.keys()):
            continue
        values = contents[mean].substituted(distances).as_node()
        form = _form_of_power(mean, contents, forms) or forms[mean]
        new_forms[mean] = _on_sides(form, _sides(values, origins, rows))
        if is_moved or new_forms[mean] != forms[mean]:
            # Two spellings of one product stay two means.
            fitted[mean] = replace(mean, value=mean.text, parts=(values,))
    if not fitted:
        return Centred(node, dict(forms), {})

    expansions = _expansions(contents, origins, fitted, inner)
    simplified = _simplified(node, expansions)
    return Centred(
        node=simplified if any(nodes_of(simplified, "mean")) else simplified + _void(fitted),
        forms={fitted.get(mean, mean): form for mean, form in new_forms.items()},
        expansions={mean: expansions[mean].as_node() for mean in fitted},
    )


def _is_tied_to_zero(form: Form) -> bool:
    """Whether the form says something of the values that a shift would make untrue."""
    return isinstance(form, TailForm) and bool(form.constraints or not isinstance(form.centre, str))


def _is_only_scaled(content: Polynomial) -> bool:
    """Whether each of its products has one varying factor at most, and inner means for the rest."""
    varying = {one for one in content.variables if any(nodes_of(one, "column", within_means=False))}
    degrees = (sum(power for one, power in term if one in varying) for term in content.terms)
    return content.degree > 1 and max(degrees) < 2


def _change(content: Polynomial, origins: Origins) -> Polynomial:
    """The content less the same of the variables' distances from their origins, in the latter."""
    shifted = {one: variable(one) + constant(origin) for one, origin in origins.items()}
    return content.substituted(shifted) - content


def _with_inner_means(origins: Origins, contents: Contents, inner: set[Node]) -> Origins:
    """A mean that stands inside another moves as its content does."""
    found = dict(origins)
    for mean in filter(inner.__contains__, contents):
        found[mean] = _change(contents[mean], found).constant_term
    return found


def _unit_changes(factor: Node, contents: Contents, inner: set[Node]) -> Contents:
    """How each content changes if this factor's origin moves by 1."""
    step = _with_inner_means({factor: Fraction(1)}, contents, inner)
    return {mean: _change(content, step) for mean, content in contents.items()}


def _can_move(factor: Node, changes: Contents, contents: Contents, inner: set[Node]) -> bool:
    """Whether the expression has every lower mean that a new origin of this factor calls for."""
    if any(nodes_of(factor, "mean")) or not any(nodes_of(factor, "column")):
        return False
    known = [
        (one, Polynomial()) for one in (constant(1), *map(variable, inner), *contents.values())
    ]
    # An inner mean is needed as it is, before any expression is worked out.
    if any(changes[mean].degree for mean in inner):
        return False
    return all(made_up(change, known) is not None for change in changes.values())


def _distance(node: Node, origin: Fraction) -> Polynomial:
    """The node less its origin as one variable, so that the subtraction comes first."""
    return variable(node - constant(origin).as_node() if origin else node)


def _expansions(
    contents: Contents, origins: Origins, fitted: Mapping[Node, Node], inner: set[Node]
) -> dict[Node, Polynomial]:
    """Each mean that was written, in terms of the means about the origins."""
    changes = {mean: _change(content, origins) for mean, content in contents.items()}
    about_origins = {
        mean: variable(fitted[mean]) if mean in fitted else _distance(mean, change.constant_term)
        for mean, change in changes.items()
    }
    known = [(constant(1), constant(1)), *((variable(one), about_origins[one]) for one in inner)]
    expansions = {}
    for mean, change in changes.items():
        # A column's mean may be written with two forms. The one that stands inside cancels.
        lower = [*inner_means(mean), *contents]
        rest = made_up(change, [*known, *((contents[one], about_origins[one]) for one in lower)])
        assert rest is not None
        expansions[mean] = about_origins[mean] + rest
    return expansions


def _simplified(node: Node, expansions: Mapping[Node, Polynomial]) -> Node:
    """The expression with these means put in, and without the terms that then cancel."""
    whole, values = polynomial_of(node), dict(expansions)
    for one in whole.variables:
        if one.kind != "mean":
            parts = tuple(_simplified(part, expansions) for part in one.parts)
            values[one] = variable(replace(one, parts=parts))
    return whole.substituted(values).as_node()


def _void(fitted: Mapping[Node, Node]) -> Node:
    """Zero, as a function of a mean."""
    mean = next(iter(fitted.values()))
    return mean - mean


def _median(factor: Node, rows: Columns) -> Fraction:
    """Of the first rows. Any value among the others would do."""
    median = float(np.median(compute(factor, rows, {})))
    return Fraction(median if math.isfinite(median) else 0)


def _sides(values: Node, origins: Origins, rows: Columns) -> str:
    """Where a product about the origins has tails. A square has only one."""
    means = {one: float(origins[one]) for one in nodes_of(values, "mean")}
    found = compute(values, rows, means)
    return "right" if np.all(found >= 0) else "left" if np.all(found <= 0) else "both"


def _on_sides(form: Form, sides: str) -> Form:
    return form if isinstance(form, str) or form.sides == sides else with_sides(form, sides)


def _form_of_power(mean: Node, contents: Contents, forms: Mapping[Node, Form]) -> Form | None:
    """A column and its power cannot have the same tails, so one form for both is the column's."""
    form = forms[mean]
    if isinstance(form, str):
        return None
    content = contents[mean].substituted(dict.fromkeys(inner_means(mean), Polynomial()))
    for other, base in contents.items():
        if base.degree == 1 and forms[other] == form and content.degree > 1:
            power = (base - constant(base.constant_term)) ** content.degree
            if made_up(content, [(power, Polynomial())]) is not None:
                return of_power(form, content.degree)
    return None
