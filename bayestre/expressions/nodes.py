"""An expression as a tree. It is parsed from text, or built with Python's operators."""

import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}


@dataclass(frozen=True)
class Node:
    """Equal subexpressions are equal nodes, wherever they stand and however they are spaced."""

    #: "number", "column", "mean", an operation or a function.
    kind: str
    #: The number, the column's name, or the mean's form. A form of None is the default one.
    value: Any = None
    parts: tuple["Node", ...] = ()
    #: How a column or a mean is written, and where the user wrote it.
    text: str = field(default="", compare=False)
    position: int = field(default=0, compare=False)
    #: What a mean stands for, such as "Pulay's term".
    label: str = field(default="", compare=False)

    def __add__(self, other: "Node") -> "Node":
        return Node("+", None, (self, other))

    def __sub__(self, other: "Node") -> "Node":
        return Node("-", None, (self, other))

    def __mul__(self, other: "Node") -> "Node":
        return Node("*", None, (self, other))

    def __truediv__(self, other: "Node") -> "Node":
        return Node("/", None, (self, other))

    def __neg__(self) -> "Node":
        return number(0) - self


def number(value: float) -> Node:
    return Node("number", float(value))


def column(name: str) -> Node:
    is_plain = re.fullmatch(r"[^\W\d]\w*(\[[0-9,]+\])?", name)
    quote = "" if is_plain else "'" if '"' in name else '"'
    return Node("column", name, (), f"{quote}{name}{quote}")


def mean(samples: Node, form: str, label: str) -> Node:
    return Node("mean", form, (samples,), f"mean({written(samples)}, '{form}')", label=label)


def mean_of_column(name: str) -> Node:
    """The mean of an observable as it is, which goes by the observable's name."""
    return Node("mean", None, (column(name),), name)


def written(node: Node) -> str:
    """Text that `evaluate` takes, for a node that was built with the operators."""
    if node.kind == "number":
        return repr(node.value).removesuffix(".0")
    if node.kind in ("column", "mean"):
        return node.text
    left, right = node.parts
    if _is_negation(node):
        return f"-{_as_factor(right)}"
    if node.kind == "+":
        added = written(right)
        return f"{written(left)} - {added[1:]}" if added[0] == "-" else f"{written(left)} + {added}"
    if node.kind == "-":
        return f"{written(left)} - {_as_factor(right)}"
    is_divisor = node.kind == "/" and right.kind in ("*", "/")
    second = f"({written(right)})" if is_divisor else _as_factor(right)
    return f"{_as_factor(left)}{node.kind}{second}"


def _is_negation(node: Node) -> bool:
    return node.kind == "-" and node.parts[0] == number(0)


def _as_factor(node: Node) -> str:
    is_sum = node.kind in ("+", "-") and not _is_negation(node)
    return f"({written(node)})" if is_sum else written(node)


def nodes_of(node: Node, kind: str, *, within_means: bool = True) -> Iterator[Node]:
    """The nodes of a kind, inner ones before those that hold them."""
    if node.kind != "mean" or within_means:
        for part in node.parts:
            yield from nodes_of(part, kind, within_means=within_means)
    if node.kind == kind:
        yield node


def inner_means(outer: Node) -> list[Node]:
    """The means that stand directly inside this one."""
    found = (one for part in outer.parts for one in nodes_of(part, "mean", within_means=False))
    return list(dict.fromkeys(found))


def is_linear(node: Node) -> bool:
    """Whether this is a sum of columns times constants. An inner mean is a constant."""
    if node.kind == "mean":
        return True
    varies = [any(nodes_of(part, "column", within_means=False)) for part in node.parts]
    is_curved = {"*": all(varies), "/": any(varies[1:]), "**": any(varies)}.get(node.kind, False)
    is_curved |= node.kind in FUNCTIONS and any(varies)
    return not is_curved and all(map(is_linear, node.parts))


def compute(
    node: Node, columns: Mapping[str, Any], means: Mapping[Node, Any], kind: Any = np.float64
) -> Any:
    """`kind` is the type that the numbers and the means are given."""
    if node.kind == "column":
        return columns[node.value]
    if node.kind in ("number", "mean"):
        return kind(node.value if node.kind == "number" else means[node])
    with np.errstate(all="ignore"):  # callers report what is not finite
        operation: Any = _OPERATIONS.get(node.kind) or FUNCTIONS[node.kind]
        return operation(*(compute(part, columns, means, kind) for part in node.parts))
