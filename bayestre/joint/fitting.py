"""Fitting each of several means of one table, in batches and in threads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from bayestre.core.blocks import Grid, whole_grid
from bayestre.core.scope import Scope
from bayestre.core.selection import BATCH
from bayestre.exceptions import BayestreError, EstimationError, InputError, attempt, checked
from bayestre.expressions.nodes import Node, inner_means, is_linear, mean_of_column
from bayestre.form.presets import LIGHT
from bayestre.form.stated import Form
from bayestre.joint import signs
from bayestre.joint.formula import MeanFormula, by_twist
from bayestre.joint.memory import require_memory_for
from bayestre.results.estimate import FitResult
from bayestre.results.posterior import Posterior
from bayestre.run.tables import ColumnTable
from bayestre.sample.summary import Summary
from bayestre.support.threads import map_in_threads, one_blas_thread, thread_count

# The samples that the summaries of one batch may hold between them.
_BATCH_SAMPLES = 1 << 23
#: With signed weights, this mean is fitted before the others.
SIGN = Node("mean", LIGHT, (), "the average sign")


class Job(NamedTuple):
    summary: Summary
    form: Form


#: A method. It takes a batch of observables, and gives each one's estimate or failure.
Estimator = Callable[[Sequence[Job]], Sequence[FitResult | BayestreError]]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The means to fit, and what they are for."""

    #: Inner means come before those that hold them.
    forms: Mapping[Node, Form]
    #: True where they enter a function. Then a failure is an error, and no variance is wanted.
    are_terms: bool
    #: What an error calls a mean, if not by its text. None leaves it unnamed.
    labels: Mapping[Node, str | None] = field(default_factory=dict)
    #: As in `Scope`.
    is_bounded: bool = False
    #: How many functions of the means are wanted together.
    outputs: int = 0


class Fitted(NamedTuple):
    formula: MeanFormula
    estimate: FitResult
    #: How to sum its samples along the run.
    grid: Grid
    #: The moments whose covariance with other fits is wanted.
    moments: tuple[str, ...]
    #: In a table with more rows than it was fitted to, the column that marks its own.
    presence: str | None = None


class Fits(NamedTuple):
    #: With signed weights the first is that of `SIGN`, and the others are of products with it.
    fitted: dict[Node, Fitted]
    failures: dict[Node, EstimationError]


class _Waiting(NamedTuple):
    node: Node
    formula: MeanFormula
    summarise: Callable[[], Summary]


@one_blas_thread
def fit_means(table: ColumnTable, request: Request, estimator: Estimator) -> Fits:
    """Fit the means level by level, since the values of one need the means that stand inside it."""
    fitter = _Fitter(table, request, estimator)
    moments = 1 + fitter.scope.variance
    require_memory_for(fitter.forms.values(), table.held_samples, moments, request.outputs)
    waiting = list(fitter.forms)
    while waiting:
        ready = [node for node in waiting if fitter.values.keys() >= set(inner_means(node))]
        fitter.fit_level(ready)
        done = set(ready)
        waiting = [node for node in waiting if node not in done]
    return fitter.fits


class _Fitter:
    def __init__(self, table: ColumnTable, request: Request, estimator: Estimator) -> None:
        self.table = table
        self.request = request
        self.estimator = estimator
        self.is_signed = table.is_signed()
        self.forms = ({SIGN: LIGHT} if self.is_signed else {}) | dict(request.forms)
        self.needs_means = request.are_terms or self.is_signed
        self.scope = Scope(len(self.forms), not self.needs_means, request.is_bounded)
        self.fits = Fits({}, {})
        #: Of the means so far, for those that hold them.
        self.values: dict[Node, float] = {}

    def fit_level(self, nodes: list[Node]) -> None:
        # Means of one form stand together, and so share their batches.
        forms = list(dict.fromkeys(self.forms[node] for node in nodes))
        queue = sorted(nodes, key=lambda node: forms.index(self.forms[node]))
        inner = {node: one.formula for node, one in self.fits.fitted.items()}
        formulas = [by_twist(self.table, self._formula(node), inner) for node in queue]
        waiting = map(_Waiting, queue, formulas, self.table.summaries(formulas))
        sizes = _batch_sizes(len(queue), self.table.held_samples)
        batches = (list(islice(waiting, size)) for size in sizes)
        outcomes = map_in_threads(self._fit_batch, batches, len(sizes), "means")
        found = dict(zip(queue, chain.from_iterable(outcomes), strict=True))
        for node in nodes:
            self._record(node, found[node])

    def _formula(self, mean: Node) -> MeanFormula:
        if mean is SIGN:
            return MeanFormula(None, {})
        formula = MeanFormula(mean.parts[0], {one: self.values[one] for one in inner_means(mean)})
        if not self.is_signed:
            return formula
        # Values far from zero, times a sign, would fall into two clumps with no power law between.
        columns, _ = self.table.first_chunk(formula.columns)
        return replace(formula, origin=float(np.median(formula.values(columns, None))))

    def _fit_batch(self, batch: list[_Waiting]) -> list[Fitted | EstimationError]:
        jobs = [attempt(self._job, one) for one in batch]
        estimates = iter(self.estimator([job for job in jobs if isinstance(job, Job)]))
        outcomes: list[Fitted | EstimationError] = []
        for one, job in zip(batch, jobs, strict=True):
            try:
                summary = checked(job).summary
                estimate = self._usable(checked(next(estimates)))
                outcomes.append(_fitted(one.formula, summary, estimate, self.scope.variance))
            except BayestreError as error:
                outcomes.append(self._tolerated(one.node, error))
        return outcomes

    def _job(self, one: _Waiting) -> Job:
        summary = replace(one.summarise(), scope=self.scope)
        if summary.is_averaged and one.formula.node and not is_linear(one.formula.node):
            raise InputError(
                "the rows are block averages, and a product, power or ratio of averages is not "
                "the average of one. Use raw rows, or a column that averages it."
            )
        if summary.is_constant:
            return Job(summary, LIGHT)
        form = self.forms[one.node]
        return Job(summary, signs.product_form(form) if self.is_signed else form)

    def _usable(self, estimate: FitResult) -> FitResult:
        if self.is_signed and isinstance(estimate, Posterior):
            raise InputError("the posterior takes no signed weights. Use the regression.")
        if estimate.mean is None and self.needs_means:
            raise EstimationError(f"{estimate.undefined['mean']}. Check the form.")
        return estimate

    def _tolerated(self, node: Node, error: BayestreError) -> EstimationError:
        """Return the failure of a mean that the others can do without, and raise any other."""
        if isinstance(error, EstimationError) and not (self.request.are_terms or node is SIGN):
            return error
        label = self.request.labels.get(node, node.text)
        if label is None:
            raise error
        raise type(error)(f"{label}: {error}") from error

    def _record(self, node: Node, outcome: Fitted | EstimationError) -> None:
        if isinstance(outcome, EstimationError):
            self.fits.failures[node] = outcome
            return
        self.fits.fitted[node] = outcome
        mean, origin = outcome.estimate.mean, outcome.formula.origin
        if mean is not None and origin is not None:
            self.values[node] = signs.ratio(origin, mean.value, self.values[SIGN])
        elif mean is not None:
            self.values[node] = mean.value


def fitted_column(table: ColumnTable, name: str, summary: Summary, estimate: FitResult) -> Fitted:
    """The mean of a column that was fitted apart, ready to be linked with others."""
    formula = by_twist(table, MeanFormula(mean_of_column(name).parts[0], {}), {})
    return _fitted(formula, summary, estimate, with_variance=False)


def _fitted(
    formula: MeanFormula, summary: Summary, estimate: FitResult, with_variance: bool
) -> Fitted:
    moments = ["mean"] if estimate.mean else []
    # The variance of block averages is a mean of other values, and is linked to this mean already.
    if with_variance and estimate.variance and not summary.is_averaged:
        moments.append("variance")
    return Fitted(formula, estimate, _grid(summary), tuple(moments))


def _batch_sizes(count: int, held_samples: int) -> list[int]:
    """One observable first, which compiles what all need; then even batches for every thread."""
    most = int(np.clip(_BATCH_SAMPLES // held_samples, 1, BATCH))
    batches = -(-(count - 1) // (most * thread_count())) * thread_count()
    return [1, *(len(one) for one in np.array_split(range(count - 1), max(batches, 1)) if len(one))]


def _grid(summary: Summary) -> Grid:
    blocks = summary.blocks
    if blocks is None:
        return whole_grid(summary.count, 1, summary.count, 0)
    grid = whole_grid(summary.count, 1, blocks.steps, blocks.period)
    return grid._replace(chains_per_row=Fraction(1))  # each file numbers its chains from 0
