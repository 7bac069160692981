"""The machinery of `bayestre.study`, for sources and methods that its arguments cannot name.

Here each set may have a distribution and a form of its own, and a method is any function of a
`Trial`. A benchmark is several such studies, whose files share a folder.
"""

import argparse
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2

from bayestre import Quantity
from bayestre.results.estimate import versions
from bayestre.results.performance import Sets
from bayestre.results.study import Setup, Study
from bayestre.studies.design import Design, Method, Place, Trial, checksum_of, exact_references
from bayestre.studies.running import carry_out
from bayestre.studies.samplers import trial_of
from benchmarks.random_tails import Case
from benchmarks.tables import Record

#: A method gives this reason for a moment on which it is not to be judged. That is no miss.
NOT_APPLICABLE = "not applicable"


def parser(description: str) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description.splitlines()[0])
    found.add_argument(
        "folder", type=Path, help="of the studies so far; the table goes beside it, as CSV"
    )
    found.add_argument("--workers", type=int, help="default: one for each core")
    found.add_argument("--seed", type=int, default=0, help="another gives other data sets")
    return found


def design(
    name: str,
    draw: Callable[[Place], Trial],
    methods: Mapping[str, Method],
    *,
    count: int,
    sets: int,
    seed: int,
    moments: Sequence[str] = ("mean", "variance"),
) -> Design:
    """A moment without a reference is stored and not judged, so it can hold any other figure."""
    setup = Setup(
        source=name,
        form="unknown",
        exact={},
        methods={method: method for method in methods},
        options={"moments": ", ".join(moments)},
        seed=seed,
        probability=0.95,
        versions=versions("numpy"),
    )
    return Design(
        setup=setup, draw=draw, methods=methods, counts=[count], sets=sets, moments=moments
    )


def run(one: Design, args: argparse.Namespace) -> Study:
    args.folder.mkdir(parents=True, exist_ok=True)
    stem = re.sub(r"[^\w+=.-]+", "_", f"{one.setup.source} {one.counts[0]}")
    return carry_out(one, args.workers, args.folder / f"{stem}.nc")


def of_case(case: Case, seed: int = 0) -> Trial:
    return trial_of((case.values, case.weights), case.form, case.exact, seed)


def of_anything(
    samples: Any, exact: Mapping[str, float], telling: np.ndarray, form: Any = None, seed: int = 0
) -> Trial:
    """A set that only its own methods understand. The `telling` values differ from set to set."""
    return Trial(samples, form, exact_references(exact), seed, telling.size, checksum_of(telling))


def of_seed(entropy: Sequence[int]) -> Trial:
    """For a lone method that draws its own samples from this seed, and returns its "miss"."""
    return of_anything(entropy, {"miss": 0}, np.random.default_rng(entropy).random(1))


def in_ellipsoid(miss: np.ndarray, covariance: np.ndarray) -> Quantity:
    """A number that is within two errors of 0 if the 95% ellipsoid holds the truth."""
    rank = np.linalg.matrix_rank(covariance, rtol=1e-12)
    distance = miss @ np.linalg.pinv(covariance, 1e-12) @ miss
    return Quantity(2 * float(np.sqrt(distance / chi2.ppf(0.95, rank))), 1.0)


def judged(studies: Iterable[Study], method: str, *moments: str) -> Sets:
    """The sets of all these studies and moments together, as far as the method applies."""
    parts = []
    for data in (study.data for study in studies):
        applies = data["refusal"].loc[method].drop_vars("method") != NOT_APPLICABLE
        own = data.assign(reference=data["reference"].where(applies))
        parts += [Sets.of(own, method, data["count"].item(), moment) for moment in moments]
    return pooled(parts)


def pooled(parts: Iterable[Sets]) -> Sets:
    return Sets(*map(np.concatenate, zip(*parts, strict=True)))


def is_warned(study: Study, method: str) -> np.ndarray:
    """(set,): whether the user hears of any doubt, be it by a refusal of the first moment."""
    own = study.data.sel({"method": method}).isel(count=0)
    return (own["warnings"] != "").any("moment").values | (own["refusal"][:, 0] != "").values


def in_errors(sets: Sets) -> np.ndarray:
    """The misses in errors, whatever the shape of the method's intervals."""
    with np.errstate(all="ignore"):  # an error may be 0
        return sets.miss / sets.error


def percent(flags: Any) -> float:
    return round(100 * float(np.mean(flags)), 1)


def rates(pulls: Any) -> Record:
    """The percentages within one and within two errors. NaN, a refusal, counts as a miss."""
    return {f"within_{limit}": percent(np.abs(pulls) < limit) for limit in (1, 2)}
