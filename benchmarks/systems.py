"""Observables with exact moments, for the coverage study to draw from.

Each is a function of streams of uniform numbers. Streams that wander slowly make a Markov chain of
it with the same distribution.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.legendre import leggauss
from scipy.integrate import quad
from scipy.special import ndtri

from models.qmc import misplaced_node

#: Gives so many uniform numbers, independent of all that it gave before.
Uniform = Callable[[int], np.ndarray]


class Observable(NamedTuple):
    draw: Callable[[Uniform, int], np.ndarray]
    #: A principal value where mu <= 2.
    mean: float
    variance: float = math.inf

    def placed(self, width: float, centre: float = 0.0) -> "Observable":
        return Observable(
            lambda uniform, count: centre + width * self.draw(uniform, count),
            centre + width * self.mean,
            width**2 * self.variance,
        )


def total(parts: Sequence[Observable]) -> Observable:
    """The sum of independent parts."""
    return Observable(
        lambda uniform, count: sum(part.draw(uniform, count) for part in parts),
        sum(part.mean for part in parts),
        sum(part.variance for part in parts),
    )


def mixture(parts: Sequence[Observable], shares: np.ndarray) -> Observable:
    def draw(uniform: Uniform, count: int) -> np.ndarray:
        labels, values = np.searchsorted(np.cumsum(shares)[:-1], uniform(count)), np.empty(count)
        for label, part in enumerate(parts):
            chosen = np.flatnonzero(labels == label)
            values[chosen] = part.draw(uniform, len(chosen))
        return values

    mean = float(shares @ [part.mean for part in parts])
    return Observable(
        draw, mean, float(shares @ [p.variance + (p.mean - mean) ** 2 for p in parts])
    )


def accepted(propose: Callable[[int], np.ndarray], count: int) -> np.ndarray:
    """`count` values from a function that returns what it keeps of so many tries."""
    pieces, found = [], 0
    while found < count:
        pieces.append(propose(min(2 * (count - found) + 100, 1 << 15)))
        found += len(pieces[-1])
    return np.concatenate(pieces)[:count]


def _gamma(uniform: Uniform, count: int, shape: int) -> np.ndarray:
    return -np.log(math.prod(uniform(count) for _ in range(shape)))


def _radius(uniform: Uniform, count: int, rate: float, outer_odds: float) -> np.ndarray:
    """From the density ``(r^2 + b r^4) exp(-rate r)``, whose second term has these odds."""
    outer = uniform(count) < outer_odds / (1 + outer_odds)
    return (_gamma(uniform, count, 3) + outer * _gamma(uniform, count, 2)) / rate


def normal() -> Observable:
    return Observable(lambda uniform, count: ndtri(uniform(count)), 0.0, 1.0)


def gamma(shape: int) -> Observable:
    return Observable(lambda uniform, count: _gamma(uniform, count, shape), shape, shape)


def student(mu: float) -> Observable:
    def draw(uniform: Uniform, count: int) -> np.ndarray:
        radius = np.sqrt((mu - 1) * np.expm1(-2 / (mu - 1) * np.log(uniform(count))))
        return radius * np.cos(np.pi * uniform(count))

    return Observable(draw, 0.0, (mu - 1) / (mu - 3) if mu > 3 else math.inf)


def lomax(mu: float) -> Observable:
    """The density ``(1 + A) ** -mu`` for positive A."""
    variance = (mu - 1) / (mu - 2) ** 2 / (mu - 3) if mu > 3 else math.inf
    return Observable(lambda uniform, n: uniform(n) ** (1 / (1 - mu)) - 1, 1 / (mu - 2), variance)


def polarised_atom(charge: float, zeta: float, dipole: float, rounding: float = 0) -> Observable:
    """The force on the nucleus from an electron in ``(1 + dipole z) exp(-zeta r)``.

    Within the distance `rounding` the cusp is smoothed, as a Gaussian basis does.
    """

    def smoothing(radius: np.ndarray) -> np.ndarray:
        return np.exp(2 * zeta * (radius - np.hypot(radius, rounding)))

    def draw(uniform: Uniform, count: int) -> np.ndarray:
        def propose(size: int) -> np.ndarray:
            radius = _radius(uniform, size, 2 * zeta, (dipole / zeta) ** 2)
            tilt = dipole * radius
            low, high = (1 - tilt) ** 3, (1 + tilt) ** 3
            cosine = (np.cbrt(low + (high - low) * uniform(size)) - 1) / tilt
            force = charge * cosine / radius**2
            return force[uniform(size) < smoothing(radius)] if rounding else force

        return accepted(propose, count)

    def radial(power: int) -> float:
        return quad(lambda r: r**power * math.exp(-2 * zeta * r) * smoothing(r), 0, 30 / zeta)[0]

    mean = charge * 2 * dipole / 3 * radial(1) / (radial(2) + dipole**2 * radial(4) / 3)
    return Observable(draw, mean)


def diatomic(charge: float, bond: float, zetas: tuple[float, float], mixing: float) -> Observable:
    """The force on nucleus A towards B from ``exp(-zeta_A r_A) + mixing exp(-zeta_B r_B)``."""
    odds = mixing**2 * (zetas[0] / zetas[1]) ** 3

    def orbitals(radius: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(-zetas[0] * radius), mixing * np.exp(-zetas[1] * other)

    def across(radius: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(radius**2 + bond**2 - 2 * bond * radius * cosine))

    def draw(uniform: Uniform, count: int) -> np.ndarray:
        def propose(size: int) -> np.ndarray:
            on_b = uniform(size) < odds / (1 + odds)
            near = _gamma(uniform, size, 3) / np.where(on_b, 2 * zetas[1], 2 * zetas[0])
            cosine = 2 * uniform(size) - 1
            far = across(near, cosine)
            radius, height = np.where(on_b, far, near), near * cosine
            a, b = orbitals(radius, np.where(on_b, near, far))
            force = charge * np.where(on_b, bond - height, height) / (radius * radius * radius)
            return force[2 * (a * a + b * b) * uniform(size) < (a + b) ** 2]

        return accepted(propose, count)

    # The density has a cusp at B, so the radial integral is split there.
    (cosine, angular), (beyond, decay) = leggauss(120), laggauss(60)
    radius = np.append(bond * (cosine + 1) / 2, bond + beyond / (2 * min(zetas)))[:, None]
    radial = np.append(bond * angular / 2, decay * np.exp(beyond) / (2 * min(zetas)))
    density = sum(orbitals(radius, across(radius, cosine))) ** 2
    norm = radial @ (density * radius**2) @ angular
    return Observable(draw, charge * (radial @ (density * cosine) @ angular) / norm)


def hydrogen_molecule_ion(bond: float, zeta: float) -> Observable:
    return diatomic(1, bond, (zeta, zeta), 1).placed(1, -1 / bond**2)


def wrong_cusp(alpha: float) -> Observable:
    """The local energy of hydrogen in ``exp(-alpha r)``."""
    return Observable(
        lambda uniform, n: 2 * alpha * (alpha - 1) / _gamma(uniform, n, 3) - alpha**2 / 2,
        alpha**2 / 2 - alpha,
        (alpha * (alpha - 1)) ** 2,
    )


def _node_proposals(uniform: Uniform, size: int, node: float, eccentricity: float) -> np.ndarray:
    """(2, kept): the radius and cos(theta) of those of so many tries that are accepted."""
    rate, steepest = 2 - 2 / node, (1 + eccentricity) / node
    radius = _radius(uniform, size, rate, 12 * (steepest / rate) ** 2)
    cosine = 2 * uniform(size) - 1
    factor = 1 + (eccentricity * cosine - 1) / node * radius
    kept = uniform(size) * (1 + (steepest * radius) ** 2) < factor**2
    return np.array([radius[kept], cosine[kept]])


def node_positions(uniform: Uniform, count: int, node: float, eccentricity: float) -> np.ndarray:
    return accepted(lambda size: _node_proposals(uniform, size, node, eccentricity).T, count).T


def near_node(name: str, node: float, eccentricity: float) -> Observable:
    """An array of models/qmc/misplaced_node.py, or "node_force".

    That is the Pulay term for moving the node outwards. It has one heavy tail only.
    """
    rate, exact = 2 - 2 / node, misplaced_node.exact(node, eccentricity)

    def draw(uniform: Uniform, count: int) -> np.ndarray:
        def propose(size: int) -> np.ndarray:
            radius, cosine = _node_proposals(uniform, size, node, eccentricity)
            values = misplaced_node.local_values(radius, cosine, node, eccentricity)
            if name != "node_force":
                return values[name]
            factor = 1 + (eccentricity * cosine - 1) / node * radius
            return 2 * (values["energy"] - exact["energy"]) * (1 / factor - 1)

        return accepted(propose, count)

    if name != "node_force":
        variance = exact["energy_variance"] if name == "energy" else math.inf
        return Observable(draw, exact[name], variance)
    # The averages over directions of the node's slope and of its square.
    slope, square = -1 / node, (1 + eccentricity**2 / 3) / node**2
    second, third, fourth = (math.factorial(n) / rate ** (n + 1) for n in (2, 3, 4))
    shift = exact["energy"] + rate**2 / 8
    moment = shift * (slope * third + square * fourth) - (1 - 2 / node) * square * third
    return Observable(draw, 2 * moment / (second + 2 * slope * third + square * fourth))
