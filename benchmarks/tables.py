"""A study's figures as Markdown and as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayestre.atomic import atomic_path

Record = dict[str, Any]


def table(rows: Sequence[Record]) -> str:
    """As Markdown."""
    header = _columns(rows)
    lines = [header, ["---"] * len(header), *([_text(row.get(n)) for n in header] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_csv(path: Path, rows: Sequence[Record]) -> None:
    with atomic_path(path) as scratch, scratch.open("w", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _text(value) for name, value in row.items()} for row in rows)


def publish(rows: Sequence[Record], name: Path) -> None:
    """Print the table, and write it under this name with the suffix .csv."""
    print(table(rows))
    write_csv(name.with_suffix(".csv"), rows)


def _columns(rows: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _text(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
