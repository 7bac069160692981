"""Whether the rest of a real run judges its pieces as the exact answer does.

    python -m benchmarks.pieces pieces --samples FOLDER --seed 1

Each molecule's run of 10^6 samples is cut into 100 pieces, and studied twice.
"""

from pathlib import Path

import bayestre
from benchmarks import harness, molecules, tables
from benchmarks.real_runs import forms


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--samples", type=Path, required=True, help="a folder for up to 2 GB")
    parser.add_argument("--molecules", nargs="+", default=["reported"], choices=molecules.CHOICES)
    args, rows = parser.parse_args(), []
    names = molecules.named(args.molecules)
    molecules.fill(args.samples, names, args.seed, 1)
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        run = molecules.piece(args.samples, name, args.seed, 0)
        answers = molecules.answers(args.samples, name)
        energy = {"mean": answers["energy"], "variance": answers.get("variance")}
        observables = {
            "energy": (run["energy"], {k: one for k, one in energy.items() if one is not None}),
            "hellmann-feynman": (run["force"][:, :, 0, 2], {"mean": answers["force"][0, 2]}),
        }
        for term, (values, exact) in observables.items():
            by_exact, by_rest = (
                bayestre.study(
                    values,
                    forms(name)[term],
                    weights=run.get("weight"),
                    exact=known,
                    methods=["analytic", "plain"],
                    workers=args.workers,
                    save=args.folder / f"{name}_{term}_{'exact' if known else 'rest'}.nc",
                )
                for known in (exact, None)
            )
            others = {(row.method, row.moment): row for row in by_rest.table}
            for own in by_exact.table:
                other = others[own.method, own.moment]
                row = {"molecule": name, "term": term, "of": own.moment, "method": own.method}
                for figure in ("coverage", "within_one_error"):
                    row[f"{figure}_by_exact"] = 100 * getattr(own, figure)
                    row[f"{figure}_by_rest"] = 100 * getattr(other, figure)
                rows.append(row)
    tables.publish(rows, args.folder)


if __name__ == "__main__":
    main()
