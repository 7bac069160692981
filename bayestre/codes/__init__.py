"""The QMC codes whose files are known. No module outside this folder tests a code's name.

Each has a module with a function `recognised`, which takes a `Candidate`. For a file of its code
it returns the source of the columns and a `Calculation`, and for any other None.
"""

from importlib import import_module

from bayestre.codes.candidate import Candidate
from bayestre.io.source import Source

# They are asked in this order. Those that look at a candidate's `source` come last, since that may
# refuse the text of the others.
CODES = (
    "casino",
    "champ",
    "deepqmc",
    "jqmc",
    "pyqmc",
    "ferminet",
    "qmcpack",
)


def source_of(candidate: Candidate) -> Source:
    """The input's columns, with all that its code's format states of them."""
    for code in CODES:
        if found := import_module(f"{__name__}.{code}").recognised(candidate):
            source, calculation = found
            source.state(calculation, calculation.format, calculation.all_remarks())
            return source
    return candidate.source
