"""`evaluate`."""

from functools import partial
from typing import Any

from bayestre.expressions.parser import parse
from bayestre.form.tail_form import TailForm
from bayestre.joint.evaluation import evaluation, table_of
from bayestre.joint.means import mean_forms
from bayestre.methods.choosing import chosen_methods
from bayestre.methods.keywords import keywords_of
from bayestre.options import RegressionOptions, SamplerOptions
from bayestre.results.base import delivered
from bayestre.results.evaluation import Evaluation
from bayestre.run.opening import open_run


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
    keywords = keywords_of(evaluate, locals(), RegressionOptions, SamplerOptions)
    node = parse(expression)
    methods = chosen_methods(estimator, keywords)
    forms = mean_forms([node], methods.checked_form, default=form, text=expression)
    with open_run(columns, weights, **keywords.run) as run:
        table = table_of(run, node, expression)
        result = methods.run(partial(evaluation, expression, node, table, forms))
    return delivered(result, run.caller("evaluate"))
