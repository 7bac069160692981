"""A setting that the user gave: nothing to choose, but still something to check."""

import numpy as np

from bayestre.data.bins import Binner
from bayestre.form.tail_form import MOMENTS
from bayestre.regression.choice import Choice, Request, candidate_orders, single_setting
from bayestre.regression.influence import independent_variance, influence
from bayestre.regression.threshold import Orders, prepare
from bayestre.support import arguments


def choose(binner: Binner, order: Orders, mlogq: tuple[float, ...]) -> Choice:
    problem = binner.problem
    parts = single_setting(problem, order, mlogq)
    ladder = prepare(problem, mlogq, candidate_orders(problem, Request(order, mlogq)))
    values, slopes = ladder.fit().moments[:3], influence(ladder).moments[:, :3]
    time = binner.correlation_time(mlogq)
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.sqrt(time * independent_variance(slopes[:, 0], problem.cells))
        noise = np.sqrt(time * independent_variance(slopes - slopes[:, :1], problem.cells))
        drifts = (np.abs(values - values[0]) > 3.5 * noise + error).any(axis=0) & problem.defined
    warnings = [
        f"the {name} is not converged at order {arguments.collapsed(order)}: higher orders move it "
        "by more than its error and their noise. Raise the order or mlogq, or leave them out."
        for name, drifting in zip(MOMENTS[1:], drifts[1:], strict=True)
        if drifting
    ]
    return Choice(parts, warnings=warnings)
