"""`evaluate`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayestre.api.methods import Methods, checked_form, chosen_methods
from bayestre.form.tail_form import TailForm
from bayestre.io.columns import UnusableColumn
from bayestre.joint.expression import Node, mistake, nodes_of, parse
from bayestre.joint.means import Estimator, Form, Means, estimate_means
from bayestre.results.joint import Evaluation, without_figures
from bayestre.results.quantity import Quantities
from bayestre.run.opening import open_run
from bayestre.run.run import Run
from bayestre.run.tables import ColumnTable
from bayestre.support.remarks import Note, result_fields, warn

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
    estimator: str = "regression",
    **options: Any,
) -> Evaluation:
    """A function of several means of one run, with the error that their covariance gives it.

    Parameters
    ----------
    expression
        Numbers, columns, ``+ - * / **``, parentheses, ``log``, ``exp``, ``sqrt``, ``abs`` and
        ``mean(expression, 'form')``. A mean may
        stand inside another, as in ``mean((e - mean(e, 'light')) * d, 'total-force')``. A column
        is a name, any text in quotes, or ``$2`` for the second. It is parsed, never executed.
    columns
        A mapping from names to arrays of one shape, such as a dict or a data frame. They may be
        Dask arrays, or samples from `read`. A table's columns of steps, walkers and twists are
        found by their names. Files are read as the same table.
    weights
        One for each row, or the name of their column. They may be signed.
    form
        The form of each mean that names none.
    estimator, options
        As for `estimate_many`. With `strata`, an inner mean is each twist's own.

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
    methods = chosen_methods(estimator, options, "evaluate")
    forms = mean_forms([node], form, expression, methods)
    with open_run(columns, weights, **methods.of_run) as run:
        table = _table_of(run, node, expression)
        result = methods.run(lambda method: _evaluation(expression, node, table, forms, method))
    warn(result.warnings)
    return result


def mean_forms(
    nodes: Sequence[Node], default: Form | None, text: str, methods: Methods
) -> dict[Node, Form]:
    """Every mean in the expressions, inner ones first, with its checked form."""
    forms = {}
    for mean in (mean for node in nodes for mean in nodes_of(node, "mean")):
        if mean.value is None and default is None:
            reason = "this mean has no form. Write mean(..., 'light'), or give a default form."
            raise mistake(text, mean.position, reason)
        forms[mean] = checked_form(mean.value or default, methods.order, methods.mlogq)
    return forms


def _table_of(run: Run, node: Node, text: str) -> ColumnTable:
    """The expression's columns. One that cannot be used is shown in its place."""
    columns = {column.value: column for column in reversed(list(nodes_of(node, "column")))}
    try:
        return run.table([column.value for column in nodes_of(node, "column")])
    except UnusableColumn as error:
        raise mistake(text, columns[error.request].position, str(error)) from None


def _evaluation(
    expression: str, node: Node, table: ColumnTable, forms: Mapping[Node, Form], method: Estimator
) -> Evaluation:
    means = estimate_means(table, forms, method, for_expressions=True)
    values, slopes = means.of([node])
    found = Quantities.of(values, slopes, means.estimates._means())
    remarks = [*term_remarks(table, means, [node], found, slopes, {}), *means.doubts(node)]
    return Evaluation(
        means.estimates, **result_fields(remarks), expression=expression, value=found[0]
    )


def term_remarks(
    table: ColumnTable,
    means: Means,
    nodes: Sequence[Node],
    values: Quantities,
    slopes: np.ndarray,
    labels: Mapping[str, str],
) -> list[str]:
    """The remarks on the terms that count in these values. `labels` renames the terms."""
    terms = means.estimates
    # The most that one error of each term moves any of the values, in that value's errors.
    unit = np.where(values.error > 0, values.error, np.inf)[:, None]
    sway = (abs(slopes) * terms._means().error / unit).max(axis=0)
    outer = {mean for node in nodes for mean in nodes_of(node, "mean", within_means=False)}
    counting = {
        labels.get(node.text, node.text): terms[node.text]
        for node, own in zip(means.nodes, sway, strict=True)
        if own >= (_SLIGHT_SWAY if node in outer else _SLIGHT_INNER_SWAY)
    }
    doubts = [(name, text) for name, one in counting.items() for text in one.warnings]
    notes = [(name, text) for name, one in counting.items() for text in one.notes]
    remarks = [*_condensed(doubts, len(counting)), *map(Note, _condensed(notes, len(counting)))]
    effective = min(term.correlation.effective_count for term in terms.values())
    # A twist's own mean shrinks a covariance by one part in the twist's effective count.
    if len(outer) < len(means.nodes) and table.twist_count**2 > effective / 4:
        remarks.append(
            f"each twist has only about {effective / table.twist_count:.0f} independent samples, "
            "so a covariance within it, such as Pulay's term, is too small by one part in so many. "
            "Run each twist for longer."
        )
    return remarks


def _condensed(remarks: Sequence[tuple[str, str]], terms: int) -> tuple[str, ...]:
    """One of each set of (term, remark) pairs that differ only in their terms and figures.

    Remarks on one term stay apart: they may be of different files, such as run1 and run2.
    """
    alike: dict[tuple[str, int], list[tuple[str, str]]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for name, text in remarks:
        words = without_figures(text)
        seen[name, words] += 1
        alike.setdefault((words, seen[name, words]), []).append((name, text))
    lines = []
    for (name, text), *others in alike.values():
        more = f" (and likewise {len(others)} more)" if others else ""
        is_general = len(others) + 1 == terms > 1 and all(text == same for _, same in others)
        lines.append(text if is_general else f"{name}{more}: {text}")
    return tuple(lines)
