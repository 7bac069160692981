"""`bayestre study`."""

import argparse
import re
from collections.abc import Callable
from typing import Any

import bayestre
from bayestre.cli.fits import BOOTSTRAP, FIT, SAMPLER, opened, stated_form
from bayestre.cli.flags import given, run_keywords
from bayestre.cli.output import check_outputs, show
from bayestre.exceptions import InputError
from bayestre.options import STUDY_METHODS, count
from bayestre.studies.samplers import distribution_of


def study(args: argparse.Namespace) -> None:
    options = _lists(args)
    if not args.files:
        raise InputError(
            "there is no source. Give a distribution such as 'h(4)', or a run's files."
        )
    form = stated_form(args)
    options |= given(args, *FIT, *BOOTSTRAP, *SAMPLER, "correlation", "sets", "probability", "save")
    options["workers"] = args.processes
    check_outputs(args)
    text, *others = args.files
    if others or distribution_of(text) is None:
        with opened(args) as run:
            found = bayestre.study(run, form, **options)
    elif args.columns:
        raise InputError("a distribution has no columns. Drop --column.")
    else:
        found = bayestre.study(text, form, **run_keywords(args) | options)
    args.save = None  # the study has written it
    show(found, args)


def _method(text: str) -> str:
    if text not in STUDY_METHODS:
        raise ValueError(text)
    return text


def _moment(text: str) -> tuple[str, float]:
    """A number alone is the mean."""
    name, _, value = text.rpartition("=")
    return name or "mean", float(value)


#: For each flag that takes a list: what reads an entry, and an example.
_LISTS: dict[str, tuple[Callable[[str], Any], str]] = {
    "count": (count, "1e4,1e5"),
    "methods": (_method, ",".join(STUDY_METHODS)),
    "exact": (_moment, "mean=0,variance=1"),
}


def _lists(args: argparse.Namespace) -> dict[str, Any]:
    """Their entries come with commas or with spaces. If no source came apart, it follows one."""
    found: dict[str, Any] = {}
    for name, occurrences in given(args, *_LISTS).items():
        read, example = _LISTS[name]
        for words in occurrences:
            for place, word in enumerate(words):
                if name == "count" and re.fullmatch(r"[0-9]{1,3}(,[0-9]{3})+", word):
                    raise InputError(
                        f"--count {word} may be one size or several. Write "
                        f"{word.replace(',', '')}, or {word.replace(',', ' ')}."
                    )
                try:
                    entries = [read(one.strip()) for one in word.split(",")]
                except (ValueError, OverflowError):
                    if place == 0 or args.files:
                        raise InputError(
                            f"--{name} cannot take {word!r}. Write it as in {example}."
                        ) from None
                    args.files = words[place:]
                    break
                found.setdefault(name, []).extend(entries)
    if pairs := found.get("exact"):
        found["exact"] = dict(pairs)
        if len(found["exact"]) < len(pairs):
            raise InputError(f"--exact gives a moment twice. Write it as in {_LISTS['exact'][1]}.")
    return found
