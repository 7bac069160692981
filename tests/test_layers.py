"""Imports follow the order of docs/architecture.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_layer_imports_from_a_later_one():
    rows = re.findall(r"^\| (`[a-z].*?) \|", (ROOT / "docs" / "architecture.md").read_text(), re.M)
    rank = {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)", cell)}
    against = []
    for path in (ROOT / "bayestre").rglob("*.py"):
        own = path.relative_to(ROOT / "bayestre").parts[0].removesuffix(".py")
        if own.startswith("__"):  # the list of public names, and the entry point
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayestre"):
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                against += [
                    (str(path.relative_to(ROOT)), name)
                    for name in used
                    if rank[name] > rank[own] or {name, own} == {"regression", "bayes"}
                ]
    # One lists public names, and `Digest.update` is a verb. Both import on first use.
    assert sorted(against) == [
        ("bayestre/bayes/__init__.py", "api"),
        ("bayestre/digest/digest.py", "run"),
    ]


def test_numpyro_is_first_imported_from_its_top():
    """ArviZ leaves a lazy stand-in for NumPyro. To import a submodule through that runs the
    submodule twice, and breaks it."""
    sources = (path.read_text() for path in (ROOT / "bayestre").rglob("*.py"))
    firsts = [re.search(r"^\s*(?:import|from) (numpyro\S*)", text, re.M) for text in sources]
    assert {first[1] for first in firsts if first} == {"numpyro"}
