"""What to read from a file, and how."""

import codecs
import re
from dataclasses import dataclass
from numbers import Integral

from bayestre.exceptions import InputError

_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `bayestre.read`, checked. `columns` holds one request for each observable."""

    columns: tuple[str, ...] = ()
    weights: str | None = None
    index: str | None = None
    time_axis: int | str | None = None
    warmup: int = 0
    stop: int | None = None
    thin: int = 1
    skip_bad_rows: bool = False
    decimal: str | None = None
    encoding: str | None = None
    step_column: str | None = None
    chain_column: str | None = None
    log_weights: str | None = None
    part: str | None = None
    chain_axes: str | None = None
    #: Subtracted from log-weights, so that the weights fit into float64. `settled` sets it.
    log_weight_origin: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.warmup, str) and self.warmup == "auto":
            raise InputError("reading takes a number of warm-up steps. Give 'auto' to estimate.")
        if self.weights is not None and self.log_weights is not None:
            raise InputError("give either weights or log-weights, not both.")
        if self.part not in (None, "real", "imag"):
            raise InputError(f"the part cannot be {self.part!r}. Give real or imag.")
        _require_integer("warmup", self.warmup, 0)
        _require_integer("thin", self.thin, 1)
        if self.stop is not None:
            _require_integer("stop", self.stop, self.warmup + 1)
        if self.decimal is not None and self.decimal not in _DECIMAL_MARKS:
            raise InputError(f"the decimal mark cannot be {self.decimal!r}. Give point or comma.")
        if self.index != "all":
            self.index_entries()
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

    def index_entries(self) -> tuple[int | None, ...]:
        """The positions in `index`, with None for every entry of an axis."""
        if self.index is None:
            return ()
        entries = [entry.strip() for entry in self.index.strip("[]() ").split(",")]
        if not all(re.fullmatch(r"-?[0-9]{1,18}|[:*]", entry) for entry in entries):
            raise InputError(
                f"the index {self.index!r} cannot be read. Give positions counted from 0, "
                "such as 0,2, with : for a whole axis, or the word all."
            )
        return tuple(None if entry in ":*" else int(entry) for entry in entries)

    def asks_for_any(self, names: list[str]) -> bool:
        asked = {request.casefold() for request in self.columns}
        return any(name.casefold() in asked for name in names)

    def column_numbers(self) -> list[int]:
        """The columns that are asked for by number."""
        others = (self.weights, self.log_weights, self.step_column, self.chain_column)
        parts = re.split(r"\+|(?<=[0-9])\s*-", "+".join([*self.columns, *filter(None, others)]))
        return [number for part in parts if (number := column_number(part)) is not None]


def column_number(request: str) -> int | None:
    return int(request) if re.fullmatch(r"\s*-?[0-9]{1,18}\s*", request) else None


def _require_integer(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) < 2**62:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number of at least {least}.")
