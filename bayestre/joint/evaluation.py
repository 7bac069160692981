"""One expression of means, from a run to its result."""

from collections.abc import Mapping
from dataclasses import replace

from bayestre.expressions.nodes import Node, nodes_of
from bayestre.expressions.parser import mistake
from bayestre.form.stated import Form
from bayestre.io.columns import UnusableColumn
from bayestre.joint.centring import Centred, centred
from bayestre.joint.fitting import Estimator, Request
from bayestre.joint.means import Means, estimate_terms
from bayestre.joint.terms import term_remarks, twist_remarks
from bayestre.results.conditions import Improved
from bayestre.results.estimate import Reblocked, form_in_words
from bayestre.results.evaluation import Evaluation
from bayestre.results.joint import Estimates
from bayestre.results.quantity import Quantities
from bayestre.run.run import Run
from bayestre.run.tables import ColumnTable
from bayestre.support.remarks import NOTE, Kind, Remark, remark_fields

CENTRED = Kind(
    "centred-product",
    NOTE,
    "the fit and its details are those of this product about its columns' centres ({form}).",
)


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
    rewritten = centred(node, forms, table)
    means = estimate_terms(table, Request(forms=rewritten.forms, are_terms=True), estimator)
    value, doubts = means.quantity(rewritten.node)
    moves = means.tangents([rewritten.node]).slopes * means.estimates._means().error
    sways = Improved.of(Quantities([value]), moves).sways
    terms, notes = _terms_as_written(means, rewritten)
    remarks = [
        *term_remarks(means, [rewritten.node], sways, labels={}),
        *twist_remarks(table, means),
        *doubts,
        *notes,
    ]
    return Evaluation(terms, expression=text, value=value, **remark_fields(remarks))


def _terms_as_written(means: Means, rewritten: Centred) -> tuple[Estimates, list[Remark]]:
    """Give each centred product the mean of the product itself. Also return the notes on that."""
    terms, notes = dict(means.estimates), []
    plain = [fit.standard.mean for fit in terms.values()]
    for mean, expansion in rewritten.expansions.items():
        fit, (values, slopes) = terms[mean.text], means.tangents([expansion])
        standard = None
        if None not in plain:
            moves = Quantities(plain).value - means.estimates._means().value
            (standard,) = Quantities.of(values + slopes @ moves, slopes, Quantities(plain))
        (own,) = Quantities.of(values, slopes, means.estimates._means())
        note = CENTRED(form=form_in_words(fit.form))
        terms[mean.text] = replace(
            fit._with_mean(own),
            standard=replace(fit.standard, mean=standard),
            reblocked=Reblocked(),
            **remark_fields([*fit.remarks, note]),
        )
        if fit.thresholds:
            notes.append(replace(note, about=(mean.text,)))
    return Estimates(terms, failures={}), notes
