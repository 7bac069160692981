"""Results in netCDF files. docs/reference.md describes the format."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.atomic import PathLike, atomic_path
from bayestre.exceptions import InputError
from bayestre.form.tail_form import MOMENTS
from bayestre.results.estimate import Estimate, FitResult
from bayestre.results.parts import Profile
from bayestre.results.posterior import Comparison, Posterior, with_draws
from bayestre.results.records import decode

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def save(result: FitResult | Comparison, path: PathLike) -> None:
    import xarray as xr

    estimate = result.bootstrap if isinstance(result, Comparison) else result
    posterior = result.posterior if isinstance(result, Comparison) else result
    groups: dict[str, Any] = {}
    if isinstance(posterior, Posterior):
        groups |= {name: node.to_dataset() for name, node in posterior.data.children.items()}
    if isinstance(estimate, Estimate):
        groups["estimate"] = _estimate_group(estimate)
    edges, mass, mass2 = estimate.profile
    groups["profile"] = xr.Dataset(
        {"edges": ("edge", edges), "mass": ("bin", mass), "mass2": ("bin", mass2)}
    )
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "bayestre_format": "result",
        "format_version": FORMAT_VERSION,
        "kind": type(result).__name__.lower(),
        "summary": json.dumps(result.to_dict(), allow_nan=False),
    }
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _estimate_group(estimate: Estimate) -> "xr.Dataset":
    import xarray as xr

    variables: dict[str, Any] = {}
    for name in MOMENTS:
        if (quantity := getattr(estimate, name)) is not None:
            variables |= {name: quantity.value, f"{name}_error": quantity.error}
            if quantity.draws is not None:
                variables[f"{name}_replicas"] = ("replica", quantity.draws)
    return xr.Dataset(variables)


def load_result(path: PathLike) -> Estimate | Posterior | Comparison:
    import xarray as xr

    if not Path(path).is_file():
        raise InputError(f"cannot open {path}: there is no such file. Check the name.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as opened:
            if opened.attrs.get("bayestre_format") != "result":
                raise KeyError("bayestre_format")
            if (version := opened.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this bayestre reads up to "
                    f"{FORMAT_VERSION}. Upgrade bayestre."
                )
            return _rebuilt(opened.load())
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole result or digest saved by bayestre. If it holds samples, "
            "use bayestre.read; if it was cut short, save it again."
        ) from error


def _rebuilt(tree: "xr.DataTree") -> Estimate | Posterior | Comparison:
    import xarray as xr

    summary, kind = json.loads(tree.attrs["summary"]), tree.attrs["kind"]
    profile = Profile(*(np.asarray(tree["profile"][name]) for name in Profile._fields))

    def estimate(fields: dict[str, Any]) -> Estimate:
        group = tree["estimate"].to_dataset()
        draws = {n: group[f"{n}_replicas"].values for n in MOMENTS if f"{n}_replicas" in group}
        return with_draws(decode(Estimate, fields, profile=profile), draws)

    def posterior(fields: dict[str, Any]) -> Posterior:
        names = [name for name in tree.children if name not in ("estimate", "profile")]
        data = xr.DataTree.from_dict({name: tree.children[name].to_dataset() for name in names})
        draws = {n: np.ravel(data["posterior"][n]) for n in MOMENTS if n in data["posterior"]}
        return with_draws(decode(Posterior, fields, profile=profile, data=data), draws)

    if kind == "comparison":
        both = {
            "bootstrap": estimate(summary["bootstrap"]),
            "posterior": posterior(summary["posterior"]),
        }
        return decode(Comparison, summary, **both)
    return estimate(summary) if kind == "estimate" else posterior(summary)
