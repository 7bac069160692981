"""The regression beside the plain mean, on real forces whose tails are too weak to fit.

    python -m benchmarks.weak_tails weak_tails --samples FOLDER --seed 1

The terms are Pulay's, the zero-variance force, and their sum, each under the form "total-force".
A run is judged on three components. The plain mean's error allows for serial correlation.
"""

from functools import partial
from pathlib import Path

import numpy as np

import bayestre
from bayestre.results.study import Study
from bayestre.studies.design import Answer, Place, Trial
from benchmarks import harness, molecules, tables
from benchmarks.molecules import MOLECULES, STEPS, WALKERS
from benchmarks.tables import Record

COUNT, COMPONENTS = 100_000, 3
RUNS = WALKERS * STEPS // COUNT
TERMS = ("pulay", "zero-variance", "sum")


def terms_of(name: str) -> tuple[str, ...]:
    return TERMS[:1] if MOLECULES[name].kind == "pseudopotential" else TERMS


def stored_run(folder: Path, name: str, seed: int, place: Place) -> Trial:
    piece, index = divmod(place.number // COMPONENTS, RUNS)
    walkers = np.s_[index * COUNT // STEPS : (index + 1) * COUNT // STEPS]
    run = {key: one[walkers] for key, one in molecules.piece(folder, name, seed, piece).items()}
    answers = molecules.answers(folder, name)
    at = divmod(place.number % answers["force"].size, 3)
    force, total = answers["force"][at], answers["total_force"][at]
    samples = {"pulay": molecules.pulay_samples(run)[:, :, *at]}
    if "force_zv" in run:
        smooth = run["force_zv"][:, :, *at]
        samples |= {"zero-variance": smooth, "sum": smooth + samples["pulay"]}
    exact = {"pulay": total - force, "zero-variance": force, "sum": total}
    exact = {term: exact[term] for term in samples}
    return harness.of_anything((samples, run.get("weight")), exact, samples["pulay"])


def answer(form: str, trial: Trial) -> Answer:
    samples, weights = trial.samples
    return Answer(
        {term: bayestre.estimate(one, form, weights).mean for term, one in samples.items()}
    )


def row_of(study: Study, term: str) -> Record:
    """Each miss is in units of its run's plain error, or heavy atoms would rule the rms."""
    ours, plain = (harness.judged([study], method, term) for method in ("regression", "plain"))
    squares = np.array([(one.miss / plain.error) ** 2 for one in (ours, plain)])
    by_run = squares.reshape(2, -1, COMPONENTS).sum(axis=-1)
    picks = np.random.default_rng(0).integers(by_run.shape[1], size=(1000, by_run.shape[1]))
    resampled = np.sqrt(np.divide(*by_run[:, picks].sum(axis=-1)))
    return {
        "cases": len(ours.miss),
        **harness.rates(harness.in_errors(ours)),
        "miss_over_plain": float(np.sqrt(np.divide(*by_run.sum(axis=-1)))),
        "its_error": float(resampled.std()),
        "error_over_plain": float(np.median(ours.error / plain.error)),
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--samples", type=Path, required=True, help="a folder for up to 10 GB")
    parser.add_argument("--molecules", nargs="+", default=["reported"], choices=molecules.CHOICES)
    parser.add_argument("--pieces", type=int, default=5, help="of 10^6 samples, for each molecule")
    args, rows = parser.parse_args(), []
    methods = {"regression": partial(answer, "total-force"), "plain": partial(answer, "light")}
    for name in molecules.named(args.molecules):
        molecules.fill(args.samples, [name], args.seed, args.pieces)
        draw = partial(stored_run, args.samples, name, args.seed)
        sizes = {"count": COUNT, "sets": args.pieces * RUNS * COMPONENTS, "seed": args.seed}
        design = harness.design(name, draw, methods, moments=terms_of(name), **sizes)
        study = harness.run(design, args)
        rows += [{"molecule": name, "term": term} | row_of(study, term) for term in terms_of(name)]
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
