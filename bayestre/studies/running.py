"""Carrying a study out: in this process, or shared among several."""

import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.io.memory import fits_in_memory
from bayestre.results.study import Study
from bayestre.studies.design import Design, Method, Place, Trial, is_same_set
from bayestre.studies.judging import Outcome, judge
from bayestre.studies.ledger import Ledger
from bayestre.support.remarks import NOTE, Caller, Kind, Remark
from bayestre.support.threads import one_blas_thread, progress_bar, thread_count
from bayestre.support.workers import Failure, Workers

# Workers take about ten seconds to import and compile. Unasked, they start only for more work.
_WORTH_WORKERS = 30.0
_OTHER_SETS = (
    "there the sampler draws other sets, so it uses random numbers or a state that are not its "
    "rng's"
)

ONE_PROCESS = Kind("one-process", NOTE, "the study ran on one core, since workers fail: {cause}.")


class _Job(NamedTuple):
    place: Place
    #: None if whoever does the job is to draw the set.
    trial: Trial | None = None
    #: Whether only the set's checksum is wanted.
    is_probe: bool = False


@dataclass(frozen=True)
class _Work:
    """All that a worker needs of the design."""

    draw: Callable[[Place], Trial] | None
    methods: Mapping[str, Method]
    probability: float

    def __call__(self, job: _Job) -> Outcome:
        trial = job.trial or self.draw(job.place)  # type: ignore[misc]
        return judge(job.place, trial, {} if job.is_probe else self.methods, self.probability)


def carry_out(design: Design, workers: int | None = None, save: PathLike | None = None) -> Study:
    """Do the sets that the file does not hold yet. The result is not worded."""
    # BLAS rounds differently on several threads, and a worker has one.
    with one_blas_thread:
        ledger = Ledger(design, save)
        waiting = deque(ledger.waiting)
        try:
            with (
                progress_bar(len(waiting), "study", is_expected=True) as advance,
                closing(_outcomes(design, waiting, workers, ledger.remarks)) as outcomes,
            ):
                for place, outcome in outcomes:
                    ledger.enter(place, outcome)
                    advance(1)
        finally:
            ledger.save()
    return ledger.study()


def _outcomes(
    design: Design, waiting: deque[Place], workers: int | None, remarks: list[Remark]
) -> Generator[tuple[Place, Outcome], None, None]:
    """The first set is done here: it shows a bad option at once, and workers must match it."""
    draw = design.draw if design.workers_draw else None
    work = _Work(draw, design.methods, design.setup.probability)

    def job(place: Place) -> _Job:
        return _Job(place, None if design.workers_draw else design.draw(place))

    is_wanted, seconds = workers != 1, []
    while waiting:
        place, start = waiting.popleft(), time.perf_counter()
        own = work(job(place))
        yield place, own
        seconds.append(time.perf_counter() - start)
        if not (is_wanted and waiting and (workers or _are_worth_it(seconds, len(waiting)))):
            continue
        is_wanted = False
        count = min(workers or _usable_cores(design), len(waiting))
        if count < 2:
            continue
        with Workers(work, count) as pool:
            failure = pool.start() or _probed(pool, job(place), own.checksum)
            if failure is None:
                for sent, outcome in pool.outcomes(map(job, waiting)):
                    # Here the job raises its exception anew, with a traceback.
                    yield sent.place, work(sent) if isinstance(outcome, Failure) else outcome
                return
        if workers is not None:
            one = Caller("study").option("workers", 1)
            raise InputError(f"workers cannot do this study: {failure.cause}. Give {one}.")
        remarks.append(ONE_PROCESS(cause=failure.cause))


def _are_worth_it(seconds: list[float], left: int) -> bool:
    """The first set's time is no guide, since it includes compilation."""
    return len(seconds) > 1 and left * sum(seconds[1:]) / len(seconds[1:]) > _WORTH_WORKERS


def _usable_cores(design: Design) -> int:
    jax: Any = sys.modules.get("jax")
    if jax is not None and jax.default_backend() != "cpu":  # this process holds the accelerator
        return 1
    cores = thread_count()
    while cores > 1 and not fits_in_memory(cores * max(design.counts), 1, is_weighted=True):
        cores -= 1
    return cores


def _probed(pool: Workers, job: _Job, checksum: float) -> Failure | None:
    """Whether a worker draws the set that was drawn here. If not, they would change the result."""
    outcome = pool.outcome(job._replace(is_probe=True))
    if isinstance(outcome, Failure):
        return outcome
    return None if is_same_set(outcome.checksum, checksum) else Failure(_OTHER_SETS)
