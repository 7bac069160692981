"""One expression of means, from a run to its result."""

from collections.abc import Mapping

from bayestre.expressions.nodes import Node, nodes_of
from bayestre.expressions.parser import mistake
from bayestre.form.stated import Form
from bayestre.io.columns import UnusableColumn
from bayestre.joint.fitting import Estimator, Request
from bayestre.joint.means import estimate_terms
from bayestre.joint.terms import term_remarks, twist_remarks
from bayestre.results.conditions import Improved
from bayestre.results.evaluation import Evaluation
from bayestre.results.quantity import Quantities
from bayestre.run.run import Run
from bayestre.run.tables import ColumnTable
from bayestre.support.remarks import remark_fields


def table_of(run: Run, node: Node, text: str) -> ColumnTable:
    """The expression's columns. One that cannot be used is shown in its place."""
    columns = list(nodes_of(node, "column"))
    try:
        return run.table([column.value for column in columns])
    except UnusableColumn as error:
        position = next(column.position for column in columns if column.value == error.request)
        raise mistake(text, position, str(error)) from None


def evaluation(
    text: str, node: Node, table: ColumnTable, forms: Mapping[Node, Form], estimator: Estimator
) -> Evaluation:
    means = estimate_terms(table, Request(forms=forms, are_terms=True), estimator)
    value, doubts = means.quantity(node)
    found = Improved(Quantities([value]), means.tangents([node]).slopes)
    remarks = [
        *term_remarks(means, [node], found, labels={}),
        *twist_remarks(table, means, [node]),
        *doubts,
    ]
    return Evaluation(means.estimates, expression=text, value=value, **remark_fields(remarks))
