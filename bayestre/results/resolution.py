"""What a study has shown beyond chance, in words."""

import math
from collections.abc import Iterator, Sequence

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


#: For each moment, the sizes at which each of some things holds.
_Findings = dict[str, dict[str, list[int]]]


def shortfalls(table: Sequence[Performance], probability: float) -> str:
    """A sentence on the methods whose intervals hold less often than they claim to."""
    short: _Findings = {}
    for row in table:
        held = round(row.coverage.value * row.sets) if row.coverage else 0
        if bdtr(held, row.sets, probability) < _FALSE_ALARMS / len(table):
            short.setdefault(row.moment, {}).setdefault(row.method, []).append(row.count)
    claim = f"{100 * probability:g}% intervals"
    if not short:
        return f"No method's {claim} are shown to hold too seldom."
    return f"The {claim} hold too seldom with {_in_words(short, table)}."


def verdict(contrasts: Sequence[Contrast]) -> str:
    """One sentence on the differences between methods that the study resolves."""
    if not contrasts:
        return "With one method there is no difference to resolve."
    by_pair: dict[tuple[str, str], _Findings] = {}
    for one in contrasts:
        for words in _in_short(list(_resolved(one, among=len(contrasts) * len(_WORDS)))):
            of_pair = by_pair.setdefault((one.method, one.against), {})
            of_pair.setdefault(one.moment, {}).setdefault(words, []).append(one.count)
    if not by_pair:
        return "The study resolves no difference between the methods; more sets may."
    clauses = [
        f"beside {against}, {method} has {_in_words(found, contrasts)}"
        for (method, against), found in by_pair.items()
    ]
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


def _in_short(words: list[str]) -> list[str]:
    """Where the rms and the median miss agree, they are named as one."""
    for rms, median, both in zip(_WORDS["rms_miss"], _WORDS["median_miss"], _MISSES, strict=True):
        if rms in words and median in words:
            words = [both if one == rms else one for one in words if one != median]
    return words


def _in_words(found: _Findings, rows: Sequence[Performance | Contrast]) -> str:
    """Such as "wider intervals (at 1,000) for the mean". What holds at all sizes names none."""
    sizes, moments = {row.count for row in rows}, {row.moment for row in rows}

    def placed(thing: str, at: list[int]) -> str:
        return thing if set(at) == sizes else f"{thing} (at {_listed([f'{n:,}' for n in at])})"

    return ", and ".join(
        _listed([placed(*one) for one in things.items()])
        + f" for the {moment}" * (len(moments) > 1)
        for moment, things in found.items()
    )


def _listed(words: Sequence[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
