"""What any release offered still works."""

import json
from functools import cache
from pathlib import Path

import pytest
import surface

FILES = sorted((Path(__file__).parent / "data").glob("surface_*.json"))
each_release = pytest.mark.parametrize("file", FILES, ids=[file.stem for file in FILES])
json_keys = cache(surface.json_keys)


def breaks(old, new):
    """How a call that fitted the `old` parameters may not fit the `new` ones."""
    kinds, found = {name: kind for name, kind, _ in new}, []
    for position, (name, kind, _) in enumerate(old):
        if kind == "POSITIONAL_OR_KEYWORD" and [one[:2] for one in new[position:][:1]] != [
            [name, kind]
        ]:
            found.append(f"{name} moved")
        if kind.startswith("VAR") and kind not in kinds.values():
            found.append(f"*{name} is gone")
        if kind == "KEYWORD_ONLY" and name not in kinds:
            found.append(f"{name} is gone")
    was_required = {name for name, _, required in old if required}
    return found + [
        f"{name} is required"
        for name, kind, required in new
        if required and not kind.startswith("VAR") and name not in was_required
    ]


def test_a_break_is_seen():
    old = [["a", "POSITIONAL_OR_KEYWORD", True], ["b", "KEYWORD_ONLY", False]]
    new = [["a", "KEYWORD_ONLY", True], ["c", "KEYWORD_ONLY", True]]
    assert breaks(old, new) == ["a moved", "b is gone", "c is required"]


@each_release
def test_signatures_hold(file):
    old, new = json.loads(file.read_text())["signatures"], surface.signatures()
    assert set(old) - set(new) == set()
    old["bayestre.bayes.TailData"] = (
        None  # users receive one, and are told not to rely on its layout
    )
    found = {name: breaks(old[name], new[name]) for name in old if old[name] is not None}
    assert {name: faults for name, faults in found.items() if faults} == {}


def test_defaults_hold():
    """The earlier records have none."""
    old, new = json.loads(FILES[-1].read_text())["defaults"], surface.defaults()
    assert {name: new.get(name) for name in old} == old


@each_release
def test_flags_hold(file):
    assert set(json.loads(file.read_text())["flags"]) - set(surface.flags()) == set()


@each_release
def test_json_keys_hold(file):
    assert set(json.loads(file.read_text())["keys"]) - set(json_keys()) == set()
