"""What a result keeps of its sample for the plots."""

import numpy as np

from bayestre.core.blocks import merged_rows
from bayestre.core.drift import trimmed_functions
from bayestre.results.estimate import History, Profile
from bayestre.sample.points import starts_at_ranks
from bayestre.sample.summary import Summary

_MOST_STRETCHES, _FEWEST_BLOCKS = 200, 8


def profile(summary: Summary) -> Profile:
    points = summary.points
    half = points.count / 2
    ranks = np.round(np.append(np.geomspace(1, half, 400), np.linspace(1, half, 150)))
    bins = points.grouped(starts_at_ranks(points, ranks))
    edges = np.concatenate([bins.low[:1], bins.edge(np.arange(1, len(bins))), bins.high[-1:]])
    return Profile(edges, bins.mass / points.total, bins.mass2 / points.total**2)


def history(summary: Summary, influence: np.ndarray | None) -> History | None:
    """Make the trace and the blocking curve that the plots show.

    `influence` is the mean's influence function on the cells. Where the mean is undefined, the
    trimmed mean's stands in.
    """
    blocks, cells = summary.blocks, summary.cells
    if blocks is None or blocks.is_sorted or len(blocks.in_order) < _FEWEST_BLOCKS:
        return None
    level = trimmed_functions(cells)[:, 0]
    functions = np.column_stack([level, level if influence is None else influence])
    series = blocks.series(cells.mass, functions)
    if not 0 < series.independent[1] < np.inf:
        return None
    table, sums = blocks.by_time(series)
    starts = np.arange(0, len(sums), -(-len(sums) // _MOST_STRETCHES))
    mass = np.add.reduceat(table @ np.ones(table.shape[1]), starts)
    offset = np.add.reduceat(sums[:, 0], starts)[mass > 0] / mass[mass > 0] + cells.mass @ level

    lengths, growth = [], []
    of_blocks = series.in_order[:, 1]
    while (count := len(of_blocks)) >= _FEWEST_BLOCKS:
        lengths.append(summary.count / count)
        growth.append(np.sqrt(of_blocks @ of_blocks / series.independent[1] / (1 - 1 / count)))
        of_blocks = merged_rows(of_blocks[:, None], 2)[:, 0]
    return History(
        step=summary.thin * starts[mass > 0] * blocks.steps / len(table),
        level=summary.median + summary.scale * offset,
        block_length=np.array(lengths),
        growth=np.array(growth),
    )
