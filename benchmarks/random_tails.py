"""Distributions drawn at random, a new one for each data set of the coverage study."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from bayestre import TailForm
from bayestre.form.tail_form import as_form
from benchmarks import systems
from benchmarks.systems import Observable, Uniform

Generator = np.random.Generator


class Case(NamedTuple):
    """One data set with its exact moments."""

    values: np.ndarray
    weights: np.ndarray | None
    form: TailForm
    exact: dict[str, float]
    #: Which way the electrons pull a force, +1 or -1; 0 for other observables.
    signal: int = 0
    #: What was drawn, for tracing a miss.
    label: str = ""


class Drawn(NamedTuple):
    observable: Observable
    form: TailForm
    label: str
    signal: int = 0


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _sign(rng: Generator) -> int:
    return int(rng.choice([-1, 1]))


def symmetric_force(rng: Generator) -> Drawn:
    """The Hellmann-Feynman force in a polarised atom or a diatomic molecule."""
    charge, is_atom = int(rng.integers(1, 9)), rng.random() < 0.5
    electrons, bond = [], rng.uniform(1, 3)
    for index in range(int(rng.integers(1, min(charge, 4) + 1))):
        # The first electron is in the core; the others are screened.
        zeta = charge * rng.uniform(0.8, 1.3) * (rng.uniform(0.25, 1) if index else 1)
        if is_atom:
            rounding = rng.uniform(0.02, 0.1) / zeta if rng.random() < 1 / 3 else 0
            dipole = zeta * _log_uniform(rng, 0.02, 0.6)
            electrons.append(systems.polarised_atom(charge, zeta, dipole, rounding))
        else:
            zetas = zeta, zeta * _log_uniform(rng, 0.6, 1.6)
            mixing = _log_uniform(rng, 0.4, 1.5)
            electrons.append(systems.diatomic(charge, 1.2 * bond / zeta, zetas, mixing))
    direction = _sign(rng)
    force = systems.total(electrons).placed(direction, charge * rng.normal())
    label = f"{'atom' if is_atom else 'diatomic'} of {len(electrons)}"
    return Drawn(force, as_form("hellmann-feynman"), label, direction)


def _node(rng: Generator) -> tuple[float, float]:
    """A node's distance, which would be right at 2, and its eccentricity."""
    node = rng.uniform(1.4, 1.8) if rng.random() < 0.25 else _log_uniform(rng, 2.3, 6)
    return node, rng.uniform(0.1, 0.9)


def _light_core(rng: Generator, width: float) -> Observable:
    """What other electrons add: it hides the start of the tails, and so makes them weak."""
    if rng.random() < 0.5:
        return systems.normal().placed(width)
    return systems.gamma(4).placed(_sign(rng) * width / 2)


def node_force(rng: Generator) -> Drawn:
    """A total, Pulay or zero-variance force near a misplaced node."""
    name = str(rng.choice(["total_force", "pulay_force", "zero_variance_force", "node_force"]))
    node, eccentricity = _node(rng)
    parts = [systems.near_node(name, node, eccentricity)]
    if rng.random() < 0.3:
        parts.append(_light_core(rng, abs(1 - 2 / node) * _log_uniform(rng, 0.1, 1)))
    force = systems.total(parts).placed(_sign(rng))
    return Drawn(force, as_form("total-force"), name + " in a core" * (len(parts) - 1))


def local_energy(rng: Generator) -> Drawn:
    """The local energy of one to three electrons, with nodes, wrong cusps or both."""
    with_cusps, parts = rng.random() < 0.5, []
    for index in range(int(rng.integers(1, 4))):
        if with_cusps or (index and rng.random() < 0.5):
            part = systems.near_node("energy", *_node(rng))
        else:
            part = systems.wrong_cusp(1 + _sign(rng) * rng.uniform(0.05, 0.4))
        parts.append(part.placed(_log_uniform(rng, 0.5, 2)))
    if rng.random() < 0.3:
        width = math.sqrt(systems.total(parts).variance)
        parts.append(_light_core(rng, width * _log_uniform(rng, 0.3, 2)))
    energy = systems.total(parts).placed(1, -rng.uniform(0, 100))
    name = "local-energy" if with_cusps else "local-energy-asymmetric"
    return Drawn(energy, as_form(name), f"{name} of {len(parts)}")


def general_tail(rng: Generator) -> Drawn:
    """Shifted mixtures, skewed tails, or one tail, with mu from 1.1 to 5."""
    mu = round(rng.uniform(1.1, 5), 1)
    kind = "mixture" if mu <= 2 else str(rng.choice(["mixture", "skewed", "one tail"]))
    if kind == "mixture":
        steeper = [0, *rng.integers(0, 3, rng.integers(1, 3))]
        parts = [
            systems.student(mu + n).placed(_log_uniform(rng, 0.5, 2), rng.normal(0, 0.7))
            for n in steeper
        ]
        shares = rng.dirichlet(np.full(len(parts), 4))
        form = TailForm(mu, symmetric=bool(mu <= 2 or rng.random() < 0.5))
        return Drawn(systems.mixture(parts, shares), form, kind)
    direction = _sign(rng)
    tail = systems.lomax(mu).placed(direction)
    form = TailForm(mu, sides="right" if direction > 0 else "left")
    if kind == "skewed":
        share = rng.uniform(0.5, 0.85)
        other = systems.lomax(mu).placed(-direction * _log_uniform(rng, 0.3, 1.5))
        tail, form = systems.mixture([tail, other], np.array([share, 1 - share])), TailForm(mu)
    smeared = systems.total([tail, systems.normal().placed(_log_uniform(rng, 0.05, 0.7))])
    return Drawn(smeared, form, kind)


CLASSES: dict[str, Callable[[Generator], Drawn]] = {
    "symmetric-forces": symmetric_force,
    "node-forces": node_force,
    "local-energies": local_energy,
    "general-tails": general_tail,
}


def independent_stream(rng: Generator) -> Uniform:
    return lambda count: 1 - rng.random(count)


def autoregressive(rng: Generator, shape: tuple[int, ...], memory: float) -> np.ndarray:
    """Stationary normal chains on the last axis. Their time is (1 + memory) / (1 - memory)."""
    noise = rng.standard_normal(shape)
    noise[..., 1:] *= math.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise)


def markov_chain(
    observable: Observable, chooser: Generator, rng: Generator, count: int
) -> np.ndarray:
    """Walkers that move a little at each step, and reject up to half of their moves."""
    memory = chooser.uniform(0.3, 0.8)
    moves = np.cumsum(rng.random(count) < chooser.uniform(0.5, 1))
    values = observable.draw(lambda n: ndtr(autoregressive(rng, (n,), memory)), moves[-1] + 1)
    return values[moves].reshape(chooser.choice([1, 10, 100]), -1)


def _weighted(
    observable: Observable, chooser: Generator, rng: Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Weights that scatter, and that make up for sampling the tails too seldom or too often."""
    uniform = independent_stream(rng)
    low, middle, high = np.quantile(observable.draw(uniform, 1000), [0.1, 0.5, 0.9])
    inner, outer = chooser.permutation([1, chooser.uniform(0.5, 1)])

    def chance(values: np.ndarray) -> np.ndarray:
        return outer + (inner - outer) / np.hypot(1, (values - middle) / (high - low))

    def propose(size: int) -> np.ndarray:
        values = observable.draw(uniform, size)
        return values[uniform(size) < chance(values)]

    values = systems.accepted(propose, count)
    return values, rng.lognormal(0, chooser.uniform(0.1, 0.9), count) / chance(values)


def exact_moments(observable: Observable) -> dict[str, float]:
    moments = {"mean": observable.mean, "variance": observable.variance}
    return {name: value for name, value in moments.items() if math.isfinite(value)}


def random_case(name: str, chooser: Generator, rng: Generator, count: int) -> Case:
    """`chooser` draws the distribution, and `rng` its samples.

    A sixth of the cases are weighted, and a sixth serially correlated.
    """
    observable, form, label, signal = CLASSES[name](chooser)
    weights, kind = None, chooser.integers(6)
    if kind == 0:
        (values, weights), label = _weighted(observable, chooser, rng, count), f"{label}, weighted"
    elif kind == 1:
        values, label = markov_chain(observable, chooser, rng, count), f"{label}, correlated"
    else:
        values = observable.draw(independent_stream(rng), count)
    return Case(values, weights, form, exact_moments(observable), signal, label)
