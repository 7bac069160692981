"""The options of the verbs, each with its default, its check and its flag.

Nothing heavy is imported here, so that the command's --help answers at once.
"""

import codecs
import math
import re
import sys
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any

from bayestre.exceptions import InputError
from bayestre.support import arguments

FIT_WEIGHTS = ("hill", "none")
CENTRES = ("median", "mean", "self-consistent")
CORRELATIONS = ("auto", "none")
ESTIMATORS = ("regression", "posterior", "both")
PLATFORMS = ("auto", "cpu", "gpu", "tpu")
SUM_RULES = ("translation", "rigid")
SIDES = ("both", "left", "right")
DEFAULT_STUDY_METHODS = ("bootstrap", "posterior", "plain")
STUDY_METHODS = (*DEFAULT_STUDY_METHODS, "analytic", "paper")

_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


def count(text: str) -> int:
    """A whole number, which may be written 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def steps(text: str) -> int | str:
    return text if text == "auto" else int(text)


def _option(default: Any, help: str, metavar: str | None = None, **flag: Any) -> Any:
    """A field that is also a flag. `flag` has argparse's keywords, whose `choices` are checked."""
    flag |= {"help": help} | ({"metavar": metavar} if metavar else {})
    return field(default=default, metadata={"flag": flag})


def _whole(default: Any, help: str, least: int, most: float = math.inf, **flag: Any) -> Any:
    """An option that is a whole number within these bounds."""
    flag = {"help": help, "metavar": "N", "type": count} | flag
    return field(default=default, metadata={"flag": flag, "bounds": (least, most)})


def is_one_device(value: Any) -> bool:
    """Only a program that has imported JAX can hold one. The command may be midway there."""
    return isinstance(value, getattr(sys.modules.get("jax"), "Device", ()))


def _check_fields(options: Any) -> None:
    for one in fields(options):
        value = getattr(options, one.name)
        if value is None and one.default is None:
            continue
        if one.name == "device" and not is_one_device(value):
            arguments.choice(value, "unless it is a single one of JAX's, the device", PLATFORMS)
        if choices := one.metadata.get("flag", {}).get("choices"):
            arguments.choice(value, one.name, choices)
        if bounds := one.metadata.get("bounds"):
            object.__setattr__(options, one.name, arguments.integer(value, one.name, *bounds))


def option_names(kind: type) -> set[str]:
    return {one.name for one in fields(kind)}


@dataclass(frozen=True)
class RegressionOptions:
    """How the regression obtains its setting and its errors."""

    errors: str = _option(
        "bootstrap", "default: bootstrap", choices=("bootstrap", "exact-bootstrap", "analytic")
    )
    replicas: int = _whole(1024, "default: 1024", 2, 1 << 20)
    selection: str = _option("calibrated", "default: calibrated", choices=("calibrated", "paper"))
    seed: int = field(default=0, metadata={"bounds": (0, math.inf)})
    #: One of `PLATFORMS`, or one of JAX's devices.
    device: Any = "auto"
    precision: str = _option(
        "auto",
        "of the replicas (default: float32 only on a TPU)",
        choices=("auto", "float64", "float32"),
    )
    batch_size: int | None = _whole(None, "replicas at a time (default: from memory)", 1)
    fit_weights: str = _option("hill", "the factor by rank (default: hill)", choices=FIT_WEIGHTS)

    def __post_init__(self) -> None:
        _check_fields(self)


@dataclass(frozen=True)
class SamplerOptions:
    """What the posterior samples, and how."""

    method: str = _option(
        "nuts",
        "nuts (the default for a single fit), or a fast Gaussian approximation",
        choices=("nuts", "laplace"),
    )
    draws: int = _whole(1000, "per chain (default: 1000)", 50, 10**5)
    chains: int = _whole(4, "default: 4", 2, 64)
    prior: Any = None
    prior_scale: float = _option(1.0, "widen the default prior by this factor", "X", type=float)
    model: Callable[..., None] | None = None
    seed: int = field(default=0, metadata={"bounds": (0, math.inf)})
    device: Any = "auto"

    def __post_init__(self) -> None:
        _check_fields(self)
        if arguments.real(self.prior_scale, "prior_scale") <= 0:
            raise InputError(f"prior_scale must be positive, not {self.prior_scale}.")
        if self.prior is not None and not hasattr(self.prior, "log_prob"):
            raise InputError(f"the prior must be a NumPyro distribution, not {self.prior!r}.")
        if self.model is not None and not callable(self.model):
            raise InputError(f"the model must be a function of the data, not {self.model!r}.")
        if (self.prior is not None) + (self.model is not None) + (self.prior_scale != 1) > 1:
            raise InputError(
                "give only one of prior, prior_scale and model; a model has its prior."
            )
        if self.is_custom and self.method == "laplace":
            raise InputError(
                "the Laplace approximation takes no prior or model. Use method='nuts'."
            )

    @property
    def is_custom(self) -> bool:
        return self.prior is not None or self.model is not None


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `bayestre.read`. `columns` holds one request for each observable."""

    columns: tuple[str, ...] = _option(
        (),
        "a column or dataset, by name or by number from 1, or a sum or difference of them; "
        "repeat it, or use a wildcard such as 'FORI*', for several observables",
        "NAME|N|N+N|N-N",
        action="append",
    )
    weights: str | None = _option(
        None, "the column of weights; 'none' switches off a QMC format's own", "NAME|N"
    )
    index: str | None = _option(
        None,
        "positions, from 0, along an array's extra axes such as (atom, direction); "
        "':' takes a whole axis and 'all' every entry; forces are picked by atom,direction",
        "I,J",
    )
    time_axis: int | str | None = _option(
        None,
        "the array axis of the steps, by number from 0 or by name (default: two axes are chain, "
        "draw); 0 for a table with a column for each walker",
        "AXIS",
    )
    warmup: int = _whole(
        0,
        "drop the first N steps of each chain, or as many as the transient lasts",
        0,
        2**62,
        metavar="N|auto",
        type=steps,
    )
    stop: int | None = _whole(None, "drop everything after step N of each chain", 1, 2**62)
    thin: int = _whole(1, "keep every Nth step", 1, 2**62)
    skip_bad_rows: bool = _option(
        False,
        "leave out and count rows that are not finite numbers, instead of stopping",
        action="store_true",
    )
    decimal: str | None = _option(
        None, "the decimal mark, where text does not show it", "point|comma"
    )
    encoding: str | None = _option(None, "the encoding of text, such as cp1251", "NAME")
    step_column: str | None = _option(None, "in a long table, the column of the step", "NAME|N")
    chain_column: str | None = _option(None, "in a long table, the column of the walker", "NAME|N")
    log_weights: str | None = _option(None, "the column of the weights' logarithms", "NAME|N")
    part: str | None = _option(None, "of complex values (default: both)", choices=("real", "imag"))
    chain_axes: str | None = _option(
        None,
        "the array axes that hold further walkers, such as 1,2 for (step, device, walker)",
        "A,B",
    )
    #: Subtracted from log-weights, so that the weights fit into float64. The reader sets it.
    log_weight_origin: float = 0.0
    #: Whether the run has strata, so that three axes without names are (twist, walker, step).
    has_twists: bool = False
    #: A column whose axes of chains and steps all others have too.
    leading_column: str | None = None

    def __post_init__(self) -> None:
        _check_fields(self)
        if self.weights is not None and self.log_weights is not None:
            raise InputError("give either weights or log-weights, not both.")
        if self.stop is not None:
            arguments.integer(self.stop, "stop", self.warmup + 1)
        if self.decimal is not None and self.decimal not in _DECIMAL_MARKS:
            raise InputError(f"the decimal mark cannot be {self.decimal!r}. Give point or comma.")
        if self.index != "all":
            index_entries(self.index)
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"{self.encoding!r} is not a known text encoding. Give one such as cp1251."
                ) from None

    @property
    def decimal_mark(self) -> str | None:
        return None if self.decimal is None else _DECIMAL_MARKS[self.decimal]

    def asks_for_any(self, names: list[str]) -> bool:
        asked = {request.casefold() for request in self.columns}
        return any(name.casefold() in asked for name in names)

    def column_numbers(self) -> list[int]:
        """The columns that are asked for by number."""
        others = (self.weights, self.log_weights, self.step_column, self.chain_column)
        parts = re.split(r"\+|(?<=[0-9])\s*-", "+".join([*self.columns, *filter(None, others)]))
        return [number for part in parts if (number := column_number(part)) is not None]


@dataclass(frozen=True)
class RunOptions:
    """How a run's samples are read, and how they are then taken."""

    reading: ReadOptions = field(default_factory=ReadOptions)
    correlation: str = "auto"
    #: Whether the warm-up is to be found. A number of steps is an option of reading.
    finds_warmup: bool = False
    #: True, or the twists' multiplicities.
    strata: bool | tuple[float, ...] = _option(
        False,
        "the run has twists with means of their own: those of a column or an axis named twist, or "
        "else each file, or else each chain",
        action="store_true",
    )
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        _check_fields(self)
        arguments.choice(self.correlation, "correlation", CORRELATIONS)
        object.__setattr__(self, "strata", _checked_strata(self.strata))
        if self.strata and not self.reading.has_twists:
            object.__setattr__(self, "reading", replace(self.reading, has_twists=True))

    @property
    def time_order(self) -> bool:
        return self.correlation == "auto"

    @property
    def on_cluster(self) -> bool:
        return self.workers is not None or self.scheduler is not None


def _checked_strata(strata: Any) -> bool | tuple[float, ...]:
    is_sequence = isinstance(strata, list | tuple | range) or getattr(strata, "ndim", 0) == 1
    if is_sequence:
        shares = tuple(arguments.real(one, "a weight of strata") for one in strata)
        if len(shares) < 2 or min(shares) <= 0:
            raise InputError("the weights of strata must be positive, one for each twist.")
        return shares
    if getattr(strata, "ndim", 0) or strata not in (True, False):
        raise InputError(f"strata must be True, False or the twists' weights, not {strata!r}.")
    return bool(strata)


def flagged(kind: type) -> list[Field[Any]]:
    """The fields of an options class that make their own flags."""
    return [one for one in fields(kind) if "flag" in one.metadata]


#: The keywords of `read`, beside its column and its weights.
READ_KEYWORDS = frozenset(one.name for one in flagged(ReadOptions)) - {"columns", "weights"}
#: The keywords on samples that every other verb takes.
RUN_KEYWORDS = READ_KEYWORDS | option_names(RunOptions) - {"reading", "finds_warmup"}


def index_entries(index: str | None) -> tuple[int | None, ...]:
    """The positions in an index such as ``0,:``, with None for every entry of an axis."""
    if index is None:
        return ()
    entries = [entry.strip() for entry in index.strip("[]() ").split(",")]
    if not all(re.fullmatch(r"-?[0-9]{1,18}|[:*]", entry) for entry in entries):
        raise InputError(
            f"the index {index!r} cannot be read. Give positions counted from 0, "
            "such as 0,2, with : for a whole axis, or the word all."
        )
    return tuple(None if entry in ":*" else int(entry) for entry in entries)


def column_number(request: str) -> int | None:
    return int(request) if re.fullmatch(r"\s*-?[0-9]{1,18}\s*", request) else None
