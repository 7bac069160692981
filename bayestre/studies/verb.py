"""`study`."""

import inspect
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.form import tail_form
from bayestre.form.stated import checked_form
from bayestre.form.synthetic import Distribution
from bayestre.form.tail_form import REPORTED_MOMENTS, TailForm
from bayestre.io.outputs import require_replaceable
from bayestre.methods.keywords import keywords_of
from bayestre.options import (
    CORRELATIONS,
    DEFAULT_STUDY_METHODS,
    RUN_KEYWORDS,
    RegressionOptions,
    SamplerOptions,
    is_one_device,
)
from bayestre.results.base import delivered
from bayestre.results.estimate import versions
from bayestre.results.study import Setup, Study
from bayestre.run.opening import open_run, run_options
from bayestre.studies.contenders import contenders
from bayestre.studies.design import Design, sample_checksum
from bayestre.studies.pieces import Pieces, piece_counts
from bayestre.studies.running import carry_out
from bayestre.studies.samplers import Drawing, distribution_of, is_weighted_pair, require_sampler
from bayestre.support import arguments
from bayestre.support.records import encode
from bayestre.support.remarks import NOTE, Caller, Kind, Remark

_DEFAULT_COUNT = 10_000
_MOST_SAMPLES, _MOST_SETS, _MOST_WORKERS = 10**12, 10**6, 1024

NOT_JUDGED = Kind("not-judged", NOTE, "the {moment} is not judged: {reason}.")
WEIGHTED_PAIR = Kind(
    "weighted-pair", NOTE, "the pair was taken as (values, weights). Two chains come as a list."
)


def study(
    source: Any,
    form: TailForm | str,
    *,
    count: int | Sequence[int] | None = None,
    sets: int = 100,
    exact: Mapping[str, float] | float | None = None,
    methods: Sequence[str] = DEFAULT_STUDY_METHODS,
    seed: int = 0,
    probability: float = 0.95,
    workers: int | None = None,
    save: PathLike | None = None,
    **options: Any,
) -> Study:
    """Find how often each method's error bar holds on your problem, and how small it is.

    Parameters
    ----------
    source
        A distribution's text, as for `generate`. Or a function ``(rng, count)`` that draws from the
        NumPy generator `rng`, and returns values or ``(values, weights)``. Or one long run, in any
        form that `estimate` takes but a digest: it is cut into `sets` pieces.
    form
        As for `estimate` and `posterior`.
    count
        The samples in a set, or several such sizes. By default 10,000, or all that a run can give.
    sets
        The number of sets of each size. With 100, a coverage of 95% is known to 2 points.
    exact
        The right ``"mean"``, ``"variance"`` or both; only those are then judged. A function needs
        it. A distribution knows its own, and a run's pieces are judged by the rest of the run.
    methods
        ``"bootstrap"`` is the default of `estimate`, ``"analytic"`` its closed form and ``"paper"``
        the paper's selection. ``"posterior"`` is by Laplace, unless `method` says otherwise.
        ``"plain"`` is the form ``"light"``.
    seed
        Set i is drawn from ``np.random.default_rng([seed, count, i])``, and fitted with the seed
        ``seed + i``.
    probability
        That of the intervals in the tables.
    workers
        The number of processes, which changes no result. By default one for each core, up to
        eight, if the study is long enough to gain from them.
    save
        A file that is kept up to date as the study runs. If it holds a part of the same study, only
        the missing sets are done.
    options
        The keywords of `estimate` and `posterior`, and `weights` for a run.

    Returns
    -------
    Study
        Its tables print. ``.data`` has every estimate, as xarray.

    Examples
    --------
    >>> import bayestre
    >>> found = bayestre.study("h(4)", "local-energy", sets=10, methods=["analytic", "plain"])
    >>> found.coverage(0.95).dims
    ('method', 'count', 'moment')
    """
    of_run = RUN_KEYWORDS - {"workers"} | {"weights"}
    keywords = keywords_of(study, locals(), RegressionOptions, SamplerOptions, of_run=of_run)
    of_methods = {
        name: value for name, value in options.items() if name not in of_run and value is not None
    }
    if keywords.run.pop("scheduler", None) is not None:
        raise InputError("a study runs on this machine's cores, so it takes no scheduler. Drop it.")
    correlation = keywords.run.pop("correlation", "auto")
    arguments.choice(correlation, "correlation", CORRELATIONS)
    if workers is not None:
        workers = arguments.integer(workers, "workers", 1, _MOST_WORKERS)
    if save is not None:
        require_replaceable(save, "result")
    if not tail_form.is_unknown(form):
        form = checked_form(form, keywords.order, keywords.mlogq)
    request = _Request(
        form=form,
        counts=_checked_counts(count),
        sets=arguments.integer(sets, "sets", 2, _MOST_SETS),
        exact=_checked_exact(exact),
        seed=arguments.integer(seed, "seed", 0),
        reading=keywords.run,
    )
    probability = arguments.probability(probability)
    field = contenders(methods, request.form, of_methods, correlation)
    _require_defined(request.exact or {}, request.form)

    sets_from = _source(source, request)
    stated = of_methods | ({"correlation": correlation} if correlation != "auto" else {})
    setup = Setup(
        source=sets_from.description,
        form=request.form,
        exact=sets_from.exact,
        methods=field.descriptions,
        options={name: _as_text(value) for name, value in (stated | sets_from.reading).items()},
        seed=request.seed,
        probability=probability,
        versions=versions("numpy"),
        checksum=sets_from.checksum,
    )
    design = Design(
        setup=setup,
        draw=sets_from.draw,
        methods=field.methods,
        counts=sets_from.counts,
        sets=request.sets,
        moments=sets_from.moments,
        workers_draw=isinstance(sets_from.draw, Drawing),
        remarks=[*sets_from.remarks, *field.remarks],
    )
    return delivered(carry_out(design, workers, save), Caller("study"))


class _Request(NamedTuple):
    """The checked arguments that bear on the sets."""

    form: TailForm | str
    counts: list[int] | None
    sets: int
    exact: dict[str, float] | None
    seed: int
    reading: dict[str, Any]


class _Source(NamedTuple):
    description: str
    draw: Drawing | Pieces
    counts: list[int]
    moments: list[str]
    exact: dict[str, float]
    #: The keywords of reading that apply to each set.
    reading: dict[str, Any]
    remarks: Sequence[Remark] = ()
    checksum: float | None = None


def _source(source: Any, request: _Request) -> _Source:
    if (distribution := distribution_of(source)) is not None:
        return _of_distribution(source, distribution, request)
    if callable(source) and not hasattr(source, "shape"):
        return _of_sampler(source, request)
    return _of_run(source, request)


def _of_distribution(text: str, distribution: Distribution, request: _Request) -> _Source:
    for name, value in request.reading.items():
        if not (value is None or value is False):
            raise InputError(
                f"a distribution gives independent, unweighted samples, so {name} does not apply. "
                "Drop it."
            )
    known = {name: getattr(distribution, name) for name in REPORTED_MOMENTS}
    undefined = _undefined(request.form)
    exact = request.exact or {
        name: value
        for name, value in known.items()
        if math.isfinite(value) and name not in undefined
    }
    if not exact:
        _require_defined(known, request.form)
    found = _of_sampler(distribution.draw_finite, request._replace(exact=exact, reading={}))
    infinite = {name: "it is infinite" for name in known if not (request.exact or name in exact)}
    return found._replace(description=text.strip(), remarks=_not_judged(infinite, request.form))


def _not_judged(reasons: Mapping[str, str], form: TailForm | str) -> list[Remark]:
    """Of a moment that the form itself rules out, nobody expects to hear."""
    surprises = [name for name in reasons if name not in _undefined(form)]
    return [NOT_JUDGED(moment=name, reason=reasons[name]) for name in surprises]


def _of_sampler(sampler: Any, request: _Request) -> _Source:
    require_sampler(sampler)
    if request.exact is None:
        raise InputError(
            'a sampler needs its right answer, as in exact={"mean": 0.0}. If that is not known, '
            "draw one long run and study that: its pieces are judged by the rest."
        )
    for name in ("weights", "log_weights"):
        if not isinstance(request.reading.get(name), str | int | None):
            raise InputError(f"each set has its own {name}. Return (values, weights) instead.")
    run_options(dict(request.reading))  # it refuses bad ones
    name = getattr(sampler, "__name__", type(sampler).__name__)
    return _Source(
        description="your sampler" if name in ("<lambda>", "partial") else f"your function {name}",
        draw=Drawing(sampler, request.form, request.exact, request.seed, request.reading),
        counts=request.counts or [_DEFAULT_COUNT],
        moments=list(request.exact),
        exact=request.exact,
        reading=request.reading,
    )


def _of_run(source: Any, request: _Request) -> _Source:
    reading, remarks = request.reading, []
    if is_weighted_pair(source) and reading.get("weights") is None:
        source, weights = source
        reading, remarks = reading | {"weights": weights}, [WEIGHTED_PAIR()]
    with open_run(source, **reading) as run:
        if run.has_digests:
            raise InputError("a digest cannot be cut into pieces. Give the samples themselves.")
        sample = run.sample()
    counts = piece_counts(sample.count, request.counts, request.sets, request.form)
    pieces = Pieces(
        sample,
        request.form,
        counts=counts,
        sets=request.sets,
        exact=request.exact,
        seed=request.seed,
    )
    return _Source(
        description=pieces.description,
        draw=pieces,
        counts=counts,
        moments=pieces.moments,
        exact=request.exact or {},
        reading={},
        remarks=[*remarks, *pieces.remarks, *_not_judged(pieces.undefined, request.form)],
        checksum=sample_checksum(sample),
    )


def _checked_counts(count: Any) -> list[int] | None:
    if count is None:
        return None
    is_several = isinstance(count, Iterable) and getattr(count, "ndim", 1) > 0
    listed = count if is_several and not isinstance(count, str) else [count]
    counts = sorted(arguments.integer(one, "count", 2, _MOST_SAMPLES) for one in listed)
    if not counts or len(set(counts)) < len(counts):
        raise InputError("count must give one or more sizes, each once.")
    return counts


def _checked_exact(exact: Any) -> dict[str, float] | None:
    if exact is None:
        return None
    given = {"mean": exact} if isinstance(exact, Real) else exact
    if not isinstance(given, Mapping) or not given or not set(given) <= set(REPORTED_MOMENTS):
        raise InputError(f"exact must give the mean, the variance or both by name, not {exact!r}.")
    checked = {
        name: arguments.real(given[name], f"the exact {name}")
        for name in REPORTED_MOMENTS
        if name in given
    }
    if checked.get("variance", 0) < 0:
        raise InputError(f"the exact variance cannot be negative, as {checked['variance']} is.")
    return checked


def _undefined(form: TailForm | str) -> dict[str, str]:
    return {} if isinstance(form, str) else tail_form.undefined_moments(form)


def _require_defined(exact: Mapping[str, float], form: TailForm | str) -> None:
    for name, reason in _undefined(form).items():
        if name in exact:
            raise InputError(f"the {name} cannot be judged: {reason}. Check the form, or exact.")


def _as_text(value: Any) -> str:
    """An option as it is printed, and as a study that goes on must have it too."""
    if hasattr(value, "log_prob"):
        import jax

        return f"{type(value).__name__}{encode(jax.tree.leaves(value))}"
    if is_one_device(value):
        return str(value)
    if not callable(value):
        return str(encode(value))
    name = getattr(value, "__name__", type(value).__name__)
    with suppress(OSError, TypeError):  # its source may be nowhere to be found
        name += f" ({zlib.crc32(inspect.getsource(value).encode()):08x})"
    return name
