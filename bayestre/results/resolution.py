"""What a study has shown beyond chance, in words."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scipy.special import bdtr, ndtri, stdtrit

from bayestre.results.performance import Contrast, Performance

#: Each sentence names something in vain in about so few studies, however many figures it looks at.
_FALSE_ALARMS = 0.05
#: How it reads when a method's figure is the lower, and when it is the higher.
_WORDS = {
    "coverage": ("lower coverage", "higher coverage"),
    "rms_miss": ("a smaller rms miss", "a larger rms miss"),
    "median_miss": ("a smaller median miss", "a larger median miss"),
    "width": ("narrower intervals", "wider intervals"),
}
_MISSES = ("smaller misses", "larger misses")
# Two methods may give the same values, apart from rounding.
_ROUNDING = 1e-9


class _Cell(NamedTuple):
    moment: str
    size: int


def shortfalls(table: Sequence[Performance], probability: float) -> str:
    """A sentence on the methods whose intervals hold less often than they claim to."""
    every = [_Cell(row.moment, row.count) for row in table]
    short: dict[str, list[_Cell]] = {}
    for row in table:
        held = round(row.coverage.value * row.sets) if row.coverage else 0
        if bdtr(held, row.sets, probability) < _FALSE_ALARMS / len(table):
            short.setdefault(row.method, []).append(_Cell(row.moment, row.count))
    claim = f"{100 * probability:g}% intervals"
    if not short:
        return f"No method's {claim} are shown to hold too seldom."
    named = ", and with ".join(method + _where(cells, every) for method, cells in short.items())
    return f"The {claim} hold too seldom with {named}."


def verdict(contrasts: Sequence[Contrast]) -> str:
    """One sentence on the differences between methods that the study resolves."""
    if not contrasts:
        return "With one method there is no difference to resolve."
    found: dict[tuple[str, str], dict[str, list[_Cell]]] = {}
    for one in contrasts:
        for words in _resolved(one, among=len(contrasts) * len(_WORDS)):
            of_pair = found.setdefault((one.method, one.against), {})
            of_pair.setdefault(words, []).append(_Cell(one.moment, one.count))
    if not found:
        return "The study resolves no difference between the methods; more sets may."
    every = [_Cell(one.moment, one.count) for one in contrasts]
    clauses = []
    for (method, against), cells_of in found.items():
        # What holds everywhere comes first.
        by_place: dict[str, list[str]] = {"": []}
        for words, cells in cells_of.items():
            by_place.setdefault(_where(cells, every), []).append(words)
        traits = [(place, _in_short(words)) for place, words in by_place.items() if words]
        # After a list, a place would seem to apply only to its last entry.
        placed = [f"{at} {what}" if " and " in what else f" {what}{at}" for at, what in traits]
        clauses.append(f"beside {against}, {method} has{', and'.join(placed)}")
    return f"Beyond chance, the study resolves only these differences: {'; '.join(clauses)}."


def _resolved(one: Contrast, among: int) -> Iterator[str]:
    level = 1 - _FALSE_ALARMS / 2 / among
    for name, words in _WORDS.items():
        if (figure := getattr(one, name)) is None:
            continue
        if name == "coverage":  # McNemar's test takes the error as it would be with no difference
            shift = figure.value
            needed = ndtri(level) * math.sqrt(figure.error**2 + shift**2 / one.sets)
        else:
            shift = math.log(figure.value)
            needed = stdtrit(one.answered - 1, level) * figure.error / figure.value
        if abs(shift) > max(needed, _ROUNDING):
            yield words[shift > 0]


def _in_short(words: Sequence[str]) -> str:
    """Where the rms and the median miss agree, they are named as one."""
    for rms, median, both in zip(_WORDS["rms_miss"], _WORDS["median_miss"], _MISSES, strict=True):
        if rms in words and median in words:
            words = [both if one == rms else one for one in words if one != median]
    return _listed(words)


def _where(cells: Sequence[_Cell], every: Sequence[_Cell]) -> str:
    """Such as " for the mean at 1,000 samples". What holds for all goes unsaid."""
    sizes, moments = {cell.size for cell in every}, {cell.moment for cell in every}
    by_sizes: dict[tuple[int, ...], list[str]] = {}
    for moment in dict.fromkeys(cell.moment for cell in cells):
        own = tuple(cell.size for cell in cells if cell.moment == moment)
        by_sizes.setdefault(own, []).append(moment)
    places = []
    for own, names in by_sizes.items():
        of_moments = "" if set(names) == moments else f" for the {_listed(names)}"
        at_sizes = "" if set(own) == sizes else f" at {_listed([f'{n:,}' for n in own])} samples"
        places.append(of_moments + at_sizes)
    return " and".join(places)


def _listed(words: Sequence[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
