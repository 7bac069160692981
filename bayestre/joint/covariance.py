"""A second pass over a table's rows, which correlates the fits of its means.

It sums each moment's influence function along the run, for `sample/covariance.py`. The same pass
finds how each mean changes with the means that stand inside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestre.core.allowance import converges
from bayestre.core.blocks import Grid
from bayestre.expressions.nodes import Node
from bayestre.form.tail_form import MOMENTS, TailForm
from bayestre.joint.cancelling import PlainMean, cancelling_no_more
from bayestre.joint.fitting import Fitted
from bayestre.joint.formula import MeanFormula
from bayestre.results.estimate import FitResult
from bayestre.results.linking import Correlated, link_fits
from bayestre.results.quantity import Quantity
from bayestre.run.tables import HALF, TWIST, Columns, ColumnTable
from bayestre.sample.covariance import root_of_sums
from bayestre.sample.roots import with_shared_part
from bayestre.sample.run import Chunk
from bayestre.sample.searching import interpolated
from bayestre.sample.tally import Tally, tally_functions
from bayestre.sample.twists import Halves, levelling_shifts
from bayestre.support.threads import in_threads, one_blas_thread


class Move(NamedTuple):
    """A small change of an inner mean, to find the derivative of the `formula` that holds it."""

    formula: MeanFormula
    inner: Node
    step: float

    def slopes(self, columns: Columns, weights: np.ndarray | None) -> np.ndarray:
        """The derivative of each row's value."""

        def moved(step: float) -> np.ndarray:
            means = {**self.formula.means, self.inner: self.formula.means[self.inner] + step}
            return replace(self.formula, means=means).levelled(columns, weights)

        return (moved(self.step) - moved(-self.step)) / (2 * self.step)


class _Curve(NamedTuple):
    """A fitted moment's influence function, by value."""

    value: np.ndarray
    effect: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return interpolated(values, self.value, self.effect)


class _Power(NamedTuple):
    """A plain moment's influence function. Its unit keeps the squares within float64."""

    mean: float
    unit: float
    power: int
    #: The mean of that power, in that unit.
    level: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.mean) / self.unit) ** self.power - self.level


class _Moment(NamedTuple):
    #: The number of the fit that it is of.
    fit: int
    #: "mean" or "variance", or either with "plain " before it.
    name: str
    quantity: Quantity
    influence: _Curve | _Power
    #: The signed share of its error that is due to the form's `mu_error`.
    exponent_share: float = 0.0


@dataclass(frozen=True)
class _Sums:
    #: Of each moment's influence function, and last of the function 1.
    tally: Tally
    #: (move,): of each one's slopes.
    slopes: np.ndarray

    def __add__(self, later: "_Sums") -> "_Sums":
        return _Sums(self.tally + later.tally, self.slopes + later.slopes)

    def beside(self, other: "_Sums") -> "_Sums":
        return _Sums(self.tally.beside(other.tally), self.slopes + other.slopes)


class _Pass(NamedTuple):
    """What is summed over each chunk. A worker can be sent it."""

    #: For each fit: its values, its `presence`, and its moments' influence functions by their row.
    formulas: list[MeanFormula]
    presence: list[str | None]
    functions: list[dict[int, _Curve | _Power]]
    moves: Sequence[Move]
    grid: Grid
    #: A typical weight, which keeps the squares of the others within float64.
    weight_unit: float
    #: (twist, row): what levels the rows, since twists may differ by design in their variance too.
    shifts: np.ndarray | None = None

    def visit(self, columns: Columns, chunk: Chunk) -> _Sums:
        columns = {name: np.ascontiguousarray(column) for name, column in columns.items()}
        rows = self._rows(columns, chunk)
        if self.shifts is not None:
            rows[:-1] += self.shifts[columns[TWIST]].T
        self._weigh(rows, chunk)
        slopes = [np.sum(move.slopes(columns, chunk.weights) * rows[-1]) for move in self.moves]
        return _Sums(tally_functions(chunk, self.grid, rows), np.array(slopes))

    def sum_halves(self, twists: int, columns: Columns, chunk: Chunk) -> np.ndarray:
        """(half, row): the sums of the rows over each twist's halves."""
        rows = self._rows(columns, chunk)
        self._weigh(rows, chunk)
        return np.transpose([np.bincount(columns[HALF], row, 2 * twists) for row in rows])

    def _weigh(self, rows: np.ndarray, chunk: Chunk) -> None:
        if chunk.weights is not None:
            rows *= np.abs(chunk.weights) / self.weight_unit

    def _rows(self, columns: Columns, chunk: Chunk) -> np.ndarray:
        """Each moment's influence on each sample, and last a row of ones."""
        rows = np.empty((sum(map(len, self.functions)) + 1, chunk.count))
        rows[-1] = 1

        def fill(fit: int) -> None:
            values = self.formulas[fit].levelled(columns, chunk.weights)
            for row, function in self.functions[fit].items():
                rows[row] = function(values)
                if presence := self.presence[fit]:
                    rows[row] *= columns[presence]

        list(in_threads(fill, range(len(self.formulas))))
        return rows


def link_along(
    table: ColumnTable, fits: Sequence[Fitted], moves: Sequence[Move] = ()
) -> np.ndarray:
    """Give the fits' quantities their correlation. Returns the mean derivative for each move."""
    fitted = [one for number, fit in enumerate(fits) for one in _fitted_moments(number, fit)]
    plain = [one for number, fit in enumerate(fits) for one in _plain_moments(number, fit)]
    if len(fits) < 2 or not fitted:
        return np.zeros(len(moves))
    found = _sums(table, fits, [*fitted, *plain], moves)
    sums = found.tally

    def correlated(moments: list[_Moment]) -> Correlated:
        sampling = root_of_sums(sums, len(moments), serial=table.time_order)
        # An error of mu moves all moments of one form together.
        forms = list(dict.fromkeys(fit.estimate.form for fit in fits))
        form = np.array([forms.index(fits[one.fit].estimate.form) for one in moments])
        exponent_shares = np.array([one.exponent_share for one in moments])
        root = with_shared_part(sampling, exponent_shares, form)
        return Correlated([one.quantity for one in moments], root)

    both = list(in_threads(correlated, [fitted, [*fitted, *plain]][: 1 + bool(plain)], alone=0))
    alone, with_plain = both[0], both[-1]
    plain_means = _plain_means(sums, fits, [*fitted, *plain])
    alone = alone._replace(root=cancelling_no_more(alone.root, plain_means))
    link_fits([fit.estimate for fit in fits], alone, with_plain)
    return found.slopes / sums.in_order[:, -1].sum()


def _fitted_moments(number: int, fit: Fitted) -> list[_Moment]:
    influence, found = fit.estimate.influence, []
    for name in fit.moments:
        assert influence is not None
        column = MOMENTS.index(name) - 1
        curve = _Curve(influence.value, influence.effect[:, column])
        quantity = getattr(fit.estimate, name)
        found.append(_Moment(number, name, quantity, curve, float(influence.exponent[column])))
    return found


def _plain_means(sums: Tally, fits: Sequence[Fitted], moments: list[_Moment]) -> list[PlainMean]:
    """The `sums` have a column for each of the `moments`."""
    columns = {(one.fit, one.name): column for column, one in enumerate(moments)}
    sizes, found = np.sqrt(sums.squares.squares()), []
    for number, estimate in enumerate(fit.estimate for fit in fits):
        mean, plain = estimate.mean, estimate.standard.mean
        if mean is None or plain is None or not mean.error:
            continue
        if isinstance(estimate.form, TailForm) and not converges(estimate.form)[1]:
            continue  # so wild a plain mean checks nothing, and would drown the others
        row = columns[number, "mean"]
        column = columns.get((number, "plain mean"), row)
        error = plain.error / mean.error
        # The plain error is the root of the sum of squares, which gives the sums their unit.
        size = sizes[column] or np.inf
        found.append(
            PlainMean(
                row=row,
                has_tails=bool(estimate.thresholds),
                gap=(mean.value - plain.value) / mean.error,
                error=error,
                stretches=sums.in_order[:, column] * error / size,
            )
        )
    return found


def _plain_moments(number: int, fit: Fitted) -> list[_Moment]:
    estimate: FitResult = fit.estimate
    if not estimate.thresholds or estimate.standard.mean is None:
        return []  # the light form's moments are the plain ones
    mean, variance = estimate.standard.mean, estimate.standard.variance
    unit = float(np.ptp(estimate.profile.edges)) or 1.0
    found = [_Moment(number, "plain mean", mean, _Power(mean.value, unit, power=1, level=0))]
    if "variance" in fit.moments and variance is not None:
        square = _Power(mean.value, unit, power=2, level=variance.value / unit / unit)
        found.append(_Moment(number, "plain variance", variance, square))
    return found


@one_blas_thread
def _sums(
    table: ColumnTable, fits: Sequence[Fitted], moments: list[_Moment], moves: Sequence[Move]
) -> _Sums:
    names = list(dict.fromkeys(name for fit in fits for name in fit.formula.columns))
    names += dict.fromkeys(fit.presence for fit in fits if fit.presence)
    weights = table.first_chunk(names[:1])[1].weights
    functions: list[dict[int, _Curve | _Power]] = [{} for _ in fits]
    for row, moment in enumerate(moments):
        functions[moment.fit][row] = moment.influence
    one_pass = _Pass(
        formulas=[fit.formula for fit in fits],
        presence=[fit.presence for fit in fits],
        functions=functions,
        moves=moves,
        grid=max((fit.grid for fit in fits), key=lambda grid: grid.period),
        weight_unit=1.0 if weights is None else float(np.abs(weights).max()) or 1.0,
    )
    if table.twist_count:
        halves = table.total(partial(one_pass.sum_halves, table.twist_count), names)
        halves = halves.reshape(table.twist_count, 2, -1)
        one_pass = one_pass._replace(
            shifts=levelling_shifts(Halves(halves[..., -1], halves[..., :-1]))
        )
    return table.total(one_pass.visit, names)
