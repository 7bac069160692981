"""The run in order of time, in brief, for the plots that show drift and correlation."""

import numpy as np

from bayestre.checks.drift import trimmed_functions
from bayestre.data.blocks import merged_rows
from bayestre.data.summary import Summary
from bayestre.results.parts import History

_MOST_STRETCHES, _FEWEST_BLOCKS = 200, 8


def history(summary: Summary, influence: np.ndarray | None) -> History | None:
    """`influence` is the mean's, on the cells. The trimmed mean's stands in where there is none."""
    blocks, cells = summary.blocks, summary.cells
    if blocks is None or blocks.is_sorted or len(blocks.in_order) < _FEWEST_BLOCKS:
        return None
    level = trimmed_functions(summary)[:, 0]
    functions = np.column_stack([level, level if influence is None else influence])
    series = blocks.series(cells.mass, functions)
    if not 0 < series.independent[1] < np.inf:
        return None
    table, sums = blocks.by_time(series)
    starts = np.arange(0, len(sums), -(-len(sums) // _MOST_STRETCHES))
    mass = np.add.reduceat(table @ np.ones(table.shape[1]), starts)
    offset = np.add.reduceat(sums[:, 0], starts)[mass > 0] / mass[mass > 0] + cells.mass @ level

    lengths, growth, sums = [], [], series.in_order[:, 1]
    while len(sums) >= _FEWEST_BLOCKS:
        lengths.append(summary.count / len(sums))
        growth.append(np.sqrt(sums @ sums / series.independent[1] / (1 - 1 / len(sums))))
        sums = merged_rows(sums, 2)
    return History(
        starts[mass > 0] * blocks.steps / len(table),
        summary.median + summary.scale * offset,
        np.array(lengths),
        np.array(growth),
    )
