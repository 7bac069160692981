"""What is said of a function of means: the remarks on those of its terms that count."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayestre.expressions.nodes import Node, inner_means, nodes_of
from bayestre.joint.means import Means
from bayestre.run.tables import ColumnTable
from bayestre.support.remarks import WARNING, Kind, Remark, merged

# A term with less sway would have to be off by 20 of its errors to move the result by one.
_SLIGHT_SWAY = 0.05
# The faults of a run show in the outer mean too, so an inner one must shape the error to count.
_SLIGHT_INNER_SWAY = 0.5

SHORT_TWISTS = Kind(
    "short-twists",
    WARNING,
    "each twist has only about {count:.0f} independent samples, so a covariance within it, such as "
    "Pulay's term, is too small by one part in so many.",
    "Run each twist for longer.",
)


def term_remarks(
    means: Means, expressions: Sequence[Node], sways: np.ndarray, labels: Mapping[Node, str]
) -> list[Remark]:
    """The remarks on the terms that count, by the `sways` of `Improved`. `labels` renames them."""
    outer = _outer_means(expressions)
    counting = {
        labels.get(node, node.text): means.estimates[node.text]
        for node, sway in zip(means.nodes, sways, strict=True)
        if sway >= (_SLIGHT_SWAY if node in outer else _SLIGHT_INNER_SWAY)
    }
    every = (replace(one, about=(name,)) for name, fit in counting.items() for one in fit.remarks)
    of_all, of_some = [], []
    for remark in merged(every, "about"):
        if 1 < len(remark.about) == len(counting):
            of_all.append(replace(remark, about=()))
        else:
            of_some.append(remark)
    return [*of_all, *merged(of_some, "about", with_numbers=False)]


def twist_remarks(table: ColumnTable, means: Means) -> Iterator[Remark]:
    """A twist's own inner mean shrinks a covariance by one part in the twist's effective count."""
    has_inner = any(map(inner_means, means.nodes))
    effective = min(term.correlation.effective_count for term in means.estimates.values())
    if has_inner and table.twist_count**2 > effective / 4:
        yield SHORT_TWISTS(count=effective / table.twist_count)


def _outer_means(expressions: Sequence[Node]) -> set[Node]:
    return {mean for one in expressions for mean in nodes_of(one, "mean", within_means=False)}
