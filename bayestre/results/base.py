"""What every result can do: print itself, and become JSON."""

from typing import Any

from bayestre.results.layout import Layout
from bayestre.results.records import encode


class Result:
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON types, as ``--json`` prints it."""
        return encode(self)

    def _layout(self) -> Layout:
        raise NotImplementedError

    def _summary(self) -> Layout:
        return self._layout()._replace(warnings=tuple(getattr(self, "warnings", ())))

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
