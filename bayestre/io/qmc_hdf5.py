"""The HDF5 files of QMC codes: QMCPACK, jQMC, DeepQMC and PyQMC."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import qmc_remarks
from bayestre.io.arrays import ArraySource
from bayestre.io.axes import StoredArray
from bayestre.io.qmc_remarks import mark_averaged
from bayestre.io.row_order import Counters, in_order
from bayestre.io.source import Rows, Source, Term, require_memory
from bayestre.options import ReadOptions

_SLAB_ROWS = 1 << 10


class _RowTable(NamedTuple):
    data: Any
    #: Each quantity's place in a row.
    positions: dict[str, int]


def _row_table(root: Any, kind: str) -> _RowTable:
    """The "real" or "int" table of a walker log, or of the legacy drivers' traces."""
    if f"walker_property_{kind}" in root:
        group = root[f"walker_property_{kind}"]
        data = "data"
        layout = "data_layout"
        start = "index_start"
    else:
        group, data, layout, start = root[f"{kind}_data"], "traces", "layout/scalars", "row_start"
    if data not in group or layout not in group:
        raise InputError("this walker log has no rows yet. Let the run finish a block.")
    positions = {name: int(np.asarray(one[start]).item()) for name, one in group[layout].items()}
    return _RowTable(group[data], positions)


class WalkerLog(Source):
    """One row for each walker at each step, in no fixed order."""

    def __init__(self, root: Any, options: ReadOptions) -> None:
        axes = (options.time_axis, options.chain_axes, options.step_column, options.chain_column)
        if options.index not in (None, "all") or any(one not in (None, "none") for one in axes):
            raise InputError(
                "a walker log states its steps and walkers itself, and has no axes to choose. "
                "Drop those options, and name its columns."
            )
        self.real, self.integer = _row_table(root, "real"), _row_table(root, "int")
        names = sorted(self.real.positions, key=self.real.positions.__getitem__)
        super().__init__("QMCPACK " + ("traces" if "real_data" in root else "walker log"), names)
        real, integer = len(self.real.data), len(self.integer.data)
        self.rows = min(real, integer)
        if real != integer:
            self.remarks.append(qmc_remarks.INCOMPLETE_ROWS(count=abs(real - integer)))
        self.shapes = dict.fromkeys(names, (self.rows,))
        self.energy, self.weights = "LocalEnergy", "weight"
        self.dmc = bool(np.any(self.real.data[-_SLAB_ROWS:][:, self.real.positions["weight"]] != 1))
        self.has_warmup = self.dmc
        if self.dmc and options.warmup == 0:
            self.remarks.append(qmc_remarks.STORED_WARMUP(code="QMCPACK's DMC"))

    def count(self, term: Term) -> int:
        return self.rows

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Rows]:
        """One block whatever the size: no walker's series is known before the last row."""
        require_memory(8 * self.rows * (len(terms) + 4))
        walker, step = self._read(self.integer, ["id", "step"])
        values = self._read(self.real, [self.columns[term.column] for term in terms])
        series = dict(zip(terms, values, strict=True))

        def locate(row: int, term: Term) -> str:
            where = f"row {row + 1} (walker {walker[row]}, step {step[row]})"
            return f"{where}: {self.columns[term.column]} is {series[term][row]}"

        if self.rows:
            counters = Counters(step=Term(-1), walkers=(Term(-2),))  # not among the columns
            ordered = in_order(
                Rows(series | {Term(-1): step, Term(-2): walker}, locate, 1.0), counters
            )
            yield replace(ordered, series={term: ordered.series[term] for term in terms})

    def _read(self, table: _RowTable, names: list[str]) -> np.ndarray:
        data, positions = table.data, [table.positions[name] for name in names]
        columns = np.empty((len(names), self.rows), data.dtype)
        for start, rows in _slabs(data, self.rows):
            columns[:, start : start + len(rows)] = rows[:, positions].T
        return columns


def _slabs(data: Any, count: int) -> Iterator[tuple[int, np.ndarray]]:
    """The first `count` rows. HDF5 takes long over each chunk, and QMCPACK makes one of each row,
    so such rows are taken from the file's bytes."""
    offsets = _row_offsets(data, count)
    if offsets is None:
        for start in range(0, count, _SLAB_ROWS):
            yield start, data[start : min(start + _SLAB_ROWS, count)]
        return
    row_bytes = np.arange(data.shape[1] * data.dtype.itemsize)
    content = np.memmap(data.file.filename, np.uint8, "r")
    for start in range(0, count, _SLAB_ROWS):
        rows = content[offsets[start : start + _SLAB_ROWS, None] + row_bytes]
        yield start, np.asarray(rows).view(data.dtype)


def _row_offsets(data: Any, count: int) -> np.ndarray | None:
    """Where each row lies in the file. None unless each is one chunk, stored as it is."""
    is_plain = data.id.get_create_plist().get_nfilters() == 0 and not data.file.userblock_size
    if data.chunks != (1, data.shape[1]) or not is_plain or not hasattr(data.id, "chunk_iter"):
        return None
    offsets = np.full(len(data), -1)

    def note(chunk: Any) -> None:
        offsets[chunk.chunk_offset[0]] = chunk.byte_offset

    data.id.chunk_iter(note)
    return offsets[:count] if np.all(offsets[:count] >= 0) else None


ArraysOf = Callable[[Any], dict[str, StoredArray]]

_CHECKED_STEPS = 1 << 16


def recognised(root: Any, arrays_of: ArraysOf, options: ReadOptions) -> Source | None:
    if "walker_property_real" in root and "walker_property_int" in root:
        return WalkerLog(root, options)
    if "real_data/layout" in root and "int_data/layout" in root:
        return WalkerLog(root, options)
    if "_meta" in root and "rank_0/observables" in root:
        return _jqmc(root, arrays_of, options)
    monitors = [name for name in root if name == "local_energy" or name.startswith("hf_force")]
    if any(getattr(root.get(f"{name}/samples"), "ndim", 0) >= 5 for name in monitors):
        return _deepqmc(root, arrays_of, options)
    if "energytotal" in root and ("block" in root or "step" in root):
        return _pyqmc(root, arrays_of, options)
    return None


def text_attribute(item: Any, name: str) -> str | None:
    value = item.attrs.get(name)
    if value is None:
        return None
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _jqmc(root: Any, arrays_of: ArraysOf, options: ReadOptions) -> Source:
    ranks = sorted(int(name[5:]) for name in root if re.fullmatch(r"rank_\d+", name))
    is_dmc = text_attribute(root["_meta"], "driver_type") != "MCMC"
    parts = [arrays_of(root[f"rank_{rank}/observables"]) for rank in ranks]
    if is_dmc:  # it sums over all ranks' walkers, and leaves the sums with the first rank
        parts = [parts[0], *(part for part in parts[1:] if "e_L" in part and part["e_L"].shape[0])]
    if not all({"e_L", "w_L"} <= set(part) for part in parts):
        raise InputError("this jQMC checkpoint lacks e_L or w_L. Run some measurement steps.")
    source = ArraySource("jQMC restart", parts, options)
    source.known_axes = (0, (1,))
    source.energy, source.weights = "e_L", "w_L"
    # It is the local energy's derivative, with space warp, and not a bare force.
    source.forms = {"force_HF": "total-force"}
    if is_dmc:
        source.dmc = True
        mark_averaged(source, "jQMC")
        _accumulate_weights(source, root)
    source.has_warmup = True
    if options.warmup == 0:
        source.remarks.append(qmc_remarks.STORED_WARMUP(code="jQMC"))
    terms = {name.partition("[")[0] for name in options.columns if "force" in name.casefold()}
    if len(terms) == 1:
        source.remarks.append(qmc_remarks.PART_OF_A_FORCE())
    return source


def _accumulate_weights(source: ArraySource, root: Any) -> None:
    """An LRDMC step weighs the product of the w_L of so many steps before it, as in jQMC."""
    settings = root.get("rank_0/driver_config")
    if settings is None or "num_gfmc_collect_steps" not in settings.attrs:
        source.remarks.append(qmc_remarks.POPULATION_BIAS())
        return
    span = int(settings.attrs["num_gfmc_collect_steps"])
    for part in source.parts:
        part["w_L"] = StoredArray(part["w_L"].shape, partial(_products, part["w_L"], span))
    lacks_first = source.options.warmup < span
    source.remarks.append(qmc_remarks.ACCUMULATED_WEIGHTS(span=span, lacks_first=lacks_first))


def _products(stored: StoredArray, span: int, where: tuple[slice, ...]) -> np.ndarray:
    start, stop = where[0].start, where[0].stop
    before = stored.read((slice(max(start - span, 0), stop), *where[1:])).astype(np.float64)
    before = np.pad(before, [(max(span - start, 0), 0)] + [(0, 0)] * (before.ndim - 1))
    return np.lib.stride_tricks.sliding_window_view(before[:-1], span, axis=0).prod(axis=-1)


def _deepqmc(root: Any, arrays_of: ArraysOf, options: ReadOptions) -> Source:
    arrays = {
        name: array
        for name, array in arrays_of(root).items()
        if name.endswith("/samples") and len(array.shape) >= 5
    }
    source = ArraySource("DeepQMC result", [arrays], options)
    source.known_axes = (0, (1, 4))  # (step, device, molecule, state, walker, ...)
    if "local_energy/samples" in arrays:  # a run for forces stores no energy
        source.energy = "local_energy/samples"
    if Path(root.filename).resolve().parent.name.startswith("training"):
        source.remarks.append(qmc_remarks.TRAINING_RUN())
    if "mol_idxs" in root and np.any(np.diff(root["mol_idxs"][:_CHECKED_STEPS], axis=0)):
        source.remarks.append(qmc_remarks.MIXED_MOLECULES())
    return source


def _pyqmc(root: Any, arrays_of: ArraysOf, options: ReadOptions) -> Source:
    # "configs" and "weights" are the walkers' latest state, not series.
    arrays = {k: array for k, array in arrays_of(root).items() if k not in ("configs", "weights")}
    source = ArraySource("PyQMC", [arrays], options)
    source.energy = "energytotal"
    source.dmc = "weight" in arrays
    source.weights = "weight" if source.dmc else None
    walkers = arrays["energytotal"].shape[1:]
    source.known_axes = (0, (1,) if walkers else ())
    if "nconfig" not in arrays or np.any(root["nconfig"][:] != np.prod(walkers)):
        mark_averaged(source, "PyQMC")
    return source
