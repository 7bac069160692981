"""How hard the calibrated selection leans against truncation bias.

docs/method.md says what each figure is for, and what it was set on.
"""

from typing import NamedTuple

from bayestre.data.problem import Problem
from bayestre.regression.choice import Request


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
    #: It then rises as this power of its mlogq, near that of the best setting.
    outward_power: float
    #: What these add to the variance: the disagreement of the orders, that of the thresholds, and
    #: the square of the move that undersmoothing made.
    order_share: float
    threshold_share: float
    move_share: float


_CANCELLING = Caution(5.0, 1.5, 1.07, 4, 0, order_share=0.5, threshold_share=3.0, move_share=1.5)
_ADDING = Caution(2.5, 0.75, 1.25, 2, 6, order_share=1.0, threshold_share=4.0, move_share=0.7)


def bias_cancels(problem: Problem) -> bool:
    """In the mean of symmetric tails most of the bias cancels. In a variance it adds up."""
    return problem.form.symmetric and not problem.defined[2]


def caution_for(problem: Problem, request: Request) -> Caution:
    caution = _CANCELLING if bias_cancels(problem) else _ADDING
    # Where the user has fixed half of the setting, the move is the main sign of bias left.
    free = request == Request(None, None)
    return caution if free else caution._replace(move_share=_CANCELLING.move_share)
