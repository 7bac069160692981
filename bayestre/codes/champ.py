"""CHAMP's mc_configs: a row has the electrons' coordinates, the wave function and the energy."""

import re
from collections.abc import Iterator

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import Calculation, Recognised
from bayestre.io.text import TextSource
from bayestre.io.text_layout import Dialect, TextLayout
from bayestre.support.remarks import NOTE, Kind

# A row ends with the sign of psi, log|psi| with a D exponent, and the energy.
_END_OF_ROW = re.compile(r"\s-?1\s*-?0?\.\d{4}D[-+]\d\d\s*(-?\d*\.\d{5}|\*+|NaN)\s*$")
_END_LENGTH = 60

UNSTORED_WEIGHTS = Kind(
    "unstored-weights",
    NOTE,
    "CHAMP writes no weights here. That is right for plain VMC, but the samples are biased after a "
    "run with node_cutoff or a guiding function, and after DMC.",
)


def recognised(candidate: Candidate) -> Recognised:
    if candidate.file is None or candidate.head is None:
        return None
    first = next((line for line in candidate.head.lines if Dialect().fields(line)), "")
    end = _END_OF_ROW.search(first, max(len(first) - _END_LENGTH, 0))
    if end is None:
        return None
    electrons, left_over = divmod(len(first[: end.start()].split()), 3)
    if left_over:
        return None
    names = [f"{axis}{k}" for k in range(1, electrons + 1) for axis in "xyz"]
    names += ["sign", "log_psi", "energy"]
    layout = TextLayout(Dialect(), rows=[], numeric=[True] * len(names), score=0, header=names)
    return _Configurations(candidate.file, candidate.head, layout, candidate.options), Calculation(
        code="CHAMP", format="CHAMP mc_configs", energy="energy", remarks=(UNSTORED_WEIGHTS(),)
    )


class _Configurations(TextSource):
    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        # An extreme energy fills its field and touches the number before it.
        for number, block in super().line_blocks():
            yield number, re.sub(rb"(D[-+]\d\d)(?=[-*\d])", rb"\1 ", block)
