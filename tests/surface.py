"""The public surface as data: signatures, defaults, results' members, flags and JSON keys.

At a release, `python tests/surface.py > tests/data/surface_N.json` records it.
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import bayestre
from bayestre.cli import main
from bayestre.cli.parser import build_parser

EXAMPLE = Path(bayestre.__file__).parent / "cli" / "example_jqmc.h5"
MODULES = ("bayestre", "bayestre.core", "bayestre.bayes", "bayestre.plots", "bayestre.atomic")


def _exported():
    """Each public name, and each public attribute of a public class."""
    items = {}
    for name in MODULES:
        module = importlib.import_module(name)
        names = ["atomic_path", "check_output"] if "atomic" in name else module.__all__
        items |= {f"{name}.{one}": getattr(module, one) for one in names}
    for name, item in list(items.items()):
        if inspect.isclass(item) and not issubclass(item, Exception | int | tuple):
            items |= {f"{name}.{one}": getattr(item, one) for one in dir(item) if one[0] != "_"}
    return items


@cache
def _returned():
    """Each public member of what the verbs return. Most of those classes are not exported."""
    values = bayestre.generate("h(4)", 5000)
    columns = {"a": values, "b": values[::-1]}
    with warnings.catch_warnings(action="ignore", category=bayestre.BayestreWarning):
        fit = bayestre.estimate(values, "local-energy", errors="analytic")
        post = bayestre.posterior(values, "local-energy", method="laplace")
        many = bayestre.estimate_many(columns, "light")
        forces = bayestre.forces(EXAMPLE, form="light")
        study = bayestre.study("gaussian", "light", count=100, sets=2)
        results = {
            "estimate()": fit,
            "estimate().mean": fit.mean,
            "posterior()": post,
            "posterior().mean": post.mean,
            "estimate_many()": many,
            "estimate_many().derive()": many.derive(lambda mean: [mean["a"], mean["b"]]),
            "evaluate()": bayestre.evaluate("mean(a)", columns, form="light"),
            "forces()": forces,
            "forces().forces[]": forces.forces[0],
            "tail_index()": bayestre.tail_index(values),
            "study()": study,
            "study().table[]": study.table[0],
            "read()": bayestre.read(EXAMPLE),
        }
    not_ours = {*dir(tuple), "of", "derived"}  # the last two only build a vector of results
    return {
        f"{name}.{member}": getattr(result, member)
        for name, result in results.items()
        for member in dir(result)
        if member[0] != "_" and not (isinstance(result, tuple) and member in not_ours)
    }


def _parameters():
    """The parameters of everything public, or None for what cannot be called."""

    def parameters(item):
        if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception | int)):
            return None
        return inspect.signature(item).parameters.values()

    return {name: parameters(item) for name, item in (_exported() | _returned()).items()}


def signatures():
    """For each callable, its parameters as [name, kind, whether required]; else None."""
    return {
        name: None
        if found is None
        else [[p.name, p.kind.name, p.default is p.empty] for p in found]
        for name, found in _parameters().items()
    }


def defaults():
    """The default of each parameter and of each flag, as text."""
    of_parameters = {
        f"{name}({one.name})": repr(one.default)
        for name, found in _parameters().items()
        for one in found or ()
        if one.default is not one.empty
    }
    of_flags = {
        f"{name} {flag}": repr(action.default)
        for name, parser in _commands().items()
        for action in parser._actions
        for flag in action.option_strings
    }
    return of_parameters | of_flags


def _commands():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return commands.choices


def flags():
    """Each flag of each command, and each value of a flag that has choices."""
    return sorted(
        f"{name} {flag} {choice}".strip()
        for name, parser in _commands().items()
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
            "study": f"study h(4) {fit} --sets 2 --methods analytic,plain",
        }
        known, keys = {flag.split()[0] for flag in flags()}, set()
        for name, command in commands.items():
            if command.split()[0] in known:
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    assert main([*command.split(), "--json"]) == 0
                keys |= set(_paths(json.loads(output.getvalue()), name))
    return sorted(keys)


if __name__ == "__main__":
    parts = {"signatures": signatures, "defaults": defaults, "flags": flags, "keys": json_keys}
    print(json.dumps({name: record() for name, record in parts.items()}))
