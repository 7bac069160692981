"""Distributions with exact moments to draw from, written like ``"0.5*h(3.1) + 0.5*h(4.1)"``."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayestre.exceptions import InputError
from bayestre.form.tail_form import TailForm
from bayestre.support import arguments

Draw = Callable[[np.random.Generator, int], np.ndarray]

_SLAB = 1 << 20
_MOST_SAMPLES = 10**12


class Unreadable(InputError):
    """The text is no distribution at all, as opposed to one with a bad parameter."""


@dataclass(frozen=True)
class Distribution:
    draw: Draw
    #: The exact mean (a principal value where mu <= 2) and variance, which may be infinite.
    mean: float
    variance: float
    #: The form of its tails; None if they are light.
    form: TailForm | None

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        count = arguments.integer(count, "count", 1, _MOST_SAMPLES)
        return self.draw_finite(np.random.default_rng(arguments.integer(seed, "seed", 0)), count)

    def draw_finite(self, generator: np.random.Generator, count: int) -> np.ndarray:
        values = np.empty(count)
        with np.errstate(over="ignore", divide="ignore"):
            for start in range(0, count, _SLAB):
                values[start : start + _SLAB] = self.draw(generator, min(_SLAB, count - start))
        if not np.isfinite(values).all():
            raise InputError("the samples overflow float64. Raise mu, or lower the width.")
        return values


def _placed(unit: Distribution, width: float, centre: float) -> Distribution:
    if width <= 0:
        raise InputError(f"a width must be positive, not {width:g}.")
    return replace(
        unit,
        draw=lambda generator, count: centre + width * unit.draw(generator, count),
        mean=centre + width * unit.mean,
        variance=width * width * unit.variance,
    )


def h(mu: float, width: float = 1.0, centre: float = 0.0) -> Distribution:
    """The paper's H_mu, whose density is proportional to ``1 / (1 + |A| ** mu)``."""
    form = TailForm(mu, symmetric=True)

    def draw(generator: np.random.Generator, count: int) -> np.ndarray:
        # |A| ** mu follows a beta prime distribution, a ratio of gamma variates.
        ratio = generator.standard_gamma(1 / mu, count) / generator.standard_gamma(
            1 - 1 / mu, count
        )
        return np.copysign(ratio ** (1 / mu), generator.random(count) - 0.5)

    variance = math.sin(math.pi / mu) / math.sin(3 * math.pi / mu) if mu > 3 else math.inf
    return _placed(Distribution(draw, 0.0, variance, form), width, centre)


def gaussian(width: float = 1.0, centre: float = 0.0) -> Distribution:
    unit = Distribution(lambda generator, count: generator.standard_normal(count), 0.0, 1.0, None)
    return _placed(unit, width, centre)


def _radii(generator: np.random.Generator, count: int, exponent: float) -> np.ndarray:
    """Distances of an electron in the orbital ``exp(-exponent * r)`` from its nucleus."""
    return generator.standard_gamma(3, count) / (2 * exponent)


def hydrogen_force(charge: float = 1.0) -> Distribution:
    """One component of the local Hellmann-Feynman force on the nucleus of a 1s atom."""
    if charge <= 0:
        raise InputError(f"the charge must be positive, not {charge:g}.")

    def draw(generator: np.random.Generator, count: int) -> np.ndarray:
        return charge * generator.uniform(-1, 1, count) / _radii(generator, count, charge) ** 2

    return Distribution(draw, 0.0, math.inf, TailForm(2.5, 0.5, symmetric=True))


def hydrogen_energy(alpha: float = 0.8) -> Distribution:
    """The local energy of hydrogen in ``exp(-alpha * r)``, whose wrong cusp makes one tail."""
    if alpha <= 0 or alpha == 1:
        raise InputError("alpha must be positive, and not 1, where the local energy is constant.")

    def draw(generator: np.random.Generator, count: int) -> np.ndarray:
        return (alpha - 1) / _radii(generator, count, alpha) - alpha**2 / 2

    form = TailForm(4, sides="right" if alpha > 1 else "left")
    return Distribution(draw, alpha**2 / 2 - alpha, (alpha * (alpha - 1)) ** 2, form)


def mixture(parts: list[Distribution], weights: list[float]) -> Distribution:
    if min(weights) <= 0:
        raise InputError("the weights of a mixture must be positive.")
    if len(parts) == 1:
        return parts[0]
    shares = np.array(weights) / sum(weights)

    def draw(generator: np.random.Generator, count: int) -> np.ndarray:
        labels = np.searchsorted(np.cumsum(shares)[:-1], generator.random(count))
        values = np.empty(count)
        for label, part in enumerate(parts):
            chosen = np.flatnonzero(labels == label)
            values[chosen] = part.draw(generator, len(chosen))
        return values

    mean = float(shares @ [part.mean for part in parts])
    variance = float(shares @ [part.variance + (part.mean - mean) ** 2 for part in parts])
    return Distribution(draw, mean, variance, _joint_form([p.form for p in parts if p.form]))


def _joint_form(forms: list[TailForm]) -> TailForm | None:
    if not forms:
        return None
    mu = min(np.min(form.mu) for form in forms)
    whole = all(form.delta == 1 and round(np.min(form.mu) - mu, 9) % 1 == 0 for form in forms)
    sides = forms[0].sides if len({form.sides for form in forms}) == 1 else "both"
    symmetric = all(form.symmetric for form in forms if form.mu == mu)
    return TailForm(mu, 1.0 if whole else 0.5, symmetric, sides)


_COMPONENTS: dict[str, Callable[..., Distribution]] = {
    "h": h,
    "gaussian": gaussian,
    "hydrogen_force": hydrogen_force,
    "hydrogen_energy": hydrogen_energy,
}


def parse(text: str) -> Distribution:
    """Read a sum of weighted components. The text is parsed, never evaluated."""
    parts, weights = [], []
    try:
        pending = [ast.parse(text.strip().lower().replace("n-", "n_"), mode="eval").body]
        while pending:
            term = pending.pop()
            if isinstance(term, ast.BinOp) and isinstance(term.op, ast.Add):
                pending += [term.right, term.left]
            elif isinstance(term, ast.BinOp) and isinstance(term.op, ast.Mult):
                weights.append(_number(term.left))
                parts.append(_component(term.right))
            else:
                weights.append(1.0)
                parts.append(_component(term))
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise Unreadable(
            f"cannot read the distribution {text!r}. Write a sum such as '0.5*h(3.1) + 0.5*h(4.1)' "
            "of h(mu, width, centre), gaussian(width, centre), hydrogen-force(charge) and "
            "hydrogen-energy(alpha)."
        ) from error
    return mixture(parts, weights)


def _number(node: ast.expr) -> float:
    return arguments.real(ast.literal_eval(node), "a distribution's parameter")


def _component(node: ast.expr) -> Distribution:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    keywords = {str(k.arg).replace("center", "centre"): _number(k.value) for k in call.keywords}
    return _COMPONENTS[ast.unparse(call.func)](*map(_number, call.args), **keywords)


def generate(distribution: str, count: int, *, seed: int = 0) -> np.ndarray:
    """Draw independent samples from a distribution with exact moments.

    Parameters
    ----------
    distribution
        A sum, with optional weights, of ``h(mu, width, centre)``, whose density is proportional to
        ``1 / (1 + |A| ** mu)``; ``gaussian(width, centre)``; ``hydrogen-force(charge)``; and
        ``hydrogen-energy(alpha)``, the local energy in the orbital ``exp(-alpha r)``.
    count, seed
        The number of samples, and the seed that reproduces them.

    Returns
    -------
    numpy.ndarray
        The samples.

    Examples
    --------
    >>> import bayestre
    >>> bayestre.generate("0.5*h(3.1) + 0.5*h(4.1)", 1000).shape
    (1000,)
    """
    return parse(distribution).sample(count, seed)
