"""Which atom and direction each series of a force belongs to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestre.codes.description import calculation_of
from bayestre.exceptions import InputError
from bayestre.expressions.nodes import Node, column
from bayestre.force import remarks
from bayestre.force.names import differing_parts, is_of, with_directions
from bayestre.io import roles
from bayestre.io.arrays import is_odd_shape
from bayestre.io.axes import ExtraAxis
from bayestre.io.columns import matches
from bayestre.io.source import Source, Term, listing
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

    @property
    def source(self) -> Source:
        return self.run.source

    def follow(self, energy: str) -> Node:
        """Take the axes of chains and steps from the energy, and return its samples."""
        columns = self._columns(energy)
        if len(columns) > 1:
            raise InputError(f"{energy} gives {len(columns)} energies. Name one.")
        name = self.source.columns[columns[0]]
        self.run.amend(leading_column=name)
        if self.source.has_extra_axes(columns[0]):
            shape = self.source.shapes[name]
            raise InputError(
                f"{name} has the shape {shape}, and so several energies for each sample. Give it "
                "as (chain, step); or as (twist, walker, step), with --strata."
            )
        return column(self.entries(name)[0].label)

    def entries(self, request: str, index: str | None = None) -> list[Entry]:
        """Each series in the columns that match, or those at this index."""
        source, found = self.source, []
        for position in self._columns(request):
            name = source.columns[position]
            if source.columns.count(name) > 1:
                raise InputError(f"several columns are named {name!r}. Rename them.")
            for at in source.indices(position, index or self._whole_index(position)):
                label = f"{name}[{','.join(map(str, at))}]" if at else name
                found.append(Entry(label, Term(position, at)))
        return found

    def components(self, request: str) -> dict[Place, Node]:
        """By (atom, direction): each series that matches, as a term of an expression.

        A request that starts with a minus sign gives their negatives.
        """
        is_negated = request.startswith("-") and request not in self.source.columns
        entries = self.entries(request[is_negated:], self.index)
        self.has_used_index = True
        labels, terms = [one.label for one in entries], [one.term for one in entries]
        if len({term.column for term in terms}) > 1:
            places = self._by_names(labels)
        else:
            name, axes = (
                self.source.columns[terms[0].column],
                self.source.extra_axes(terms[0]),
            )
            places = self._by_axes(name, [term.index for term in terms], axes)
        return {
            place: -column(label) if is_negated else column(label)
            for place, label in sorted(zip(places, labels, strict=True))
        }

    def paired(self, *requests: str) -> dict[Place, list[Node]]:
        """For each component, its series of each request."""
        found = [self.components(request) for request in requests]
        for request, other in zip(requests, found, strict=True):
            if list(other) != list(found[0]):
                raise InputError(
                    f"{requests[0]} has {len(found[0])} components and {request} has {len(other)}, "
                    "which are not the same atoms and directions. Store both as "
                    "(chain, step, atom, 3)."
                )
        return {place: [series[place] for series in found] for place in found[0]}

    def _columns(self, request: str) -> list[int]:
        columns = self.source.columns
        found = [(columns.index(request),)] if request in columns else matches(self.source, request)
        if any(len(signed) > 1 for signed in found):
            raise InputError(
                f"{request} is a sum of columns, and each part of a force is one. Store the sum, "
                "or write the formula for bayestre evaluate."
            )
        return [signed[0] for signed in found]

    def _whole_index(self, position: int) -> str:
        """The index of all entries. Without an energy to follow, the shape must tell the axes."""
        source, reading = self.source, self.run.reading
        if reading.leading_column is not None or source.are_axes_known(position):
            return "all"
        name = source.columns[position]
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
            self.remarks.append(remarks.ONE_CHAIN(array=name, shape=shape))
        return ",".join(":" * extra)

    def _by_axes(
        self, name: str, indices: Sequence[Place], axes: Sequence[ExtraAxis]
    ) -> list[Place]:
        names, extent = [axis.name for axis in axes], tuple(axis.length for axis in axes)
        indices = [tuple(map(_direction, axes, index)) for index in indices]
        calculation = calculation_of(self.source)
        systems = calculation.forces.system_axes if calculation and calculation.forces else 0
        if len({index[:systems] for index in indices}) > 1:
            return list(indices)
        indices = [index[systems:] for index in indices]
        names, extent = names[systems:], extent[systems:]
        if len(extent) == 2:
            if roles.is_atom_axis(names[0]) or roles.is_direction_axis(names[1]):
                return list(indices)
            if roles.is_atom_axis(names[1]) or roles.is_direction_axis(names[0]):
                return [index[::-1] for index in indices]
        while len(extent) > 1 and extent[0] == 1 and extent != (1, 3):
            indices, extent = [index[1:] for index in indices], extent[1:]
        if len(extent) == 1 and extent[0] % 3 == 0 and not roles.is_atom_axis(names[-1]):
            if calculation is None or calculation.forces is None:
                self.remarks.append(remarks.FLAT_COMPONENTS(array=name))
            return [divmod(index[0], 3) for index in indices]
        if len(extent) == 2 and extent[0] == 3 != extent[1]:
            self.remarks.append(remarks.DIRECTION_FIRST(array=name))
            return [index[::-1] for index in indices]
        if len(extent) == 2 and extent[1] > 3:
            raise InputError(
                f"{name} has the axes {extent} besides chain and time, and neither holds three "
                "directions. Store it as (chain, step, atom, 3)."
            )
        return list(indices)

    def _by_names(self, labels: Sequence[str]) -> list[Place]:
        """From names such as Fx1, O_x, or force_0_2."""
        if (split := with_directions(labels)) is not None:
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
        names = differing_parts(stems)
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
                firsts = [next(one for one in labels if is_of(one, stem)) for stem in stems]
                self.remarks.append(remarks.ORDER_OF_ATOMS(columns=listing(firsts)))
        if counts:
            first = min(1, *map(int, counts[0]))
            return {stem: int(own) - first for stem, own in zip(stems, counts[0], strict=True)}
        order = self._atoms if has_words and self._atoms else names
        return {stem: order.index(name) for stem, name in zip(stems, names, strict=True)}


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
