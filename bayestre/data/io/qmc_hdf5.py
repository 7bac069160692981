"""The HDF5 files of QMCPACK, DeepQMC, jQMC and PyQMC."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bayestre.data.io.arrays import Array, ArraySource
from bayestre.data.io.averages import mark_averaged
from bayestre.data.io.long_table import by_walker
from bayestre.data.io.options import ReadOptions
from bayestre.data.io.source import Block, Source, Term, require_memory
from bayestre.exceptions import InputError
from bayestre.support.remarks import Note

ArraysOf = Callable[[Any], dict[str, Array]]

_SLAB_ROWS = 1 << 16


def recognised(root: Any, arrays_of: ArraysOf, options: ReadOptions) -> Source | None:
    if "walker_property_real" in root and "walker_property_int" in root:
        return _WalkerLog(root, options)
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
    parts = [arrays_of(root[f"rank_{rank}/observables"]) for rank in ranks]
    if not all({"e_L", "w_L"} <= set(part) for part in parts):
        raise InputError("this jQMC checkpoint lacks e_L or w_L. Run some measurement steps.")
    source = ArraySource("jQMC restart", parts, options)
    source.known_axes = (0, (1,))
    source.energy, source.weights = "e_L", "w_L"
    if text_attribute(root["_meta"], "driver_type") != "MCMC":
        source.dmc = True
        mark_averaged(source, "jQMC")
    if options.warmup == 0:
        source.notes.append(Note("jQMC stores its warm-up steps too. Drop them with --warmup N."))
    if any("force" in request.casefold() for request in options.columns):
        source.notes.append(
            Note(
                "jQMC stores derivatives of the energy, which bayestre forces combines: "
                "force = -force_HF - 2 (E_L_force_PP - <E> force_PP)."
            )
        )
    return source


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
        source.notes.append(
            "it comes from training, in which the wave function changes at every step. "
            "Read the result.h5 of an evaluation run."
        )
    if "mol_idxs" in root and np.any(np.diff(root["mol_idxs"][:_SLAB_ROWS], axis=0)):
        source.notes.append(
            "the molecules change places from step to step (see mol_idxs), so the sample mixes "
            "them. Evaluate one molecule at a time."
        )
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


class _WalkerLog(Source):
    """QMCPACK's walker log: one row for each walker at each step, in no fixed order."""

    def __init__(self, root: Any, options: ReadOptions) -> None:
        if options.index is not None or options.time_axis is not None:
            raise InputError("a walker log has no axes for --index or --time-axis. Use --column.")
        self.real, self.integer = root["walker_property_real"], root["walker_property_int"]
        if "data" not in self.real or "data" not in self.integer:
            raise InputError("this walker log has no rows yet. Let the run finish a block.")
        names = sorted(self.real["data_layout"], key=lambda name: _position(self.real, name))
        super().__init__("QMCPACK walker log", names)
        real, integer = len(self.real["data"]), len(self.integer["data"])
        self.rows = min(real, integer)
        if real != integer:
            self.notes.append(f"the last {abs(real - integer)} rows are incomplete and left out.")
        self.shapes = dict.fromkeys(names, (self.rows,))
        self.energy, self.weights = "LocalEnergy", "weight"
        self.dmc = bool(
            np.any(self.real["data"][-_SLAB_ROWS:, _position(self.real, "weight")] != 1)
        )

    def count(self, term: Term) -> int:
        return self.rows

    def blocks(self, terms: list[Term], size: int | None) -> Iterator[Block]:
        """One block whatever the size: no walker's series is known before the last row."""
        require_memory(8 * self.rows * (len(terms) + 4))
        walker, step = self._read(self.integer, ["id", "step"])
        values = self._read(self.real, [self.columns[term.column] for term in terms])
        series = dict(zip(terms, values, strict=True))

        def locate(row: int, term: Term) -> str:
            where = f"row {row + 1} (walker {walker[row]}, step {step[row]})"
            return f"{where}: {self.columns[term.column]} is {series[term][row]}"

        if self.rows:
            yield by_walker(Block(series, locate, 1.0), step, walker)

    def _read(self, group: Any, names: list[str]) -> np.ndarray:
        data, positions = group["data"], [_position(group, name) for name in names]
        columns = np.empty((len(names), self.rows), data.dtype)
        for start in range(0, self.rows, _SLAB_ROWS):
            rows = slice(start, min(start + _SLAB_ROWS, self.rows))
            columns[:, rows] = data[rows][:, positions].T
        return columns


def _position(group: Any, name: str) -> int:
    return int(np.asarray(group[f"data_layout/{name}/index_start"]).item())
