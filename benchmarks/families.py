"""The data sets of the coverage study: random classes, H2+, and named families."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import levy_stable

from bayestre.form import synthetic
from bayestre.form.tail_form import TailForm, as_form
from benchmarks import systems
from benchmarks.random_tails import CLASSES, Case, autoregressive, independent_stream, random_case

Data = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True)
class Family:
    draw: Callable[[np.random.Generator, int], Data]
    form: TailForm
    mean: float
    variance: float = math.inf
    signal: int = 0

    @property
    def exact(self) -> dict[str, float]:
        moments = {"mean": self.mean, "variance": self.variance}
        return {name: value for name, value in moments.items() if math.isfinite(value)}


def _independent(text: str) -> Family:
    model = synthetic.parse(text)
    return Family(lambda rng, n: (model.draw(rng, n), None), model.form, model.mean, model.variance)


def _skewed(rng: np.random.Generator, count: int) -> Data:
    ratio = rng.standard_gamma(2, count) / rng.standard_gamma(1.5, count)
    return np.where(rng.random(count) < 0.7, ratio, -ratio / 2) + rng.normal(0, 0.5, count), None


def _unequal(rng: np.random.Generator, count: int) -> Data:
    left, right = (np.abs(synthetic.h(mu).draw(rng, count)) for mu in (2.5, 4))
    return 2 * right - left, None


def _mean_distance(mu: float) -> float:
    """The mean of |A| under H_mu."""
    return math.sin(math.pi / mu) / math.sin(2 * math.pi / mu)


def _uneven_weights(rng: np.random.Generator, count: int) -> Data:
    return synthetic.h(2.5).draw(rng, count), rng.lognormal(0, 1, count)


def _reweighted(rng: np.random.Generator, count: int) -> Data:
    """Student's t with 3 degrees of freedom, sampled from one twice as wide."""
    values = 2 * rng.standard_t(3, count)
    return values, ((3 + values**2 / 4) / (3 + values**2)) ** 2


def _correlated_chains(rng: np.random.Generator, count: int) -> Data:
    """Ten chains of Student's t with 3 degrees of freedom, made of slowly moving normals."""
    normals = autoregressive(rng, (4, 10, count // 10), 0.8)
    return normals[0] / np.sqrt((normals[1:] ** 2).mean(axis=0)), None


def _sticky_chain(rng: np.random.Generator, count: int) -> Data:
    """The hydrogen force from one walker that rejects three moves in four."""
    moves = np.cumsum(rng.random(count) < 0.25)
    return synthetic.hydrogen_force().draw(rng, moves[-1] + 1)[moves], None


FAMILIES = {
    "h3.1+h4.1": _independent("h(3.1) + h(4.1)"),
    "h2.1+h3.1": _independent("h(2.1) + h(3.1)"),
    "h1.1+h2.1": _independent("h(1.1) + h(2.1)"),
    "skewed": Family(_skewed, TailForm(2.5), 2.2),
    "hydrogen-force": _independent("hydrogen-force"),
    "lopsided": _independent("0.6*h(2.5) + 0.4*h(3.5, 0.7, 1.5)"),
    "weak-tails": _independent("0.98*gaussian(0.02, -75) + 0.02*h(4, 0.03, -75)"),
    "unequal-tails": Family(
        _unequal, TailForm((2.5, 4), (0.5, 1)), 2 * _mean_distance(4) - _mean_distance(2.5)
    ),
    "one-tail": _independent("hydrogen-energy(0.8)"),
    "uneven-weights": Family(_uneven_weights, TailForm(2.5, 0.5, symmetric=True), 0.0),
    "reweighted": Family(_reweighted, TailForm(4, symmetric=True), 0.0, 3.0),
    "correlated-chains": Family(_correlated_chains, TailForm(4, symmetric=True), 0.0, 3.0),
    "sticky-chain": Family(_sticky_chain, TailForm(2.5, 0.5, symmetric=True), 0.0),
}


def _stable(rng: np.random.Generator, count: int) -> Data:
    return levy_stable.rvs(1.5, 0.5, size=count, random_state=rng), None


def _two_electrons(rng: np.random.Generator, count: int) -> Data:
    forces = (synthetic.hydrogen_force(charge).draw(rng, count) for charge in (1, 2))
    return sum(forces) + rng.uniform(0, 3, count), None


FURTHER_FAMILIES = {
    "student+gamma": Family(
        lambda rng, n: (rng.standard_t(3, n) + rng.standard_gamma(2, n), None),
        TailForm(4, symmetric=True),
        2.0,
        5.0,
    ),
    "lomax": Family(
        lambda rng, n: (rng.pareto(3.5, n), None),
        TailForm(4.5, sides="right"),
        1 / 2.5,
        3.5 / (2.5**2 * 1.5),
    ),
    "stable": Family(_stable, TailForm(2.5, 0.5), 0.0),
    "two-electrons": Family(_two_electrons, TailForm(2.5, 0.5, symmetric=True), 1.5),
}


def _molecule_ion(bond: float, zeta: float) -> Family:
    force = systems.hydrogen_molecule_ion(bond, zeta)

    def draw(rng: np.random.Generator, count: int) -> Data:
        return force.draw(independent_stream(rng), count), None

    return Family(draw, as_form("hellmann-feynman"), force.mean, signal=1)


MOLECULE_IONS = {"H2+,R=2": _molecule_ion(2, 1.24), "H2+,R=1": _molecule_ion(1, 1.5)}
EVERY_FAMILY = FAMILIES | FURTHER_FAMILIES | MOLECULE_IONS


def data_set(name: str, count: int, index: int, seed: int = 0) -> Case:
    """Set number `index` of a random class or of a family.

    In a class, each index has a distribution of its own, which it keeps at every `count`.
    """
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), count, index])
    if name in CLASSES:
        chooser = np.random.default_rng([seed, zlib.crc32(name.encode()), index])
        return random_case(name, chooser, rng, count)
    family = EVERY_FAMILY[name]
    return Case(*family.draw(rng, count), family.form, family.exact, family.signal, name)
