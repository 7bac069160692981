"""Refusing at once so many means that their covariance would exhaust the memory."""

from collections.abc import Collection

from bayestre.core.blocks import MAX_BLOCKS
from bayestre.exceptions import InputError
from bayestre.form.stated import Form
from bayestre.io.memory import available_memory

# These were measured: the bytes of one fit's result, and how many tables are held at the peak.
_WITH_TAILS, _WITHOUT_TAILS = 240_000, 35_000
_ROOTS, _TALLIES, _TABLES_OF_SLOPES = 7, 4, 4
# A result that needs less than this is tried in any case.
_ALWAYS_TRIED = 1 << 28


def needed_memory(forms: Collection[Form], samples: int, moments: int, outputs: int) -> int:
    """The bytes for means of these `forms`, with so many `moments` each and functions of them."""
    with_tails = sum(not isinstance(form, str) for form in forms)
    of_results = _WITH_TAILS * with_tails + _WITHOUT_TAILS * (len(forms) - with_tails)
    # Beside each fitted moment stands the plain one.
    functions = moments * (len(forms) + with_tails)
    rows = _ROOTS * min(functions, samples) + _TALLIES * min(samples, MAX_BLOCKS)
    return of_results + 8 * max(functions * rows, _TABLES_OF_SLOPES * outputs * len(forms))


def require_memory_for(forms: Collection[Form], samples: int, moments: int, outputs: int) -> None:
    needed = needed_memory(forms, samples, moments, outputs)
    if needed > _ALWAYS_TRIED and needed > (free := available_memory()):
        raise InputError(
            f"{len(forms):,} means and their covariance need {needed / 1e9:.1f} GB or more, and "
            f"{free / 1e9:.1f} GB are free. Ask for more memory, or take fewer observables at a "
            "time. Of forces, the index '0,:' takes the first atom; sum rules need them all."
        )
