"""A setting that the user gave: nothing to choose, but still something to check."""

from dataclasses import replace

import numpy as np

from bayestre.core.plan import Orders
from bayestre.data.problem import Problem
from bayestre.form.request import Request
from bayestre.form.tail_form import MOMENTS
from bayestre.regression.choice import Choice, candidate_orders, single_setting
from bayestre.regression.influence import influence
from bayestre.regression.scan import make_scan
from bayestre.support import arguments

_SIGNIFICANT = 3.5


def choose(problem: Problem, order: Orders, mlogq: tuple[float, ...]) -> Choice:
    choice = single_setting(problem, order, mlogq)
    ladder = make_scan(problem, np.array([mlogq]), candidate_orders(problem, Request(order, mlogq)))
    values, slopes = ladder.solution.moments[0], influence(ladder)[:, 0]
    time = problem.summary.correlation_time(slopes[:, 0], rough=True).value
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.sqrt(time * problem.cells.variance_of(slopes[:, 0]))
        noise = np.sqrt(time * problem.cells.variance_of(slopes - slopes[:, :1]))
        drifts = (np.abs(values - values[0]) > _SIGNIFICANT * noise + error).any(axis=0)
    warnings = [
        f"the {name} is not converged at order {arguments.collapsed(order)}: higher orders move it "
        "by more than its error and their noise. Raise the order or mlogq, or leave them out."
        for name, drifting in zip(MOMENTS[1:], (drifts & problem.defined)[1:], strict=True)
        if drifting
    ]
    return replace(choice, remarks=warnings)
