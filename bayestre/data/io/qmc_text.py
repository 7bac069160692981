"""Recognising the text files of QMC codes, and reading those of QMCPACK, CHAMP and FermiNet."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayestre.data.io.averages import mark_averaged
from bayestre.data.io.casino import CasinoSource
from bayestre.data.io.files import File
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Source
from bayestre.data.io.text import Head, TextSource, plain_source
from bayestre.data.io.text_fields import Dialect, Layout
from bayestre.support.remarks import Note

# CHAMP's row ends with the sign of psi, log|psi| with a D exponent, and the energy.
_CHAMP_ROW = re.compile(r"\s-?1\s*-?0?\.\d{4}D[-+]\d\d\s*(-?\d*\.\d{5}|\*+|NaN)\s*$")


@contextmanager
def open_text(file: File, options: ReadOptions) -> Iterator[Source]:
    head = Head(file, options)
    labels = [line.strip("# \t.").casefold() for line in head.lines[:2000] if "#" in line]
    first = next((line for line in head.lines if Dialect().fields(line)), "")
    if "data items (in order)" in labels:
        yield CasinoSource(file, head, options)
    elif (match := _CHAMP_ROW.search(first[-60:])) and (
        coordinates := len(first[: match.start() - min(len(first), 60)].split())
    ) % 3 == 0:
        yield _Champ(file, head, coordinates // 3, options)
    else:
        source = plain_source(file, head, options)
        _recognise_header(source)
        yield source


def _recognise_header(source: TextSource) -> None:
    names = {name.casefold(): name for name in source.columns}
    if {"index", "localenergy", "weight", "numofwalkers"} <= set(names):
        source.format, source.dmc = "QMCPACK dmc.dat", True
        source.energy, source.weights = names["localenergy"], names["weight"]
        source.energy_variances = names.get("variance")
        mark_averaged(source, "QMCPACK")
    elif {"index", "localenergy", "blockweight"} <= set(names):
        source.format, source.energy = "QMCPACK scalar.dat", names["localenergy"]
        block_weights = source.first_values(names["blockweight"])
        source.dmc = bool(np.any(block_weights != np.round(block_weights)))
        source.weights = names["blockweight"]
        if np.any(block_weights != 1):
            source.energy_squares = names.get("localenergy_sq")
            mark_averaged(source, "QMCPACK")
    elif {"step", "energy", "ewmean", "ewvar", "pmove"} <= set(names):
        source.format, source.energy = "FermiNet train_stats.csv", names["energy"]
        mark_averaged(source, "FermiNet")


class _Champ(TextSource):
    def __init__(self, file: File, head: Head, electrons: int, options: ReadOptions) -> None:
        names = [f"{axis}{k}" for k in range(1, electrons + 1) for axis in "xyz"]
        names += ["sign", "log_psi", "energy"]
        super().__init__(file, head, Layout(Dialect(), [], [True] * len(names), 0, names), options)
        self.format, self.energy = "CHAMP mc_configs", "energy"
        self.notes.append(
            Note(
                "CHAMP writes no weights here. That is right for plain VMC, but the samples are "
                "biased after a run with node_cutoff or a guiding function, and after DMC."
            )
        )

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        # An extreme energy fills its field and touches the number before it.
        for number, block in super().line_blocks():
            yield number, re.sub(rb"(D[-+]\d\d)(?=[-*\d])", rb"\1 ", block)
