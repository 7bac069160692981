"""An expression as a polynomial with exact coefficients, so that terms that cancel do so exactly.

Whatever is no sum, product or whole power is a variable of the polynomial.
"""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul

from bayestre.expressions.nodes import Node, compute, nodes_of, number

# A power or a product that would go past these is left as one variable.
_HIGHEST_POWER, _MOST_TERMS = 8, 1000

#: Variables with their powers.
Monomial = frozenset[tuple[Node, int]]


class Polynomial:
    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        sums: dict[Monomial, Fraction] = defaultdict(Fraction)
        for monomial, coefficient in terms:
            sums[monomial] += coefficient
        self.terms = {monomial: total for monomial, total in sums.items() if total}

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + constant(-1) * other

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial(
            (frozenset((Counter(dict(left)) + Counter(dict(right))).items()), first * second)
            for left, first in self.terms.items()
            for right, second in other.terms.items()
        )

    def __pow__(self, power: int) -> "Polynomial":
        return reduce(mul, [self] * power, constant(1))

    @property
    def degree(self) -> int:
        return max((sum(dict(monomial).values()) for monomial in self.terms), default=0)

    @property
    def variables(self) -> set[Node]:
        return {one for monomial in self.terms for one, _ in monomial}

    @property
    def constant_term(self) -> Fraction:
        return self.terms.get(frozenset(), Fraction())

    def substituted(self, values: Mapping[Node, "Polynomial"]) -> "Polynomial":
        total = Polynomial()
        for monomial, coefficient in self.terms.items():
            factors = (values.get(one, variable(one)) ** power for one, power in monomial)
            total += reduce(mul, factors, constant(coefficient))
        return total

    def as_node(self) -> Node:
        products = []
        for monomial, coefficient in self.terms.items():
            # A set's order differs between processes, and with it the rounding would.
            factors = sorted(Counter(dict(monomial)).elements(), key=repr)
            products.append(reduce(mul, factors, _as_number(coefficient)))
        return reduce(add, sorted(products, key=repr), number(0))


def constant(value: float | Fraction) -> Polynomial:
    return Polynomial([(frozenset(), Fraction(value))])


def variable(node: Node) -> Polynomial:
    return Polynomial([(frozenset([(node, 1)]), Fraction(1))])


def _as_number(value: Fraction) -> Node:
    """The sum of two floats, which keeps its digits if it is computed in a higher precision."""
    if abs(value) > sys.float_info.max:
        return number(math.inf if value > 0 else -math.inf)
    rest = value - Fraction(float(value))
    return number(float(value)) + number(float(rest)) if rest else number(float(value))


def polynomial_of(node: Node) -> Polynomial:
    if not any(nodes_of(node, "column")) and not any(nodes_of(node, "mean")):
        value = float(compute(node, {}, {}))
        return constant(value) if math.isfinite(value) else variable(node)
    if len(node.parts) < 2:
        return variable(node)
    left, right = map(polynomial_of, node.parts)
    if node.kind in ("+", "-"):
        return left + right if node.kind == "+" else left - right
    if node.kind == "*" and len(left.terms) * len(right.terms) <= _MOST_TERMS:
        return left * right
    if node.kind == "/" and right.degree == 0 and right.terms:
        return left * constant(1 / right.constant_term)
    if node.kind == "/":
        return left * variable(number(1) / node.parts[1])
    if node.kind == "**" and right.degree == 0 and right.constant_term in range(_HIGHEST_POWER + 1):
        base, power = node.parts[0], int(right.constant_term)
        if base.kind == "abs" and power % 2 == 0:
            left = polynomial_of(base.parts[0])
        if len(left.terms) ** power <= _MOST_TERMS:
            return left**power
    return variable(node)


def made_up(
    target: Polynomial, parts: Sequence[tuple[Polynomial, Polynomial]]
) -> Polynomial | None:
    """The value of `target` as a sum of multiples of the `parts`, each of which comes with its own.

    None if it is no such sum. This is Gaussian elimination, in which earlier parts are preferred.
    """
    pivots: dict[Monomial, tuple[Polynomial, Polynomial]] = {}

    def reduced(rest: Polynomial, value: Polynomial) -> tuple[Polynomial, Polynomial]:
        for monomial, (part, of_part) in pivots.items():
            multiple = constant(rest.terms.get(monomial, 0) / part.terms[monomial])
            rest, value = rest - multiple * part, value - multiple * of_part
        return rest, value

    for part in parts:
        rest, value = reduced(*part)
        if rest.terms:
            pivots[next(iter(rest.terms))] = rest, value
    rest, opposite = reduced(target, Polynomial())
    return None if rest.terms else constant(-1) * opposite
