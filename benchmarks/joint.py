"""Coverage of functions of several means, and of a covariance's ellipsoid.

python -m benchmarks.joint joint.jsonl --workers 2
"""

import itertools
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import chi2

import bayestre
from benchmarks import study, systems
from benchmarks.random_tails import autoregressive, independent_stream
from benchmarks.systems import Uniform
from models.qmc import misplaced_node

OPTIONS: dict[str, Any] = {"errors": "analytic"}
TOTAL_FORCE = (
    "mean(force, 'hellmann-feynman')"
    " - 2*mean((energy - mean(energy, 'light'))*slope, 'total-force')"
)


def node_force(uniform: Uniform, count: int) -> float:
    """The total force on an atom with a misplaced node, which is 0."""
    node = misplaced_node.NODE
    radius, cosine = systems.node_positions(uniform, count, node, misplaced_node.ECCENTRICITY)
    local = misplaced_node.local_values(radius, cosine)
    energy = local["energy"] - misplaced_node.exact()["energy"]
    # The atom moves with its nucleus, so this is the derivative of log psi in the nucleus's z.
    slope = -local["pulay_force"] / (2 * energy)
    columns = {"force": local["force"], "energy": energy - 75, "slope": slope}
    found = bayestre.evaluate(TOTAL_FORCE, columns, **OPTIONS).value
    return found.value / found.error


def ratio(uniform: Uniform, count: int) -> float:
    common, own = (systems.student(mu).draw(uniform, count) for mu in (4, 2.5))
    forms = {"a": bayestre.TailForm(2.5, 0.5, symmetric=True), "b": "local-energy"}
    many = bayestre.estimate_many({"a": 6 + own + common, "b": 2 + common}, forms, **OPTIONS)
    found = many.derive(lambda mean: mean["a"] / mean["b"])
    return (found.value - 3) / found.error


def difference(uniform: Uniform, count: int) -> float:
    """Two energies on the same samples, whose errors nearly cancel."""
    a, noise = (systems.student(4).draw(uniform, count) for _ in range(2))
    many = bayestre.estimate_many({"a": a, "b": a + 0.01 + 0.1 * noise}, "local-energy", **OPTIONS)
    found = many.derive(lambda mean: mean["b"] - mean["a"])
    return (found.value - 0.01) / found.error


def signs(uniform: Uniform, count: int) -> float:
    """An average sign of 0.3, and values that differ between the two signs."""
    sign = np.where(uniform(count) < 0.65, 1.0, -1.0)
    values = systems.student(2.5).draw(uniform, count) + 2 + 0.3 * sign
    found = bayestre.estimate(values, bayestre.TailForm(2.5), sign, **OPTIONS).mean
    assert found is not None
    return (found.value - 3) / found.error


def six_forces(uniform: Uniform, count: int) -> float:
    """The distance of the truth in the covariance's metric, scaled so that 95% lie below 2."""
    electrons = [systems.polarised_atom(1, 1 + k / 4, 0.2) for k in range(7)]
    drawn = [electron.draw(uniform, count) for electron in electrons]
    forces = {str(k): drawn[k] - drawn[k + 1] + drawn[0] for k in range(6)}
    exact = [electrons[k].mean - electrons[k + 1].mean + electrons[0].mean for k in range(6)]
    many = bayestre.estimate_many(forces, "hellmann-feynman", **OPTIONS)
    miss = many.derive(lambda mean: list(mean.values())).value - exact
    return 2 * float(np.sqrt(miss @ np.linalg.solve(many.covariance(), miss) / chi2.ppf(0.95, 6)))


KINDS = {one.__name__: one for one in (node_force, ratio, difference, signs, six_forces)}


def run_one(kind: str, count: int, is_serial: bool, index: int, seed: int) -> study.Record:
    rng = np.random.default_rng([seed, list(KINDS).index(kind), count, is_serial, index])
    uniform = independent_stream(rng)
    if is_serial:
        uniform = lambda size: ndtr(autoregressive(rng, (size,), 0.7))  # noqa: E731
    try:
        pull = KINDS[kind](uniform, count)
    except bayestre.EstimationError:
        pull = np.nan
    return {"cell": [kind, count, is_serial], "pull": pull}


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--sets", type=int, default=400, help="in a cell; a quarter for six_forces")
    args = parser.parse_args()
    columns = [(count, is_serial) for count in (10**4, 10**5) for is_serial in (False, True)]
    jobs = [
        (kind, *column, index, args.seed)
        for index in range(args.sets)
        for kind in KINDS
        for column in columns
        if kind != "six_forces" or index % 4 == 0
    ]
    records = study.outcomes(run_one, jobs, args)
    rows = []
    for kind, (count, is_serial) in itertools.product(KINDS, columns):
        pulls = [record["pull"] for record in records if record["cell"] == [kind, count, is_serial]]
        row = {"kind": kind, "M": count, "correlated": is_serial, "sets": len(pulls)}
        # Within 2 of its pull is within the 95% ellipsoid, and within 1 has no such meaning.
        rows.append(row | study.rates(pulls) | ({"within_1": None} if kind == "six_forces" else {}))
    study.publish(rows, args)


if __name__ == "__main__":
    main()
