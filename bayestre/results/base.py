"""What every result can do: print itself as text or HTML, become JSON, and go into a file."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from typing import Any, NamedTuple, Self, TypeVar

from bayestre.atomic import PathLike, write_whole
from bayestre.io.outputs import require_replaceable
from bayestre.results import storing
from bayestre.support.records import encode, stamp
from bayestre.support.remarks import Caller, remark_fields, warn, worded

Table = Sequence[Sequence[Any]]


class Layout(NamedTuple):
    title: str
    #: The first row of each table is its header. A string among them is a paragraph.
    tables: Sequence[Table | str]
    #: Lines below the tables. One that starts with two spaces is not wrapped.
    footer: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def text(self) -> str:
        notes = [*self.footer, *(f"Warning: {warning}" for warning in self.warnings)]
        wrapped = [
            note if note.startswith("  ") else textwrap.fill(note, 100, subsequent_indent="  ")
            for note in notes
        ]
        parts = [self.title, *map(_text_table, self.tables), "\n".join(wrapped)]
        return "\n\n".join(part for part in parts if part)

    def html(self) -> str:
        tables = map(html_table, filter(None, self.tables))
        parts = [f"<p><strong>{escape(self.title)}</strong></p>", *tables]
        parts += [f"<p>{escape(line)}</p>" for line in self.footer]
        parts += [
            f'<p class="warning"><strong>Warning:</strong> {escape(warning)}</p>'
            for warning in self.warnings
        ]
        return '<div class="bayestre">' + "\n".join(parts) + "</div>"


def cell(item: Any) -> str:
    if isinstance(item, tuple):
        return ", ".join(map(cell, item))
    if isinstance(item, float):
        return f"{item:.4g}"
    return "-" if item is None else str(item)


def _text_table(table: Table | str) -> str:
    if isinstance(table, str):
        return textwrap.fill(table, 100)
    rows = [[cell(item) for item in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(table: Table | str) -> str:
    if isinstance(table, str):
        return f"<p>{escape(table)}</p>"

    def row(items: Sequence[Any], tag: str) -> str:
        cells = (f'<{tag} style="text-align:left">{escape(cell(item))}</{tag}>' for item in items)
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(row(items, "td") for items in table[1:])
    return f"<table><thead>{row(table[0], 'th')}</thead><tbody>{body}</tbody></table>"


class Result:
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON types, as ``--json`` prints it.

        Returns
        -------
        dict
            A quantity is ``{"value": ..., "error": ...}``, or None.
        """
        return encode(self)

    def _worded(self, caller: Caller) -> Self:
        """The result with the sentences of its remarks, and of those of the results within it."""
        record: Any = self
        return replace(record, **remark_fields(worded(one, caller) for one in record.remarks))

    def _layout(self) -> Layout:
        raise NotImplementedError

    def _summary(self) -> Layout:
        return self._with_notes()._replace(warnings=tuple(getattr(self, "warnings", ())))

    def _with_notes(self) -> Layout:
        layout = self._layout()
        notes = [f"Note: {note}" for note in getattr(self, "notes", ())]
        return layout._replace(footer=[*notes, *layout.footer])

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


Delivered = TypeVar("Delivered", bound=Result)


def delivered(result: Delivered, caller: Caller) -> Delivered:
    """The last step of every verb: word the remarks for its caller, and raise the warnings."""
    found: Any = result._worded(caller)
    warn(found.remarks, caller)
    return found


class StorableResult(Result):
    def _groups(self) -> dict[str, Any]:
        """The arrays that JSON leaves out, as xarray datasets by their paths in the file."""
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, whole or not at all, that `bayestre.load` opens.

        Parameters
        ----------
        path
            A result that is there is replaced, and passes on its permissions. Any other file is
            refused.
        """
        import xarray as xr

        require_replaceable(path, "result")
        groups = self._groups()
        if quantities := dict(storing.named_quantities(self)):
            groups["quantities"] = storing.as_dataset(quantities)
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = stamp("result") | {
            "kind": type(self).__name__.lower(),
            "summary": json.dumps(self.to_dict(), allow_nan=False),
        }
        write_whole(path, lambda file: tree.to_netcdf(file, engine="h5netcdf"))
