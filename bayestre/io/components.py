"""Which atom and direction each series of a force belongs to, in a file or in a user's arrays."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from bayestre.atomic import PathLike
from bayestre.exceptions import InputError
from bayestre.io import reader
from bayestre.io.source import listing
from bayestre.options import ReadOptions
from bayestre.sample.arrays import chain_major, from_torch
from bayestre.support.remarks import Note

Place = tuple[int, ...]


class Catalogue(ABC):
    """The columns of a run, by name."""

    description: reader.Description

    def __init__(self) -> None:
        #: What had to be assumed of the layout.
        self.notes: list[str] = []

    @abstractmethod
    def entries(self, request: str) -> list[tuple[str, Place]]:
        """The label and the index of each series in the columns that match."""

    @abstractmethod
    def first_rows(self, labels: Sequence[str]) -> np.ndarray:
        """(label, row): the start of these series."""

    @abstractmethod
    def follow(self, energy: str, force: str) -> None:
        """Take the axes of chains and steps from the energy."""

    def components(self, request: str) -> dict[Place, str]:
        """By (atom, direction): each series that matches, as a term of an expression.

        A request that starts with a minus sign gives their negatives.
        """
        is_negated = request.startswith("-") and request not in self.description.columns
        labels, indices = zip(*self.entries(request[is_negated:]), strict=True)
        names = {
            label.rpartition("[")[0] if at else label
            for label, at in zip(labels, indices, strict=True)
        }
        if len(names) > 1:
            places = self._by_names(labels)
        else:
            shape = self.description.shapes.get(name := names.pop(), ())
            places = self._by_axes(name, indices, shape[len(shape) - len(indices[0]) :])
        return {
            place: "-" * is_negated + quoted(label)
            for place, label in sorted(zip(places, labels, strict=True))
        }

    def _by_axes(self, name: str, indices: Sequence[Place], extent: Place) -> list[Place]:
        is_deepqmc = self.description.format.startswith("DeepQMC")
        if is_deepqmc:  # its first two axes are the molecule and the state
            if len({index[:2] for index in indices}) > 1:
                return list(indices)
            indices, extent = [index[2:] for index in indices], extent[2:]
        while len(extent) > 1 and extent[0] == 1 and extent != (1, 3):
            indices, extent = [index[1:] for index in indices], extent[1:]
        if len(extent) == 1 and extent[0] % 3 == 0:
            if not is_deepqmc:
                self.notes.append(
                    Note(f"the entries of {name} were taken as x, y and z of each atom in turn.")
                )
            return [divmod(index[0], 3) for index in indices]
        if len(extent) == 2 and extent[0] == 3 != extent[1]:
            self.notes.append(Note(f"the last axes of {name} were taken as (direction, atom)."))
            return [index[::-1] for index in indices]
        if len(extent) == 2 and extent[1] > 3:
            raise InputError(
                f"{name} has the axes {extent} besides chain and time, and neither holds three "
                "directions. Store it as (chain, step, atom, 3)."
            )
        return list(indices)

    def _by_names(self, labels: Sequence[str]) -> list[Place]:
        """From names such as Fx1, O_x, or force_0_2."""
        split = _with_directions(labels)
        if split is None:
            numbers = [tuple(map(int, re.findall(r"\d+", label))) for label in labels]
            axes = [axis for axis in zip(*numbers, strict=False) if len(set(axis)) > 1]
            if len(axes) == 2 and len(set(zip(*axes, strict=True))) == len(labels):
                indices = np.transpose(axes) - np.minimum(np.min(axes, axis=1), 1)
                extent = tuple((indices.max(axis=0) + 1).tolist())
                return self._by_axes(
                    listing(list(labels), 2), list(map(tuple, indices.tolist())), extent
                )
            order = (
                np.argsort(np.argsort(axes[0])).tolist() if len(axes) == 1 else range(len(labels))
            )
            return self._by_axes(listing(list(labels), 2), [(k,) for k in order], (len(labels),))
        atoms = list(dict.fromkeys(atom for atom, _ in split))
        number = {atom: k for k, atom in enumerate(atoms)}
        digits = [re.findall(r"\d+", atom) for atom in atoms]
        varying = [axis for axis in zip(*digits, strict=False) if len(set(axis)) == len(atoms) > 1]
        if varying:
            first = min(1, *map(int, varying[0]))
            number = {atom: int(own) - first for atom, own in zip(atoms, varying[0], strict=True)}
        return [(number[atom], direction) for atom, direction in split]


def _with_directions(labels: Sequence[str]) -> list[tuple[str, int]] | None:
    """Each label without its letter x, y or z, and that direction. None if they have none."""
    lower = [label.casefold() for label in labels]
    letters = [list(re.finditer("[xyz]", label))[::-1] for label in lower]
    choices = list(zip(*letters, strict=False))
    varying = [choice for choice in choices if len({found[0] for found in choice}) > 1]
    # A single direction is known by its place: last in a word, or before the atom's number.
    at_end = [c for c in choices if all(not f.string[f.end() : f.end() + 1].isalpha() for f in c)]
    if not varying and (not at_end or len(set(re.findall(r"\d+", lower[0]))) > 1):
        return None
    return [
        (found.string[: found.start()] + found.string[found.end() :], "xyz".index(found[0]))
        for found in (varying or at_end)[0]
    ]


def quoted(label: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d]\w*(\[[0-9,]+\])?", label)
    return label if is_plain else f"'{label}'" if '"' in label else f'"{label}"'


class FileCatalogue(Catalogue):
    def __init__(self, path: PathLike, options: ReadOptions) -> None:
        super().__init__()
        self.path, self.options = path, options
        self.description = reader.describe(path, options)

    def entries(self, request: str) -> list[tuple[str, Place]]:
        is_series = len(self.description.shapes.get(request, ())) == 1
        options = replace(self.options, index=None) if is_series else self.options
        return reader.entries(self.path, options, request)

    def first_rows(self, labels: Sequence[str]) -> np.ndarray:
        options = replace(self.options, columns=tuple(labels))
        part = next(reader.stream(self.path, options, 100, together=True))
        return np.array([chunk.values for chunk in part.chunks])

    def follow(self, energy: str, force: str) -> None:
        shapes, options = self.description.shapes, self.options
        extra = len(shapes.get(force.removeprefix("-"), ())) - 1
        if len(shapes.get(energy, ())) == 1 and extra > 0 and options.index in (None, "all"):
            self.options = replace(options, index=",".join(":" * extra))  # which means one chain


class ArrayCatalogue(Catalogue):
    def __init__(self, columns: Mapping[str, Any]) -> None:
        super().__init__()
        self.columns = columns
        self.description = reader.Description("arrays", list(columns), {}, None, None, None)
        #: By label: each series that was asked for.
        self.series: dict[str, Any] = {}
        self._run_shape: Place | None = None

    def _parts(self, name: str) -> tuple[list[Any], bool]:
        """The column's array, or those of a list of chains or twists; and whether it is a list."""
        data = self.columns[name]
        if atoms := [
            dim for dim in getattr(data, "dims", ()) if re.fullmatch("(atom|ion)s?", str(dim))
        ]:
            data = data.transpose(*atoms, ...)
        is_list = isinstance(data, list | tuple) and len(data) > 0 and hasattr(data[0], "shape")
        parts = [
            from_torch(chain_major(one, several=True)) for one in (data if is_list else [data])
        ]
        return [one if hasattr(one, "shape") else np.asarray(one) for one in parts], is_list

    def follow(self, energy: str, force: str) -> None:
        self._run_shape = self._parts(self.matches(energy)[0])[0][0].shape

    def matches(self, request: str) -> list[str]:
        names = (
            [request]
            if request in self.columns
            else [n for n in self.columns if fnmatchcase(n, request)]
        )
        if not names:
            raise InputError(
                f"there is no column {request!r}. Choose from {listing(list(self.columns))}."
            )
        return names

    def entries(self, request: str) -> list[tuple[str, Place]]:
        found = []
        for name in self.matches(request):
            parts, is_list = self._parts(name)
            run = self._run_shape or parts[0].shape
            if len(run) == 1 and parts[0].shape[:2] == (1, *run):
                parts = [one[0] for one in parts]
            if (shape := parts[0].shape)[: len(run)] != run:
                raise InputError(
                    f"{name} has the shape {shape}, which does not start with the energy's, {run}. "
                    "Give the energy as (chain, step), and the others as (chain, step, atom, 3)."
                )
            self.description.shapes[name] = shape
            for index in np.ndindex(shape[len(run) :]):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                series = [one[..., *index] for one in parts]
                self.series[label] = series if is_list else series[0]
                found.append((label, index))
        return found

    def first_rows(self, labels: Sequence[str]) -> np.ndarray:
        return np.array([np.ravel(self.series[label])[:100] for label in labels])
