"""The text files of QMC codes: CASINO, QMCPACK, CHAMP and FermiNet."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import qmc_remarks
from bayestre.io.files import File
from bayestre.io.qmc_remarks import mark_averaged
from bayestre.io.source import Source
from bayestre.io.text import Head, TextSource, normalised, plain_source, split_rows, whole_lines
from bayestre.io.text_layout import Dialect, TextLayout
from bayestre.options import ReadOptions

_JUDGED_ROWS = 2000


class CasinoSource(TextSource):
    """A record is a step number and the listed items, on one line or several."""

    def __init__(self, file: File, head: Head, options: ReadOptions) -> None:
        lines = [line.strip("# \t") for line in head.lines if line.lstrip().startswith("#")]
        labels = [line.rstrip(".").casefold() for line in lines]
        start = labels.index("data items (in order)") + 1
        if "raw qmc data" not in labels[start:]:
            raise InputError("this CASINO header is incomplete. Copy the whole .hist file.")
        names = ["step", *filter(None, lines[start : labels.index("raw qmc data", start)])]
        tokens = [token for line in head.lines for token in Dialect().fields(line)]
        width = len(names)
        rows = [tokens[k : k + width] for k in range(0, len(tokens) - width + 1, width)]
        super().__init__(file, head, TextLayout(Dialect(), rows, [True] * width, 0, names), options)
        first = next(filter(None, map(Dialect().fields, head.lines)), names)
        self._wrapped = len(first) < width
        self.format = "CASINO hist"
        self.energy = "ETOT" if "ETOT" in names else None
        self.dmc = "WEIGHT" in names
        self.weights = "WEIGHT" if self.dmc else None
        if self.dmc:
            mark_averaged(self, "CASINO")
        elif {"ETOT", "ESQR"} <= set(names):
            if not self._squares_match():
                mark_averaged(self, "CASINO")
        elif self.energy and self._has_heavy_tails():
            self.remarks.append(qmc_remarks.TAKEN_AS_RAW())
        else:
            mark_averaged(self, "CASINO", certain=False)
        # In a solid, ESQR differs from ETOT² by the number of primitive cells, which is not stated.
        if self.averaged and {"ETOT", "ESQR"} <= set(names):
            squares = self.first_values("ESQR").mean(), (self.first_values("ETOT") ** 2).mean()
            self.energy_squares = "ESQR" if squares[1] < squares[0] < 2 * squares[1] else None

    def _has_heavy_tails(self) -> bool:
        """Whether the first energies' kurtosis is too high for averages, which are near normal."""
        column, width = self.columns.index("ETOT"), self.layout.width
        rows = (
            row for at, block in self._records() for *_, row in split_rows(block, at, self.layout)
        )
        texts = [row[column] for row in islice(rows, _JUDGED_ROWS) if len(row) == width]
        energy = np.array(list(map(self.layout.dialect.number, texts)), np.float64)
        energy = energy[np.isfinite(energy)]
        if len(energy) < 2 or np.ptp(energy) == 0:
            return False
        with np.errstate(all="ignore"):
            excess = np.mean(((energy - energy.mean()) / energy.std()) ** 4) - 3
        return bool(excess > 4 * np.sqrt(24 / len(energy)))

    def _squares_match(self) -> bool:
        """A raw row has ESQR = ETOT², up to a whole number of primitive cells."""
        with np.errstate(all="ignore"):
            ratio = self.first_values("ESQR") / self.first_values("ETOT") ** 2
            ratio = np.maximum(ratio, 1 / ratio)
            return bool(np.all(np.abs(ratio - np.round(ratio)) < 1e-10 * ratio))

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        self.layout.skip = self._equilibration_lines()
        if self.layout.skip:
            self.remarks.append(qmc_remarks.DROPPED_EQUILIBRATION(last_line=self.layout.skip))
        elif self.dmc:
            self.remarks.append(qmc_remarks.UNMARKED_EQUILIBRATION())
        return self._records()

    def _records(self) -> Iterator[tuple[int, bytes]]:
        return self._unwrapped(super().line_blocks()) if self._wrapped else super().line_blocks()

    def _equilibration_lines(self) -> int:
        found = 0
        for number, block in whole_lines(normalised(self.file.stream, self.options.encoding)):
            if (position := block.rfind(b"# START STATS")) >= 0:
                found = number + block.count(b"\n", 0, position)
        return found

    def _unwrapped(self, blocks: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        """Move each record onto its first line. The emptied lines keep the numbering."""
        held: list[bytes] = []
        first = count = start = 0
        ended = True
        for number, block in blocks:
            ended, first = block.endswith(b"\n"), number - len(held)
            for line in block.removesuffix(b"\n").split(b"\n"):
                tokens = line.partition(b"#")[0].split()
                if not tokens:
                    held.append(b"")
                elif count and count + len(tokens) <= self.layout.width and not _starts(tokens):
                    held[start] += b" " + line
                    held.append(b"")
                    count += len(tokens)
                else:
                    start, count = len(held), len(tokens)
                    held.append(line)
            if start:  # the last record may go on in the next block
                yield first, b"\n".join(held[:start]) + b"\n"
                held, first, start = held[start:], first + start, 0
        if count:
            yield first, held[0] + b"\n" * (ended and count >= self.layout.width)


def _starts(tokens: list[bytes]) -> bool:
    """Whether a line opens a record: only the step number is printed as an integer there."""
    return tokens[0].isdigit()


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
        source.has_warmup = True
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
        super().__init__(
            file, head, TextLayout(Dialect(), [], [True] * len(names), 0, names), options
        )
        self.format, self.energy = "CHAMP mc_configs", "energy"
        self.remarks.append(qmc_remarks.UNSTORED_WEIGHTS())

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        # An extreme energy fills its field and touches the number before it.
        for number, block in super().line_blocks():
            yield number, re.sub(rb"(D[-+]\d\d)(?=[-*\d])", rb"\1 ", block)
