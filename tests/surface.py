"""The public surface as data: signatures, attributes, flags and JSON keys.

At a release, `python tests/surface.py > tests/data/surface_N.json` records it.
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np

import bayestre
from bayestre.cli import main
from bayestre.cli.parser import build_parser

EXAMPLE = Path(bayestre.__file__).parent / "cli" / "example_jqmc.h5"


def signatures():
    """For each callable, its parameters as [name, kind, whether required]; else None."""
    items = {}
    for name in (
        "bayestre",
        "bayestre.core",
        "bayestre.bayes",
        "bayestre.plots",
        "bayestre.atomic",
    ):
        module = importlib.import_module(name)
        names = (
            ["atomic_path", "check_output"] if "atomic" in name else getattr(module, "__all__", [])
        )
        items |= {f"{name}.{one}": getattr(module, one) for one in names}
    for name, item in list(items.items()):
        if inspect.isclass(item) and not issubclass(item, Exception | int | tuple):
            items |= {f"{name}.{one}": getattr(item, one) for one in dir(item) if one[0] != "_"}

    def parameters(item):
        if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception | int)):
            return None
        found = inspect.signature(item).parameters.values()
        return [[one.name, one.kind.name, one.default is one.empty] for one in found]

    return {name: parameters(item) for name, item in items.items()}


def flags():
    """Each flag of each command, and each value of a flag that has choices."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return sorted(
        f"{name} {flag} {choice}".strip()
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
        for choice in ["", *(action.choices or ())]
    )


def _paths(item, path):
    if isinstance(item, dict):
        for key, value in item.items():
            yield f"{path}/{key}"
            if key not in ("versions", "terms"):  # whose keys are data
                yield from _paths(value, f"{path}/{key}")
    elif isinstance(item, list):
        for value in item:
            yield from _paths(value, f"{path}[]")


def json_keys():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "x.npz")
        np.savez(file, a=bayestre.generate("h(4)", 20_000), b=bayestre.generate("h(5)", 20_000))
        one, fit = f"{file} --column a", "--form local-energy"
        commands = {
            "estimate": f"estimate {one} {fit} --errors analytic",
            "many": f"estimate {one} --column b {fit} --errors analytic",
            "compare": f"compare {one} {fit} --method laplace --replicas 64",
            "tail-index": f"tail-index {one}",
            "inspect": f"inspect {one}",
            "evaluate": f"evaluate {file} --expression mean(a) --form light",
            "forces": f"forces {EXAMPLE} --errors analytic",
        }
        known, keys = {flag.split()[0] for flag in flags()}, set()
        for name, command in commands.items():
            if command.split()[0] in known:
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    assert main([*command.split(), "--json"]) == 0
                keys |= set(_paths(json.loads(output.getvalue()), name))
    return sorted(keys)


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures(), "flags": flags(), "keys": json_keys()}))
