"""Coverage of functions of several means, and of a covariance's ellipsoid.

python -m benchmarks.joint joint

Each kind returns its miss.
"""

import itertools
from typing import Any

import numpy as np
from scipy.special import ndtr

import bayestre
from bayestre.studies.design import Answer, Design, Place, Trial
from benchmarks import harness, systems, tables
from benchmarks.random_tails import autoregressive, independent_stream
from benchmarks.systems import Uniform
from models.qmc import misplaced_node

OPTIONS: dict[str, Any] = {"errors": "analytic"}
TOTAL_FORCE = (
    "mean(force, 'hellmann-feynman')"
    " - 2*mean((energy - mean(energy, 'light'))*slope, 'total-force')"
)


def node_force(uniform: Uniform, count: int) -> bayestre.Quantity:
    """The total force on an atom with a misplaced node, which is 0."""
    node = misplaced_node.NODE
    radius, cosine = systems.node_positions(uniform, count, node, misplaced_node.ECCENTRICITY)
    local = misplaced_node.local_values(radius, cosine)
    energy = local["energy"] - misplaced_node.exact()["energy"]
    # The atom moves with its nucleus, so this is the derivative of log psi in the nucleus's z.
    slope = -local["pulay_force"] / (2 * energy)
    columns = {"force": local["force"], "energy": energy - 75, "slope": slope}
    return bayestre.evaluate(TOTAL_FORCE, columns, **OPTIONS).value


def ratio(uniform: Uniform, count: int) -> bayestre.Quantity:
    common, own = (systems.student(mu).draw(uniform, count) for mu in (4, 2.5))
    forms = {"a": bayestre.TailForm(2.5, 0.5, symmetric=True), "b": "local-energy"}
    many = bayestre.estimate_many({"a": 6 + own + common, "b": 2 + common}, forms, **OPTIONS)
    return many.derive(lambda mean: mean["a"] / mean["b"]) - 3


def difference(uniform: Uniform, count: int) -> bayestre.Quantity:
    """Two energies on the same samples, whose errors nearly cancel."""
    a, noise = (systems.student(4).draw(uniform, count) for _ in range(2))
    many = bayestre.estimate_many({"a": a, "b": a + 0.01 + 0.1 * noise}, "local-energy", **OPTIONS)
    return many.derive(lambda mean: mean["b"] - mean["a"]) - 0.01


def signs(uniform: Uniform, count: int) -> bayestre.Quantity:
    """An average sign of 0.3, and values that differ between the two signs."""
    sign = np.where(uniform(count) < 0.65, 1.0, -1.0)
    values = systems.student(2.5).draw(uniform, count) + 2 + 0.3 * sign
    return bayestre.estimate(values, bayestre.TailForm(2.5), sign, **OPTIONS).mean - 3


def six_forces(uniform: Uniform, count: int) -> bayestre.Quantity:
    electrons = [systems.polarised_atom(1, 1 + k / 4, 0.2) for k in range(7)]
    drawn = [electron.draw(uniform, count) for electron in electrons]
    forces = {str(k): drawn[k] - drawn[k + 1] + drawn[0] for k in range(6)}
    exact = [electrons[k].mean - electrons[k + 1].mean + electrons[0].mean for k in range(6)]
    many = bayestre.estimate_many(forces, "hellmann-feynman", **OPTIONS)
    miss = many.derive(lambda mean: list(mean.values())).value - exact
    return harness.in_ellipsoid(miss, many.covariance())


KINDS = {one.__name__: one for one in (node_force, ratio, difference, signs, six_forces)}


def design(kind: str, count: int, is_serial: bool, sets: int, seed: int) -> Design:
    def draw(place: Place) -> Trial:
        return harness.of_seed([seed, list(KINDS).index(kind), count, is_serial, place.number])

    def ours(trial: Trial) -> Answer:
        rng = np.random.default_rng(trial.samples)

        def serial(size: int) -> np.ndarray:
            return ndtr(autoregressive(rng, (size,), 0.7))

        uniform = serial if is_serial else independent_stream(rng)
        return Answer({"miss": KINDS[kind](uniform, count)})

    name, methods = kind + ", correlated" * is_serial, {"ours": ours}
    return harness.design(name, draw, methods, count=count, sets=sets, seed=seed, moments=["miss"])


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", type=int, default=400, help="in a cell; a quarter for six_forces")
    args, rows = parser.parse_args(), []
    for kind, count, is_serial in itertools.product(KINDS, (10**4, 10**5), (False, True)):
        sets = -(-args.sets // 4) if kind == "six_forces" else args.sets
        study = harness.run(design(kind, count, is_serial, sets, args.seed), args)
        row = {"kind": kind, "M": count, "correlated": is_serial, "sets": sets}
        row |= harness.rates(harness.judged([study], "ours", "miss").pull)
        # Within 2 of its pull is within the 95% ellipsoid, and within 1 has no such meaning.
        rows.append(row | ({"within_1": None} if kind == "six_forces" else {}))
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
