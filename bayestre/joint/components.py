"""Which atom and direction each series of a force belongs to."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bayestre.exceptions import InputError
from bayestre.io import reader, roles
from bayestre.io.arrays import is_odd_shape
from bayestre.io.axes import ExtraAxis
from bayestre.io.columns import Selection, Wanted, matches
from bayestre.io.source import Term, listing
from bayestre.joint import force_remarks
from bayestre.options import index_entries
from bayestre.results.forces import Place
from bayestre.run.run import Run
from bayestre.support.remarks import Remark


class Entry(NamedTuple):
    """One series, and the name by which an expression asks for it."""

    label: str
    term: Term


class Catalogue:
    """The columns of a run, as parts of a force."""

    def __init__(self, run: Run, index: str | None = None) -> None:
        """The `index` chooses along the arrays' own extra axes."""
        self.run, self.index = run, index
        self.has_used_index = False
        #: What had to be assumed of the layout.
        self.remarks: list[Remark] = []
        #: The atoms' names in the first wildcard that has such. Later ones follow their order.
        self._atoms: list[str] | None = None

    def follow(self, energy: str) -> str:
        """Take the axes of chains and steps from the energy, and return its label."""
        columns = self._columns(energy)
        if len(columns) > 1:
            raise InputError(f"{energy} gives {len(columns)} energies. Name one.")
        name = self.run.source.columns[columns[0]]
        self.run.amend(leading_column=name)
        if self.run.source.has_extra_axes(columns[0]):
            shape = self.run.source.shapes[name]
            raise InputError(
                f"{name} has the shape {shape}, and so several energies for each sample. Give it "
                "as (chain, step); or as (twist, walker, step), with --strata."
            )
        return self.entries(name)[0].label

    def entries(self, request: str, index: str | None = None) -> list[Entry]:
        """Each series in the columns that match, or those at this index."""
        source, found = self.run.source, []
        for column in self._columns(request):
            name = source.columns[column]
            if source.columns.count(name) > 1:
                raise InputError(f"several columns are named {name!r}. Rename them.")
            for at in source.indices(column, index or self._whole_index(column)):
                label = f"{name}[{','.join(map(str, at))}]" if at else name
                found.append(Entry(label, Term(column, at)))
        return found

    def first_rows(self, names: Sequence[str]) -> np.ndarray:
        """(name, row): the start of these series."""
        options = replace(self.run.reading, columns=tuple(names))
        rows = reader.stream(self.run.inputs[0], options, 100, Selection(Wanted.TOGETHER))
        return np.array([chunk.values for chunk in next(rows).chunks.values()])

    def components(self, request: str) -> dict[Place, str]:
        """By (atom, direction): each series that matches, as a term of an expression.

        A request that starts with a minus sign gives their negatives.
        """
        is_negated = request.startswith("-") and request not in self.run.source.columns
        entries = self.entries(request[is_negated:], self.index)
        self.has_used_index = True
        labels, terms = [one.label for one in entries], [one.term for one in entries]
        if len({term.column for term in terms}) > 1:
            places = self._by_names(labels)
        else:
            name, axes = (
                self.run.source.columns[terms[0].column],
                self.run.source.extra_axes(terms[0]),
            )
            places = self._by_axes(name, [term.index for term in terms], axes)
        return {
            place: "-" * is_negated + quoted(label)
            for place, label in sorted(zip(places, labels, strict=True))
        }

    def _columns(self, request: str) -> list[int]:
        columns = self.run.source.columns
        found = (
            [(columns.index(request),)] if request in columns else matches(self.run.source, request)
        )
        if any(len(signed) > 1 for signed in found):
            raise InputError(
                f"{request} is a sum of columns, and each part of a force is one. Store the sum, "
                "or write the formula for bayestre evaluate."
            )
        return [signed[0] for signed in found]

    def _whole_index(self, column: int) -> str:
        """The index of all entries. Without an energy to follow, the shape must tell the axes."""
        source, reading = self.run.source, self.run.reading
        if reading.leading_column is not None or source.are_axes_known(column):
            return "all"
        name = source.columns[column]
        shape = source.shapes[name]
        is_one_chain = is_odd_shape(shape)
        is_flat_chain = is_one_chain and len(shape) == 2 and shape[1] % 3 == 0
        if 3 in shape[-2:] and (len(shape) > 3 or (len(shape) == 3 and is_one_chain)):
            extra = 2
        elif is_flat_chain or (len(shape) == 4 and reading.has_twists):
            extra = 1
        else:
            return "all"
        if len(shape) - extra == 1:
            self.remarks.append(force_remarks.ONE_CHAIN(array=name, shape=shape))
        return ",".join(":" * extra)

    def _by_axes(
        self, name: str, indices: Sequence[Place], axes: Sequence[ExtraAxis]
    ) -> list[Place]:
        names, extent = [axis.name for axis in axes], tuple(axis.length for axis in axes)
        indices = [tuple(map(_direction, axes, index)) for index in indices]
        is_deepqmc = self.run.source.format.startswith("DeepQMC")
        if is_deepqmc:  # its first two axes are the molecule and the state
            if len({index[:2] for index in indices}) > 1:
                return list(indices)
            indices, extent = [index[2:] for index in indices], extent[2:]
        if len(extent) == 2 and not is_deepqmc:
            if roles.is_atom_axis(names[0]) or roles.is_direction_axis(names[1]):
                return list(indices)
            if roles.is_atom_axis(names[1]) or roles.is_direction_axis(names[0]):
                return [index[::-1] for index in indices]
        while len(extent) > 1 and extent[0] == 1 and extent != (1, 3):
            indices, extent = [index[1:] for index in indices], extent[1:]
        if len(extent) == 1 and extent[0] % 3 == 0 and not roles.is_atom_axis(names[-1]):
            if not is_deepqmc:
                self.remarks.append(force_remarks.FLAT_COMPONENTS(array=name))
            return [divmod(index[0], 3) for index in indices]
        if len(extent) == 2 and extent[0] == 3 != extent[1]:
            self.remarks.append(force_remarks.DIRECTION_FIRST(array=name))
            return [index[::-1] for index in indices]
        if len(extent) == 2 and extent[1] > 3:
            raise InputError(
                f"{name} has the axes {extent} besides chain and time, and neither holds three "
                "directions. Store it as (chain, step, atom, 3)."
            )
        return list(indices)

    def _by_names(self, labels: Sequence[str]) -> list[Place]:
        """From names such as Fx1, O_x, or force_0_2."""
        if (split := _with_directions(labels)) is not None:
            number = self._atom_numbers(list(dict.fromkeys(atom for atom, _ in split)), labels)
            return [(number[atom], direction) for atom, direction in split]
        shown = listing(list(labels), 2)
        numbers = [tuple(map(int, re.findall(r"\d+", label))) for label in labels]
        axes = [axis for axis in zip(*numbers, strict=False) if len(set(axis)) > 1]
        if len(axes) == 2 and len(set(zip(*axes, strict=True))) == len(labels):
            indices = np.transpose(axes) - np.minimum(np.min(axes, axis=1), 1)
            extent = [ExtraAxis("", length) for length in (indices.max(axis=0) + 1).tolist()]
            return self._by_axes(shown, list(map(tuple, indices.tolist())), extent)
        if len(axes) == 1 and len(set(axes[0])) == len(labels):
            order = np.argsort(np.argsort(axes[0])).tolist()
            return self._by_axes(shown, [(k,) for k in order], [ExtraAxis("", len(labels))])
        number = self._atom_numbers([label.casefold() for label in labels], labels)
        return [(number[label.casefold()],) for label in labels]

    def _atom_numbers(self, stems: list[str], labels: Sequence[str]) -> dict[str, int]:
        """By the atoms' own numbers; or else by their names, in the order of the first request."""
        names = _differing_parts(stems)
        digits = [re.findall(r"\d+", stem) for stem in stems]
        counts = [axis for axis in zip(*digits, strict=False) if len(set(axis)) == len(stems) > 1]
        has_words = any(re.search(r"[^\W\d_]", name) for name in names)
        if has_words and self._atoms is not None and set(names) != set(self._atoms):
            raise InputError(
                f"the columns {listing(list(labels), 3)} are of the atoms {listing(names)}, but "
                f"another part of the force is of {listing(self._atoms)}. Name the atoms alike."
            )
        if has_words and self._atoms is None:
            self._atoms = names
            if not counts:
                firsts = [next(one for one in labels if _is_of(one, stem)) for stem in stems]
                self.remarks.append(force_remarks.ORDER_OF_ATOMS(columns=listing(firsts)))
        if counts:
            first = min(1, *map(int, counts[0]))
            return {stem: int(own) - first for stem, own in zip(stems, counts[0], strict=True)}
        order = self._atoms if has_words and self._atoms else names
        return {stem: order.index(name) for stem, name in zip(stems, names, strict=True)}


def _is_of(label: str, stem: str) -> bool:
    """Whether the stem is this label, as it is or without one letter."""
    label = label.casefold()
    return any(label[:k] + label[k + 1 :] == stem for k in range(len(label) + 1))


def _direction(axis: ExtraAxis, position: int) -> int:
    """The position as it is, unless the axis labels x, y and z in an order of its own."""
    labels = [label.casefold() for label in axis.labels]
    return "xyz".index(labels[position]) if sorted(labels) == list("xyz") else position


def picked(places: Sequence[Place], index: str) -> list[Place]:
    """The components at an index of (atom, direction), such as ``0,:``."""
    found = list(places)
    for axis, entry in enumerate(index_entries(index)):
        length = max(place[axis] for place in places) + 1
        if entry is not None:
            found = [place for place in found if place[axis] == entry + length * (entry < 0)]
    if not found:
        raise InputError(
            f"there is no component {index} of the forces. Give (atom, direction), each counted "
            f"from 0, up to {','.join(map(str, max(places)))}."
        )
    return found


def _differing_parts(stems: list[str]) -> list[str]:
    """What tells these names apart: each without the words that all start or end with."""
    if len(stems) < 2:
        return [""]
    start = _common_start(stems)
    # In f_h and f_he the atoms are h and he. Only without a separator may a word be cut.
    start = re.sub(r"(?<=[\W_])[^\W_]+$", "", start)
    rest = [stem[len(start) :] for stem in stems]
    end = _common_start([one[::-1] for one in rest])[::-1]
    end = re.sub(r"^[^\W_]+", "", end)
    return [one[: len(one) - len(end)].strip("_ ") for one in rest]


def _common_start(texts: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in shared)


def _with_directions(labels: Sequence[str]) -> list[tuple[str, int]] | None:
    """Each label without its letter x, y or z, and that direction. None if they have none.

    The letter may also stand in a word, such as Zn. The direction's is the one that leaves the
    fewest atoms, and of such the one that ends a word.
    """
    lower = [label.casefold() for label in labels]
    letters = [list(re.finditer("[xyz]", label)) for label in lower]
    choices = [*zip(*(own[::-1] for own in letters), strict=False), *zip(*letters, strict=False)]
    candidates = []
    for choice in choices:
        split = [(f.string[: f.start()] + f.string[f.end() :], "xyz".index(f[0])) for f in choice]
        atoms = len({atom for atom, _ in split})
        # A capital after the letter starts the next word, as in FxZn.
        following = [label[f.end() : f.end() + 1] for label, f in zip(labels, choice, strict=True)]
        ends_a_word = not any(letter.islower() for letter in following)
        is_lone_direction = ends_a_word and len(set(re.findall(r"\d+", lower[0]))) < 2
        varies = len({direction for _, direction in split}) > 1
        if len(set(split)) == len(split) and (
            atoms < len(split) or is_lone_direction or (varies and ends_a_word)
        ):
            candidates.append((atoms, not ends_a_word, split))
    return min(candidates, key=lambda one: one[:2])[2] if candidates else None


def quoted(label: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d]\w*(\[[0-9,]+\])?", label)
    return label if is_plain else f"'{label}'" if '"' in label else f'"{label}"'
