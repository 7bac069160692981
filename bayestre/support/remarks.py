"""What is said about a result: a record first, and a sentence last.

Whoever finds something makes a `Remark` of some `Kind`, with its figures. Remarks are merged and
dropped as records. Only when a verb returns are they worded, for that verb's `Caller`.
"""

import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from bayestre.exceptions import BayestreWarning
from bayestre.options import READ_KEYWORDS
from bayestre.support.records import BULK
from bayestre.support.switches import switched

#: A warning means that the error may be wrong. A note does not.
WARNING, NOTE = "warning", "note"

_is_command = ContextVar("is_command", default=False)
_is_quiet = ContextVar("is_quiet", default=False)


@dataclass(frozen=True)
class Caller:
    """The verb that the user called, from Python or as a command."""

    verb: str
    is_command: bool = field(default_factory=_is_command.get)
    #: Whether the samples came from `read` or as a digest, so that reading is behind them.
    is_read: bool = False

    def option(self, name: str, value: object = None) -> str:
        """An option as this user would type it. The value "N" stands for any number."""
        is_of_reading = name in (*READ_KEYWORDS, "weights") and value != "auto"
        is_too_late = self.is_read and (is_of_reading or name == "column")
        if self.is_command:
            flag = f"--{name.replace('_', '-')}"
            flag = flag if value in (None, "True") else f"{flag} {value}"
            return f"bayestre digest {flag}" if is_too_late else flag
        if value is None:
            keyword = f"{name}=..."
        elif value in ("N", "True") or str(value).isdigit():
            keyword = f"{name}={value}"
        else:
            keyword = f'{name}="{value}"'
        return f"bayestre.read(..., {keyword})" if is_too_late or name == "column" else keyword

    def __format__(self, spec: str) -> str:
        """In a template, ``{option:warmup=auto}`` stands for ``option("warmup", "auto")``."""
        return self.option(*spec.split("=", 1))


#: A template of the figures and `option`; or a function of the caller and the figures.
Words = str | Callable[..., str]


class Kind(NamedTuple):
    """One thing that can be said. Call it with the figures to make a remark."""

    #: As the JSON gives it. Programs act on it, so it never changes.
    name: str
    level: str
    words: Words
    #: What to do about it. It is given only with a warning.
    advice: Words = ""

    def __call__(self, moments: Sequence[str] = (), **figures: Any) -> "Remark":
        return Remark(self.name, self.level, figures, tuple(moments), wording=self)

    def is_among(self, remarks: Iterable["Remark"]) -> bool:
        return any(remark.kind == self.name for remark in remarks)

    def left_out_of(self, remarks: Iterable["Remark"]) -> tuple["Remark", ...]:
        return tuple(remark for remark in remarks if remark.kind != self.name)


@dataclass(frozen=True)
class Remark:
    """A warning or a note, in a form that a program can act on."""

    kind: str
    level: str
    figures: dict[str, Any] = field(hash=False)
    #: Those that a warning puts in doubt, or whose errors allow for what a note says.
    moments: tuple[str, ...] = ()
    #: The observables or the terms, in a result that has several. Empty for the whole result.
    about: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    #: What was looked at, if that is not the observable's own samples.
    series: str | None = None
    #: "posterior" for what only the second of two methods has found.
    method: str | None = None
    #: The sentence, once it is worded.
    text: str = field(default="", compare=False)
    wording: Kind | None = field(default=None, compare=False, repr=False, metadata=BULK)

    @property
    def is_warning(self) -> bool:
        return self.level == WARNING


def listed(names: Iterable[str]) -> str:
    """For example "the mean and the variance"."""
    return " and ".join(f"the {name}" for name in names)


def _identity(remark: Remark, *, with_numbers: bool, apart_from: str = "") -> Hashable:
    """Equal for remarks that say the same, apart from one field and perhaps from their numbers."""
    figures = tuple(
        (name, f"{value:.9g}" if isinstance(value, float) else value)  # rounding is no difference
        for name, value in remark.figures.items()
        if with_numbers or isinstance(value, str)
    )
    blank: dict[str, Any] = {apart_from: ()} if apart_from else {}
    return replace(remark, figures={}, **blank), figures


def merged(
    remarks: Iterable[Remark], over: Literal["about", "files"], *, with_numbers: bool = True
) -> list[Remark]:
    """Say once what holds for several observables, or for several files.

    Without `with_numbers`, the first remark of a kind also stands for those with other numbers.
    """
    groups: dict[Hashable, list[Remark]] = {}
    for remark in remarks:
        identity = _identity(remark, with_numbers=with_numbers, apart_from=over)
        groups.setdefault(identity, []).append(remark)
    found = []
    for group in groups.values():
        subjects = dict.fromkeys(name for remark in group for name in getattr(remark, over))
        joined: dict[str, Any] = {over: tuple(subjects)}
        found.append(replace(group[0], **joined))
    return found


def not_yet_said(remarks: Iterable[Remark], said: Iterable[Remark]) -> list[Remark]:
    """Those `remarks` that say more than the ones that were `said`. Other numbers are no news."""
    known = {_identity(remark, with_numbers=False) for remark in said}
    return [remark for remark in remarks if _identity(remark, with_numbers=False) not in known]


def statement(remark: Remark, caller: Caller) -> str:
    """What was found, what follows from it and what to do, but not where it was found."""
    assert remark.wording is not None

    def filled(words: Words) -> str:
        if isinstance(words, str):
            return words.format(option=caller, **remark.figures)
        return words(caller, **remark.figures)

    parts = [filled(remark.wording.words)]
    if remark.is_warning:
        if remark.moments:
            parts.append(f"That puts {listed(remark.moments)} in doubt.")
        parts.append(filled(remark.wording.advice))
    elif remark.moments:
        parts.append(f"The errors allow for that in {listed(remark.moments)}.")
    return " ".join(filter(None, parts))


def worded(remark: Remark, caller: Caller) -> Remark:
    """The remark with its sentence. One that has a sentence keeps it."""
    if remark.text:
        return remark
    text = statement(remark, caller)
    if remark.files:
        first, *others = remark.files
        text = f"{first}{',' if 'line' in remark.figures else ':'} {text}"
        if others:
            text += f" The same holds for {len(others)} more."
    if remark.series:
        text = f"of {remark.series}, {text}"
    if remark.about:
        first, *others = remark.about
        likewise = f" (and likewise {len(others)} more)" if others else ""
        text = f"{first}{likewise}: {text}"
    return replace(remark, text=text)


def with_fixed_words(remark: Remark, words: str) -> Remark:
    """A remark from a file, whose `statement` was stored with it."""
    template = words.replace("{", "{{").replace("}", "}}")
    return replace(remark, text="", wording=Kind(remark.kind, remark.level, template))


def unclassified(text: str, level: str) -> Remark:
    """A remark from a file of a version that stored only the sentences."""
    return Remark("unclassified", level, {"text": text}, text=text)


def sentences(remarks: Iterable[Remark], level: str) -> tuple[str, ...]:
    return tuple(remark.text for remark in remarks if remark.level == level and remark.text)


def remark_fields(remarks: Iterable[Remark]) -> dict[str, Any]:
    """A result's `remarks` without repeats, and the sentences of those that are worded."""
    distinct = tuple(dict.fromkeys(remarks))
    return {
        "remarks": distinct,
        "warnings": sentences(distinct, WARNING),
        "notes": sentences(distinct, NOTE),
    }


@contextmanager
def quietly() -> Iterator[None]:
    """Verbs in this block keep their warnings on the result. Python's filters, which all threads
    share, stay as they are."""
    with switched(_is_quiet, True):
        yield


@contextmanager
def as_command() -> Iterator[None]:
    """Advice in this block names flags. The command prints the warnings from the result."""
    with switched(_is_command, True), quietly():
        yield


def warn(remarks: Iterable[Remark], caller: Caller) -> None:
    """Raise the warnings among these remarks, attributed to the line that called the package."""
    doubts = [remark for remark in remarks if remark.is_warning]
    if not doubts or _is_quiet.get():
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayestre."):
        level, frame = level + 1, frame.f_back
    for doubt in doubts:
        warnings.warn(worded(doubt, caller).text, BayestreWarning, stacklevel=level)
