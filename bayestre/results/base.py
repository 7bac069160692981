"""What every result can do: print itself, become JSON, and go into a file."""

import json
from typing import Any

from bayestre.atomic import PathLike, write_whole
from bayestre.results.layout import Layout
from bayestre.results.records import encode

FORMAT_VERSION = 2


class Result:
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON types, as ``--json`` prints it.

        Returns
        -------
        dict
            A quantity is ``{"value": ..., "error": ...}``, or None.

        Examples
        --------
        >>> import bayestre
        >>> forces = bayestre.generate("hydrogen-force", 20_000)
        >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
        >>> sorted(result.to_dict()["mean"])
        ['error', 'value']
        """
        return encode(self)

    def _layout(self) -> Layout:
        raise NotImplementedError

    def _summary(self) -> Layout:
        return self._with_notes()._replace(warnings=tuple(getattr(self, "warnings", ())))

    def _with_notes(self) -> Layout:
        layout = self._layout()
        notes = [f"Note: {note}" for note in getattr(self, "notes", ())]
        return layout._replace(remarks=[*notes, *layout.remarks])

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


class StorableResult(Result):
    def _groups(self) -> dict[str, Any]:
        """The arrays that JSON leaves out, as xarray datasets by their paths in the file."""
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, whole or not at all, that `bayestre.load` opens.

        Parameters
        ----------
        path
            A file that is there is replaced, and passes on its permissions.

        Examples
        --------
        >>> import bayestre
        >>> forces = bayestre.generate("hydrogen-force", 20_000)
        >>> result = bayestre.estimate(forces, "hellmann-feynman", errors="analytic")
        >>> result.save("force.nc")
        """
        import xarray as xr

        tree = xr.DataTree.from_dict(self._groups())
        tree.attrs = {
            "bayestre_format": "result",
            "format_version": FORMAT_VERSION,
            "kind": type(self).__name__.lower(),
            "summary": json.dumps(self.to_dict(), allow_nan=False),
        }
        write_whole(path, lambda file: tree.to_netcdf(file, engine="h5netcdf"))
