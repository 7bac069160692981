"""`evaluate`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayestre.api.estimate import as_estimator, checked_form, prepared_samples, split_options
from bayestre.api.inputs import SampleOptions
from bayestre.digest.digest import Digest
from bayestre.exceptions import InputError
from bayestre.form.tail_form import TailForm
from bayestre.joint.expression import Node, mistake, nodes_of, parse
from bayestre.joint.means import Estimator, Form, Means, estimate_means
from bayestre.joint.tables import ColumnTable, DaskTable, MemoryTable, alike
from bayestre.results.joint import Evaluation
from bayestre.results.quantity import Quantities
from bayestre.sample.arrays import chain_major, is_lazy, named_columns, shared_weights
from bayestre.support.remarks import warn

# A term with less sway would have to be off by 20 of its errors to move the result by one.
_SLIGHT_SWAY = 0.05
# The faults of a run show in the outer mean too, so an inner one must shape the error to count.
_SLIGHT_INNER_SWAY = 0.5


def evaluate(
    expression: str,
    columns: Any,
    weights: Any = None,
    *,
    form: TailForm | str | None = None,
    **options: Any,
) -> Evaluation:
    """A function of several means of one run, with the error that their covariance gives it.

    Parameters
    ----------
    expression
        Numbers, columns, ``+ - * / **``, parentheses and ``mean(expression, 'form')``. A mean may
        stand inside another, as in ``mean((e - mean(e, 'light')) * d, 'total-force')``. A column
        is a name, any text in quotes, or ``$2`` for the second. It is parsed, never executed.
    columns
        A mapping from names to arrays of one shape, such as a dict or a data frame. They may be
        Dask arrays, or samples from `read`.
    weights
        One for each row. They may be signed.
    form
        The form of each mean that names none.
    options
        The keywords of `estimate`, apart from `strata`.

    Returns
    -------
    Evaluation
        ``.value`` is a `Quantity`, and ``.terms`` has the estimate of each mean.

    Examples
    --------
    >>> import bayestre
    >>> a = bayestre.generate("h(4, 1, 5)", 20_000)
    >>> b = a + bayestre.generate("gaussian(0.1, 2)", 20_000)
    >>> found = bayestre.evaluate("mean(b, 'light') / mean(a, 'light')", {"a": a, "b": b})
    >>> round(found.value.value, 1)
    1.4
    """
    node = parse(expression)
    order, mlogq, errors, preparation = split_options(options, "evaluate")
    forms = mean_forms([node], form, expression, order, mlogq)
    columns = named_columns(columns)
    used = _used_columns(node, columns, expression)
    weights = shared_weights(preparation.weights(weights), columns.values())
    table = _table(used, weights, replace(preparation, log_weights=None))
    result = evaluation(expression, node, table, forms, as_estimator(order, mlogq, errors))
    warn(result.warnings)
    return result


def mean_forms(
    nodes: Sequence[Node], default: Form | None, text: str, order: Any, mlogq: Any
) -> dict[Node, Form]:
    """Every mean in the expressions, inner ones first, with its checked form."""
    forms = {}
    for mean in (mean for node in nodes for mean in nodes_of(node, "mean")):
        if mean.value is None and default is None:
            reason = "this mean has no form. Write mean(..., 'light'), or give a default form."
            raise mistake(text, mean.position, reason)
        forms[mean] = checked_form(mean.value or default, order, mlogq)
    return forms


def evaluation(
    expression: str,
    node: Node,
    table: ColumnTable,
    forms: Mapping[Node, Form],
    estimator: Estimator,
) -> Evaluation:
    means = estimate_means(table, forms, estimator, for_expressions=True)
    values, slopes = means.of([node])
    return Evaluation(
        **term_fields(means, [node], values, slopes), expression=expression, value=values[0]
    )


def term_fields(
    means: Means, nodes: Sequence[Node], values: Quantities, slopes: np.ndarray
) -> dict[str, Any]:
    """The terms, and the remarks on those that count in the result."""
    terms = means.estimates
    # The most that one error of each term moves any of the values, in that value's errors.
    sway = (abs(slopes) / np.where(values.error > 0, values.error, 1)[:, None]).max(
        axis=0
    ) * terms._means()[1]
    outer = {mean for node in nodes for mean in nodes_of(node, "mean", within_means=False)}
    counting = {
        node.text: terms[node.text]
        for node, own in zip(means.nodes, sway, strict=True)
        if own >= (_SLIGHT_SWAY if node in outer else _SLIGHT_INNER_SWAY)
    }
    doubts = [(name, text) for name, one in counting.items() for text in one.warnings]
    notes = [(name, text) for name, one in counting.items() for text in one.notes]
    return {"terms": terms, "warnings": _condensed(doubts), "notes": _condensed(notes)}


def _condensed(remarks: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    """One of each set of (term, remark) pairs that differ only in their terms and figures.

    Remarks on one term stay apart: they may be of different files, such as run1 and run2.
    """
    alike: dict[tuple[str, int], list[tuple[str, str]]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for name, text in remarks:
        words = re.sub(r"-?\d[\d.,e+-]*", "", text)
        seen[name, words] += 1
        alike.setdefault((words, seen[name, words]), []).append((name, text))
    lines = []
    for (name, text), *others in alike.values():
        more = f" (and likewise {len(others)} more)" if others else ""
        lines.append(f"{name}{more}: {text}")
    return tuple(lines)


def _used_columns(node: Node, columns: Any, text: str) -> dict[str, Any]:
    if columns is None:
        raise InputError("the columns must be a mapping from names to arrays, such as a dict.")
    keys = {name: name for name in columns}
    places = {f"${number}": name for number, name in enumerate(columns, 1)}
    used = {}
    for column in nodes_of(node, "column"):
        name, _, index = column.value.removesuffix("]").partition("[")
        if column.value in keys:
            name, index = column.value, ""
        if name not in keys and name not in places:
            reason = f"there is no column {name!r}. Choose from {', '.join(list(keys)[:40])}."
            raise mistake(text, column.position, reason)
        used[column.value] = columns[(places | keys)[name]]
        if index:
            try:
                entries = chain_major(used[column.value], several=True)
                used[column.value] = entries[..., *map(int, index.split(","))]
            except (IndexError, ValueError, TypeError, KeyError) as error:
                reason = f"{name} has no entry [{index}] along its last axes."
                raise mistake(text, column.position, reason) from error
    return used


def _table(columns: dict[str, Any], weights: Any, preparation: SampleOptions) -> ColumnTable:
    time_order = preparation.correlation == "auto"
    if preparation.strata:
        raise InputError("evaluate takes no strata. Evaluate each twist, and average the values.")
    if any(isinstance(column, Digest) for column in columns.values()):
        raise InputError(
            "an expression needs the samples, since a digest does not know which values came "
            "together. Pass arrays or Dask arrays; the command streams files."
        )
    if any(map(is_lazy, [*columns.values(), weights])):
        if preparation.warmup != 0:
            raise InputError("warmup needs the samples in memory. Slice the Dask arrays instead.")
        return DaskTable(columns, preparation.weights(weights), time_order)
    samples = prepared_samples(columns, weights, preparation)
    (first_name, first), *others = samples.items()
    for name, other in others:
        if not alike(first, other):
            raise InputError(
                f"the columns {first_name} and {name} differ in their chains, steps or weights. "
                "Give columns of one run, row by row."
            )
    return MemoryTable(samples, time_order)
