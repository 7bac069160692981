"""The tail-regression estimator in plain NumPy, straight from the paper's equations.

It imports nothing from the package, but follows its deliberate departures from the paper:

- moments are measured from the centre;
- a sample's weight multiplies its fit weight, and M / (M - 1) takes Kish's count for M;
- a tail holds the m samples whose q_m is nearest exp(-mlogq);
- the misfits of tails of unequal mu, whose dimensions differ, are added in units of half the
  interquartile range.
"""

from typing import NamedTuple

import numpy as np

SIGNS = {"left": -1, "right": 1}


class Tail(NamedTuple):
    mu: float
    delta: float
    order: int
    mlogq: float


class Answer(NamedTuple):
    norm: float
    mean: float
    variance: float
    coefficients: dict
    thresholds: dict
    #: Per region: its share of the norm, of the mean less the centre, and of the variance.
    contributions: dict


def quantiles(shares):
    """The paper's q_m = (m - 1/2) / M, for shares that need not be 1 / M."""
    return np.cumsum(shares) - shares / 2


def power_integral(exponent, start):
    """The integral of u ** -exponent from `start` on, less what diverges at the upper limit."""
    if abs(exponent - 1) < 1e-9:
        return -np.log(start)
    return start ** (1 - exponent) / (exponent - 1)


def _weighted_rows(distance, shares, tail, unit):
    """One tail's size, threshold, and least-squares rows in the unknowns c_n."""
    q = quantiles(shares)
    size = np.abs(q - np.exp(-tail.mlogq)).argmin() + 1
    u = distance[:size]
    x, y = u**-tail.delta, q[:size] * u ** (tail.mu - 1)
    root = np.sqrt(shares[:size] / np.log(q[size] / q[:size]) * (u * unit) ** (1 - tail.mu))
    n = np.arange(tail.order + 1)
    design = x[:, None] ** n / (tail.mu + n * tail.delta - 1)
    return size, (distance[size - 1] + distance[size]) / 2, root[:, None] * design, root * y


def _least_squares(design, y, equations, targets):
    """Solved on the rows, in unit columns: normal equations would lose too many digits."""
    lengths = np.linalg.norm(design, axis=0)
    design, equations = design / lengths, equations / lengths
    start, free = np.zeros(len(lengths)), np.eye(len(lengths))
    if len(targets):
        start = np.linalg.lstsq(equations, targets)[0]
        free = np.linalg.svd(equations)[2][len(targets) :].T
    return (start + free @ np.linalg.lstsq(design @ free, y - design @ start)[0]) / lengths


def estimate(values, tails, weights=None, centre="median", constraints=()):
    """`tails` maps a side to its `Tail`. A constraint is ({(side, n): factor}, target)."""
    weights = np.ones(len(values)) if weights is None else weights
    ascending = np.argsort(values)
    values, shares = values[ascending], weights[ascending] / weights.sum()
    if centre == "median":
        centre = np.interp(0.5, quantiles(shares), values)
    elif centre == "mean":
        centre = shares @ values
    offsets = values - centre
    unit = np.ptp(np.interp([0.25, 0.75], quantiles(shares), values)) / 2

    unknowns = [(side, n) for side, tail in tails.items() for n in range(tail.order + 1)]
    central = np.ones(len(values), bool)
    reach, blocks, ys = {}, [], []
    for side, tail in tails.items():
        inwards = np.arange(len(values))[:: -SIGNS[side]]
        size, reach[side], rows, y = _weighted_rows(
            SIGNS[side] * offsets[inwards], shares[inwards], tail, unit
        )
        central[inwards[:size]] = False
        block = np.zeros((size, len(unknowns)))
        block[:, [owner == side for owner, _ in unknowns]] = rows
        blocks.append(block)
        ys.append(y)
    equations = np.array([[terms.get(key, 0.0) for key in unknowns] for terms, _ in constraints])
    solution = _least_squares(
        np.vstack(blocks),
        np.concatenate(ys),
        equations.reshape(-1, len(unknowns)),
        np.array([target for _, target in constraints], float),
    )
    c = {side: solution[[owner == side for owner, _ in unknowns]] for side in tails}

    moments = {"central": [shares[central] @ offsets[central] ** k for k in range(3)]}
    for side, tail in tails.items():
        exponents = tail.mu + tail.delta * np.arange(tail.order + 1)
        moments[side] = [
            SIGNS[side] ** k * c[side] @ [power_integral(s - k, reach[side]) for s in exponents]
            for k in range(3)
        ]
    mean = sum(first for _, first, _ in moments.values())
    count = 1 / (shares @ shares)
    parts = {
        name: np.array([zeroth, first, second - 2 * mean * first + mean**2 * zeroth])
        for name, (zeroth, first, second) in moments.items()
    }
    parts["central"][2] *= count / (count - 1)
    norm, _, variance = sum(parts.values())
    thresholds = {side: centre + SIGNS[side] * reach[side] for side in tails}
    return Answer(norm, centre + mean, variance, c, thresholds, parts)


def hill_index(distances, size):
    """Hill's estimate of 1 / (mu - 1) from the `size` greatest distances."""
    logs = np.log(np.sort(distances)[::-1][: size + 1])
    return logs[:-1].mean() - logs[-1]


def regression_index(distances, size):
    """The appendix's weighted slope of log distance on -log q, through the next point."""
    logs = np.log(np.sort(distances)[::-1][: size + 1])
    depth = np.log((size + 0.5) / (np.arange(size) + 0.5))
    weight = 1 / depth
    return (weight * depth) @ (logs[:-1] - logs[-1]) / (weight @ depth**2)
