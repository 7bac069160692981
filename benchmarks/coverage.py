"""How often each method's error bar holds the exact answer.

    python -m benchmarks.coverage coverage

The judge is four classes of distributions, of which a new one is drawn for each data set.
``--families`` runs H2+ or the named families instead. benchmarks.comparison reads the same folder.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from bayestre.results.agreement import Difference, disagreements
from bayestre.results.performance import Sets
from bayestre.results.study import Study
from bayestre.studies.contenders import method_of
from bayestre.studies.design import Design, Place, Trial
from benchmarks import harness, tables
from benchmarks.families import FAMILIES, MOLECULE_IONS, data_set
from benchmarks.harness import in_errors, judged, percent
from benchmarks.random_tails import CLASSES
from benchmarks.rivals import RIVALS
from benchmarks.tables import Record

METHODS = {
    "default": method_of("bootstrap"),
    # These two have fewer draws than by default, which is too little noise to move a coverage.
    "posterior": method_of("posterior", chains=2, draws=300),
    "paper": method_of("paper", replicas=256),
    "reblocked": method_of("plain"),
    **RIVALS,
    "analytic": method_of("analytic"),
}
USUAL_METHODS = [name for name in METHODS if name != "analytic"]
GROUPS = {"random": CLASSES, "H2+": MOLECULE_IONS, "named": FAMILIES}
#: The claimed probabilities, in percent, at which the coverage is tabled.
LEVELS = (20, 40, 60, 80, 90, 95, 99)


def design(name: str, count: int, sets: int, seed: int, methods: Sequence[str]) -> Design:
    def draw(place: Place) -> Trial:
        return harness.of_case(data_set(name, *place, seed), place.number)

    chosen = {method: METHODS[method] for method in methods}
    return harness.design(name, draw, chosen, count=count, sets=sets, seed=seed)


def pulls(sets: Sets, method: str) -> np.ndarray:
    """Subsampling gives intervals, and no error."""
    return sets.pull if method == "subsampling" else in_errors(sets)


def _of_any_method(sets: Sets, method: str) -> Record:
    pull = pulls(sets, method)
    row = {"method": method, "sets": len(pull), "refused": int((~sets.is_answered).sum())}
    holds = {f"holds_{p}": percent(np.abs(pull) < ndtri(0.5 + p / 200)) for p in LEVELS}
    return row | harness.rates(pull) | holds


def _of_the_default(study: Study, moment: str) -> Record:
    name, sets = study.setup.source, judged([study], "default", moment)
    numbers = np.flatnonzero(study.data["reference"].sel(moment=moment).notnull()[0])
    # A set has the same distribution at every size.
    signal = np.array([data_set(name, 100, number, study.setup.seed).signal for number in numbers])
    row = {
        "width": 1 / np.quantile(np.abs(np.nan_to_num(in_errors(sets), nan=np.inf)), 0.6827),
        "bias": np.nanmean(signal * in_errors(sets)) if signal.any() else None,
        "warned": percent(harness.is_warned(study, "default")[numbers]),
    }
    if name not in CLASSES:  # there, each set has units of its own
        row["rms_miss"] = np.sqrt(np.nanmean(sets.miss**2))
        row["median_error"] = np.nanmedian(sets.error)
    return row


def _of_the_posterior(study: Study, moment: str) -> Record:
    default, own = (judged([study], method, moment) for method in ("default", "posterior"))
    pairs = zip((own.miss - default.miss) / default.error, own.error / default.error, strict=True)
    return {"alarms": percent([bool(disagreements(Difference(moment, *pair))) for pair in pairs])}


def cells(studies: Sequence[Study]) -> list[Record]:
    """A row for each class or family, moment, size and method."""
    names = list(dict.fromkeys(study.setup.source for study in studies))
    rows = [row for study in studies for row in _rows(study)]
    return sorted(rows, key=lambda row: (names.index(row["class"]), row["of"], row["M"]))


def _rows(study: Study) -> Iterator[Record]:
    for moment in ("mean", "variance"):
        for method in study.setup.methods:
            if not len((sets := judged([study], method, moment)).miss):
                continue
            row = {"class": study.setup.source, "of": moment, "M": study.data["count"].item()}
            row |= _of_any_method(sets, method)
            if method == "default":
                row |= _of_the_default(study, moment)
            elif method == "posterior" and "default" in study.setup.methods:
                row |= _of_the_posterior(study, moment)
            yield row


def _errors_over_plain(study: Study) -> np.ndarray:
    """Of the mean, in the sets that have a variance."""
    errors = study.data["error"].sel(moment="mean")
    ratio = (errors.loc["default"] / errors.loc["reblocked"]).values
    return ratio[study.data["reference"].sel(moment="variance").notnull().values]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--families", nargs="+", default=["random"], help=", ".join(GROUPS))
    parser.add_argument("--methods", nargs="+", default=USUAL_METHODS, choices=METHODS)
    parser.add_argument(
        "--sets", type=int, nargs=4, default=[400, 400, 200, 50], help="at 10^4 to 10^7"
    )
    args = parser.parse_args()
    studies = [
        harness.run(design(name, 10**power, sets, args.seed, args.methods), args)
        for power, sets in enumerate(args.sets, 4)
        for group in args.families
        for name in GROUPS.get(group, [group])
        if sets
    ]
    tables.publish(cells(studies), args.folder)
    if {"default", "reblocked"} <= set(args.methods):
        ratios = np.concatenate([_errors_over_plain(study) for study in studies])
        if len(ratios):
            middle, high, top = np.nanquantile(ratios, [0.5, 0.99, 1])
            print(
                f"\nWhere mu > 3, the mean's error over the reblocked one has the median "
                f"{middle:.2f}, the 99th percentile {high:.2f} and the maximum {top:.2f}."
            )


if __name__ == "__main__":
    main()
