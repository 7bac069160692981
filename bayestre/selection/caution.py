"""How hard the calibrated selection leans against truncation bias.

The figures were set on the families of the coverage study, with other seeds than the study's own.
docs/method.md says what each is for.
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


def caution_for(problem: Problem) -> Caution:
    # In the mean of symmetric tails most of the bias cancels. In a variance it adds up.
    if problem.form.symmetric and not problem.defined[2]:
        return Caution(3.0, 1.5, 1.1)
    return Caution(2.5, 0.75, 1.25)
