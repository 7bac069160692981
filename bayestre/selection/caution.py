"""How hard the calibrated selection leans against truncation bias.

docs/method.md says what each figure is for, and what it was set on.
"""

from typing import NamedTuple

from bayestre.problem import Problem


class Caution(NamedTuple):
    #: The deviance that a coefficient must remove to earn its place. Akaike's criterion has 2.
    cost_per_coefficient: float
    #: What a threshold is allowed for each bin that it fits. Below 1, it must fit better than
    #: one further out to be preferred.
    credit_per_freedom: float
    #: Weights move up in order until the error has grown by this factor.
    undersmoothing: float
    #: A threshold's weight falls as this power of its mean square error.
    precision_power: float


def bias_cancels(problem: Problem) -> bool:
    """In the mean of symmetric tails most of the bias cancels. In a variance it adds up."""
    return problem.form.symmetric and not problem.defined[2]


def caution_for(problem: Problem) -> Caution:
    return Caution(5.0, 1.5, 1.07, 4) if bias_cancels(problem) else Caution(2.5, 0.75, 1.25, 2)
