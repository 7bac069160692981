"""What a file keeps of each quantity beside its value and its error: its parts, and its draws.

Each quantity goes by its path in the result, such as ``/standard/mean``.
"""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestre.results.draws import Shape, has_posterior
from bayestre.results.quantity import Quantity
from bayestre.results.sources import Source, plain_parts, set_parts

if TYPE_CHECKING:
    import xarray as xr


def named_quantities(item: Any, path: str = "") -> Iterator[tuple[str, Quantity]]:
    """Every quantity in a result, with its path."""
    if isinstance(item, Quantity):
        yield path, item
    if dataclasses.is_dataclass(item):
        for field in dataclasses.fields(item):
            # Arrays and trees hold no quantities.
            if "bulk" not in field.metadata or field.name == "posterior":
                yield from named_quantities(getattr(item, field.name), f"{path}/{field.name}")
    elif isinstance(item, Mapping):
        for key, value in item.items():
            yield from named_quantities(value, f"{path}[{key}]")
        yield from named_quantities(getattr(item, "posterior", None), f"{path}/posterior")
    elif isinstance(item, tuple):
        for number, value in enumerate(item):
            yield from named_quantities(value, f"{path}/{number}")


def as_dataset(quantities: Mapping[str, Quantity]) -> "xr.Dataset":
    """Ragged things are stored one after another, beside their lengths."""
    import xarray as xr

    of_each = [plain_parts(one) for one in quantities.values()]
    parts = [part for own in of_each for part in own.items()]
    sources = list(dict.fromkeys(source for source, _ in parts if isinstance(source, Source)))
    number: dict[Any, int] = {source: place for place, source in enumerate(sources)}
    draws = [
        one.draws if one.draws is not None and has_posterior(one) else np.zeros(0)
        for one in quantities.values()
    ]
    variables = {
        "source_size": ("source", [source.root.shape[0] for source in sources]),
        "source_rank": ("source", [source.root.shape[1] for source in sources]),
        "source_seed": ("source", [source.seed for source in sources]),
        "part_count": ("quantity", [len(own) for own in of_each]),
        "part_source": ("part", [number[source] for source, _ in parts]),
        "part_size": ("part", [len(entries) for _, (entries, _) in parts]),
        "entry": ("part_entry", np.concatenate([entries for _, (entries, _) in parts])),
        "factor": ("part_entry", np.concatenate([factors for _, (_, factors) in parts])),
        "shape": ("quantity", [int(one._shape) for one in quantities.values()]),
        "draw_count": ("quantity", [len(own) for own in draws]),
    }
    if any(one.root.size for one in sources):
        variables["root"] = ("root_entry", np.concatenate([one.root.ravel() for one in sources]))
    if any(map(len, draws)):
        variables["draws"] = ("draw", np.concatenate(draws))
    names = {"paths": list(quantities), "keys": [source.key for source in sources]}
    return xr.Dataset(variables, attrs={name: json.dumps(own) for name, own in names.items()})


def restore(quantities: Mapping[str, Quantity], stored: "xr.Dataset") -> None:
    """Give newly decoded quantities what `as_dataset` has kept of them."""

    def pieces(name: str, lengths: np.ndarray) -> list[np.ndarray]:
        whole = stored[name].values if name in stored else np.zeros(0)
        return np.split(whole, np.cumsum(lengths)[:-1])

    sizes, ranks = stored["source_size"].values, stored["source_rank"].values
    roots = map(np.reshape, pieces("root", sizes * ranks), zip(sizes, ranks, strict=True))
    seeds, keys = stored["source_seed"].values.tolist(), json.loads(stored.attrs["keys"])
    sources = list(map(Source, roots, seeds, keys))
    part_sizes = stored["part_size"].values
    entries_and_factors = zip(
        pieces("entry", part_sizes), pieces("factor", part_sizes), strict=True
    )
    parts = zip(
        (sources[k] for k in stored["part_source"].values), entries_and_factors, strict=True
    )

    rows = zip(
        json.loads(stored.attrs["paths"]),
        stored["part_count"].values,
        stored["shape"].values.tolist(),
        pieces("draws", stored["draw_count"].values),
        strict=True,
    )
    for path, part_count, shape, draws in rows:
        quantity = quantities[path]
        set_parts(quantity, dict(islice(parts, part_count)))
        if len(draws):
            object.__setattr__(quantity, "draws", draws)
            object.__setattr__(quantity, "_shape", Shape(shape))
