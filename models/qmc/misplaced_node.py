"""A hydrogen atom whose trial function has a misplaced node: every answer is known exactly.

    psi = (1 + s r) exp(-a r),    s = -(1 - e cos(theta)) / node,    a = 1 - 1 / node

The node is an ellipsoid of eccentricity e with the nucleus at a focus, and `a` gives the right
cusp. At node = 2 this is an eigenstate, a hybrid of 2s and 2p. Elsewhere the local energy and the
forces diverge at the node, as in a real calculation. Forces are along z on the nucleus, which
carries psi with it. Samples are independent. Atomic units throughout.

    python misplaced_node.py node.npz
"""

import argparse
import math
import shlex

import numpy as np

from bayestre import BayestreError
from bayestre.atomic import atomic_path, check_output

NODE = 3.0
ECCENTRICITY = 0.5

FORMS = {
    "energy": "local-energy",
    "force": "hellmann-feynman",
    "pulay_force": "total-force",
    "zero_variance_force": "total-force",
    "total_force": "total-force",
}


def exact(node: float = NODE, eccentricity: float = ECCENTRICITY) -> dict[str, float]:
    """The mean of each array of `sample`, and `energy_variance`, in closed form."""
    decay = _decay(node)
    radial = [math.factorial(n) / (2 * decay) ** (n + 1) for n in range(5)]
    # Averages over directions of s, s^2, s cos(theta) and s^2 cos(theta).
    s1 = -1 / node
    s2 = (1 + eccentricity**2 / 3) / node**2
    s1_cos = eccentricity / (3 * node)
    s2_cos = 2 * s1 * s1_cos

    norm = radial[2] + 2 * s1 * radial[3] + s2 * radial[4]
    mismatch = 1 - 2 / node
    shift = mismatch * (s1 * radial[2] + s2 * radial[3]) / norm
    force = (2 * s1_cos * radial[1] + s2_cos * radial[2]) / norm
    # Moving a free atom leaves its energy unchanged, so the Pulay force cancels the rest.
    return {
        "energy": shift - decay**2 / 2,
        "energy_variance": mismatch**2 * s2 * radial[2] / norm - shift**2,
        "force": force,
        "pulay_force": -force,
        "zero_variance_force": force,
        "total_force": 0.0,
    }


def local_values(
    radius: np.ndarray, cosine: np.ndarray, node: float = NODE, eccentricity: float = ECCENTRICITY
) -> dict[str, np.ndarray]:
    """The local energy and forces of an electron at polar coordinates r and cos(theta).

    `force` is the Hellmann-Feynman force, `zero_variance_force` is that plus the zero-variance
    term, and `total_force` adds `pulay_force` to the latter.
    """
    decay = _decay(node)
    mismatch = 1 - 2 / node
    slope = _slope(cosine, node, eccentricity)
    factor = 1 + slope * radius
    energy = mismatch * slope / factor - decay**2 / 2

    slope_dz = eccentricity * (1 - cosine**2) / (node * radius)
    factor_dz = (eccentricity - cosine) / node
    log_psi_dz = factor_dz / factor - decay * cosine
    # As psi moves rigidly with the nucleus, the corrected force is the local energy's gradient.
    zero_variance = mismatch * (slope_dz - slope * factor_dz / factor) / factor
    pulay = 2 * (energy - exact(node, eccentricity)["energy"]) * log_psi_dz
    return {
        "energy": energy,
        "force": cosine / radius**2,
        "pulay_force": pulay,
        "zero_variance_force": zero_variance,
        "total_force": zero_variance + pulay,
    }


def sample(
    walkers: int = 1000, steps: int = 1000, *, node: float = NODE, seed: int = 0
) -> dict[str, np.ndarray]:
    """Return the arrays of `local_values` as (walker, step), drawn from psi^2 by rejection."""
    rng = np.random.default_rng(seed)
    rate = 2 * _decay(node)
    # As s < 0, (1 + s r)^2 is below 1 + (steepest r)^2, which makes a mixture of two gammas.
    steepest = (1 + ECCENTRICITY) / node
    outer_odds = 12 * (steepest / rate) ** 2

    points = np.empty((2, walkers * steps))
    filled = 0
    while missing := walkers * steps - filled:
        size = min(2 * missing, 2**18)
        outer = rng.random(size) < outer_odds / (1 + outer_odds)
        radius = rng.gamma(np.where(outer, 5, 3)) / rate
        cosine = rng.uniform(-1, 1, size)
        chance = (1 + _slope(cosine, node) * radius) ** 2 / (1 + (steepest * radius) ** 2)
        kept = np.flatnonzero(rng.random(size) < chance)[:missing]
        points[:, filled : filled + kept.size] = radius[kept], cosine[kept]
        filled += kept.size
    return local_values(*points.reshape(2, walkers, steps), node)


def _slope(cosine: np.ndarray, node: float, eccentricity: float = ECCENTRICITY) -> np.ndarray:
    return (eccentricity * cosine - 1) / node


def _decay(node: float) -> float:
    if not 1 < node < math.inf:
        raise ValueError(f"node must be finite and above 1 for a bound electron, not {node}")
    return 1 - 1 / node


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", help="the .npz file to write")
    parser.add_argument("--walkers", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=1000, help="samples from each walker")
    parser.add_argument("--node", type=float, default=NODE, help="in bohr; 2 is the true node")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    if min(args.walkers, args.steps) < 1 or args.seed < 0:
        parser.error("--walkers and --steps must be positive, and --seed not negative")

    try:
        check_output(args.output)
        arrays = sample(args.walkers, args.steps, node=args.node, seed=args.seed)
        with atomic_path(args.output) as scratch, open(scratch, "wb") as file:
            np.savez(file, **arrays)
    except (BayestreError, ValueError) as error:
        parser.error(str(error))

    for name, value in exact(args.node).items():
        print(f"Exact {name}: {value:.7f}")
    for name, form in FORMS.items():
        print(f"Next: bayestre estimate {shlex.quote(args.output)} --column {name} --form {form}")


if __name__ == "__main__":
    main()
