"""CASINO's vmc.hist and dmc.hist."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayestre.codes.candidate import Candidate
from bayestre.codes.description import (
    Averaging,
    Calculation,
    ForceFormula,
    ForceParts,
    Place,
    Recognised,
    StoredForces,
    Terms,
    covariance,
)
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import column, number
from bayestre.io.files import File
from bayestre.io.text import TextSource
from bayestre.io.text_layout import Dialect, TextLayout, split_rows
from bayestre.io.text_lines import Head, normalised, whole_lines
from bayestre.options import ReadOptions
from bayestre.support.remarks import NOTE, WARNING, Kind

_ITEMS, _DATA = "data items (in order)", "raw qmc data"
_JUDGED_ROWS = 2000
_RAW_VALUES = (
    "run VMC on one process with vmc_method 1, vmc_ave_period 1 and popstats T, and read vmc.hist"
)

TAKEN_AS_RAW = Kind(
    "taken-as-raw",
    NOTE,
    "its energies have heavy tails, so its rows were taken as raw. Only ESQR, which CASINO writes "
    "with popstats T, could prove that.",
)
DROPPED_EQUILIBRATION = Kind(
    "dropped-equilibration",
    NOTE,
    "the equilibration, above START STATS (line {last_line}), was left out.",
)
UNMARKED_EQUILIBRATION = Kind(
    "unmarked-equilibration",
    WARNING,
    "it has no START STATS line, so it may be all equilibration.",
    "Check {option:warmup}.",
)


def recognised(candidate: Candidate) -> Recognised:
    file, head = candidate.file, candidate.head
    if file is None or head is None:
        return None
    if _ITEMS not in (line.strip("# \t.").casefold() for line in head.lines[:2000] if "#" in line):
        return None
    source = _Records(file, head, candidate.options)
    names = source.columns
    is_dmc = "WEIGHT" in names
    has_squares = {"ETOT", "ESQR"} <= set(names)
    if is_dmc or has_squares:
        is_raw = not is_dmc and source.squares_match()
    else:
        is_raw = "ETOT" in names and source.has_heavy_tails()
    is_certain = is_dmc or has_squares
    has_forces = any(name.startswith("FORI") for name in names)
    return source, Calculation(
        code="CASINO",
        format="CASINO hist",
        energy="ETOT" if "ETOT" in names else None,
        weights="WEIGHT" if is_dmc else None,
        is_dmc=is_dmc,
        averaging=None if is_raw else Averaging(_RAW_VALUES, is_certain),
        energy_squares="ESQR" if has_squares and not is_raw and _is_one_cell(source) else None,
        forces=ForceFormula(terms=_forces) if has_forces else None,
        remarks=(TAKEN_AS_RAW(),) if is_raw and not is_certain else (),
    )


def _is_one_cell(source: TextSource) -> bool:
    """In a solid, ESQR differs from ETOT² by the number of primitive cells, which is not stated."""
    squared = np.mean(source.first_values("ETOT") ** 2)
    return bool(squared < source.first_values("ESQR").mean() < 2 * squared)


def _forces(parts: ForceParts, _: str | None) -> StoredForces:
    """The force is FORI - 2 FORB + 2 <E> FORA. Atoms count from 1."""
    names = parts.source.columns
    energy = column("ETOT")
    terms: dict[Place, Terms] = {}
    for found in filter(None, (re.fullmatch(r"FORI([XYZ])([0-9]+)", name) for name in names)):
        direction, atom = found.groups()
        force, slope, product = (column(f"FOR{term}{direction}{atom}") for term in "IAB")
        pulay = number(-2) * covariance(energy, slope, product)
        terms[int(atom) - 1, "XYZ".index(direction)] = Terms(force, pulay)
    has_pseudopotentials = "NONLOCAL" in names
    return StoredForces(
        terms=dict(sorted(terms.items())),
        energy=energy,
        form="hellmann-feynman-pseudopotential" if has_pseudopotentials else "hellmann-feynman",
    )


class _Records(TextSource):
    """A record is a step number and the listed items, on one line or several."""

    def __init__(self, file: File, head: Head, options: ReadOptions) -> None:
        lines = [line.strip("# \t") for line in head.lines if line.lstrip().startswith("#")]
        labels = [line.rstrip(".").casefold() for line in lines]
        start = labels.index(_ITEMS) + 1
        if _DATA not in labels[start:]:
            raise InputError("this CASINO header is incomplete. Copy the whole .hist file.")
        names = ["step", *filter(None, lines[start : labels.index(_DATA, start)])]
        tokens = [token for line in head.lines for token in Dialect().fields(line)]
        width = len(names)
        rows = [tokens[k : k + width] for k in range(0, len(tokens) - width + 1, width)]
        layout = TextLayout(Dialect(), rows, numeric=[True] * width, score=0, header=names)
        super().__init__(file, head, layout, options)
        first = next(filter(None, map(Dialect().fields, head.lines)), names)
        self._wrapped = len(first) < width

    def has_heavy_tails(self) -> bool:
        """Whether the first energies' kurtosis is too high for averages, which are near normal."""
        place, width = self.columns.index("ETOT"), self.layout.width
        rows = (
            row for at, block in self._records() for *_, row in split_rows(block, at, self.layout)
        )
        texts = [row[place] for row in islice(rows, _JUDGED_ROWS) if len(row) == width]
        energy = np.array(list(map(self.layout.dialect.number, texts)), np.float64)
        energy = energy[np.isfinite(energy)]
        if len(energy) < 2 or np.ptp(energy) == 0:
            return False
        with np.errstate(all="ignore"):
            excess = np.mean(((energy - energy.mean()) / energy.std()) ** 4) - 3
        return bool(excess > 4 * np.sqrt(24 / len(energy)))

    def squares_match(self) -> bool:
        """A raw row has ESQR = ETOT², up to a whole number of primitive cells."""
        with np.errstate(all="ignore"):
            ratio = self.first_values("ESQR") / self.first_values("ETOT") ** 2
            ratio = np.maximum(ratio, 1 / ratio)
            return bool(np.all(np.abs(ratio - np.round(ratio)) < 1e-10 * ratio))

    def line_blocks(self) -> Iterator[tuple[int, bytes]]:
        self.layout.skip = self._equilibration_lines()
        if self.layout.skip:
            self.remarks.append(DROPPED_EQUILIBRATION(last_line=self.layout.skip))
        elif self.stated.is_dmc:
            self.remarks.append(UNMARKED_EQUILIBRATION())
        return self._records()

    def _records(self) -> Iterator[tuple[int, bytes]]:
        return self._unwrapped(super().line_blocks()) if self._wrapped else super().line_blocks()

    def _equilibration_lines(self) -> int:
        found = 0
        for line_number, block in whole_lines(normalised(self.file.stream, self.options.encoding)):
            if (position := block.rfind(b"# START STATS")) >= 0:
                found = line_number + block.count(b"\n", 0, position)
        return found

    def _unwrapped(self, blocks: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        """Move each record onto its first line. The emptied lines keep the numbering."""
        held: list[bytes] = []
        first = count = start = 0
        ended = True
        for line_number, block in blocks:
            ended, first = block.endswith(b"\n"), line_number - len(held)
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
