"""A user's expression, from text to nodes. The text is parsed, and never executed."""

import re
from typing import NamedTuple

from bayestre.exceptions import InputError
from bayestre.expressions.nodes import FUNCTIONS, Node, nodes_of
from bayestre.form.presets import LIGHT, PRESETS

MAX_LENGTH, MAX_DEPTH = 4000, 50

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>(?:[^\W\d]\w*|\$[0-9]{1,9})(?:\[[0-9, ]{1,60}\])?)
      | (?P<quoted>"[^"]*"|'[^']*')
      | (?P<mark>\*\*|[-+*/(),])
      | (?P<end>\Z)
      | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)


def mistake(text: str, position: int, reason: str) -> InputError:
    """An error that shows the place in the expression."""
    start = max(position - 60, 0)
    shown = "".join(c if c.isprintable() else " " for c in text[start : position + 30])
    return InputError(
        f"cannot use the expression at character {position + 1}: {reason}\n"
        f"  {shown}\n  {' ' * (position - start)}^"
    )


def parse(text: object) -> Node:
    if not isinstance(text, str):
        raise InputError("the expression must be text, such as \"mean(b - a, 'light')\".")
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text)} characters, more than the limit of {MAX_LENGTH}. "
            "Combine columns beforehand, or use estimate_many and derive."
        )
    parser = _ExpressionParser(text)
    node, _ = parser.sum(0)
    parser.expect("", "an operation (+ - * / **) or the end")
    for column in nodes_of(node, "column", within_means=False):
        reason = f"a column must stand inside a mean, as in mean({column.text})."
        raise mistake(text, column.position, reason)
    if not any(nodes_of(node, "mean")):
        raise mistake(text, 0, "there is no mean in it, and so no error. Write mean(column).")
    return node


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _ExpressionParser:
    """Recursive descent. Each rule takes how deep it is nested, and returns its node's height."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(found.lastgroup), found.group().lstrip(), found.start(found.lastgroup or 0))
            for found in _TOKEN.finditer(text)
        ]
        self.at = 0

    @property
    def next(self) -> _Token:
        return self.tokens[min(self.at, len(self.tokens) - 1)]

    def take(self, *marks: str) -> str | None:
        if self.next.text not in marks:
            return None
        self.at += 1
        return self.tokens[self.at - 1].text

    def expect(self, mark: str, wanted: str) -> None:
        if self.take(mark) is None:
            raise self.unexpected(wanted)

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.next.text[:20]) if self.next.text else "the end"
        return mistake(self.text, self.next.position, f"expected {wanted}, but found {found}.")

    def limit(self, depth: int, most: int = MAX_DEPTH) -> None:
        if depth > most:
            reason = f"it is nested more than {most} deep. Write it more flatly."
            raise mistake(self.text, self.next.position, reason)

    def joined(
        self, mark: str, left: tuple[Node, int], right: tuple[Node, int]
    ) -> tuple[Node, int]:
        height = max(left[1], right[1]) + 1
        self.limit(height, 4 * MAX_DEPTH)  # a long sum is a deep tree too
        return Node(mark, None, (left[0], right[0])), height

    def sum(self, depth: int) -> tuple[Node, int]:
        found = self.product(depth)
        while mark := self.take("+", "-"):
            found = self.joined(mark, found, self.product(depth))
        return found

    def product(self, depth: int) -> tuple[Node, int]:
        found = self.power(depth)
        while mark := self.take("*", "/"):
            found = self.joined(mark, found, self.power(depth))
        return found

    def power(self, depth: int) -> tuple[Node, int]:
        self.limit(depth)
        if mark := self.take("+", "-"):
            return self.joined(mark, (Node("number", 0.0), 0), self.power(depth + 1))
        found = self.atom(depth)
        return self.joined("**", found, self.power(depth + 1)) if self.take("**") else found

    def atom(self, depth: int) -> tuple[Node, int]:
        token = self.next
        if self.take("("):
            found = self.sum(depth + 1)
            self.expect(")", "an operation or ')'")
            return found
        if token.kind not in ("number", "name", "quoted"):
            raise self.unexpected("a number, a column or mean(...)")
        self.at += 1
        if token.kind == "number":
            return Node("number", float(token.text)), 0
        if token.text in FUNCTIONS and self.take("("):
            inner, height = self.sum(depth + 1)
            self.expect(")", "an operation or ')'")
            return Node(token.text, None, (inner,)), height + 1
        if self.take("("):
            return self.mean(token, depth)
        name = token.text[1:-1] if token.kind == "quoted" else token.text.replace(" ", "")
        return Node("column", name, (), token.text, token.position), 0

    def mean(self, token: _Token, depth: int) -> tuple[Node, int]:
        if token.text != "mean":
            raise mistake(
                self.text, token.position, f"the functions are mean, {', '.join(FUNCTIONS)}."
            )
        (inner, height), form = self.sum(depth + 1), None
        if self.take(","):
            form, known = self.next.text[1:-1], (*PRESETS, LIGHT)
            if self.next.kind != "quoted" or form not in known:
                raise self.unexpected(f"a form in quotes ({', '.join(known)})")
            self.at += 1
        end = self.next.position + 1
        self.expect(")", "an operation, ',' or ')'")
        if not any(nodes_of(inner, "column", within_means=False)):
            raise mistake(self.text, token.position, "this mean holds no column.")
        text = " ".join(self.text[token.position : end].split())
        return Node("mean", form, (inner,), text, token.position), height + 1
