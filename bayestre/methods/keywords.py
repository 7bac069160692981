"""A verb's keywords, sorted by the step that takes each.

Every verb ends in ``**options``, so a new field of an options class reaches all of them.
"""

from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple

from bayestre.options import RUN_KEYWORDS, RegressionOptions, SamplerOptions, option_names


class Keywords(NamedTuple):
    #: For `open_run`, `RegressionOptions` and `SamplerOptions`. The latter two share the seed
    #: and the device.
    run: dict[str, Any]
    regression: dict[str, Any]
    sampler: dict[str, Any]
    order: Any
    mlogq: Any


def keywords_of(
    verb: Callable[..., Any],
    arguments: Mapping[str, Any],
    *methods: type,
    of_run: Set[str] = RUN_KEYWORDS,
) -> Keywords:
    """Sort the `arguments` of a call, which are the verb's ``locals()`` in its first line.

    `methods` are the options classes of the methods that the verb can run.
    """
    known = set(of_run)
    for method in methods:
        known |= {"order", "mlogq", *option_names(method)}
    if unknown := sorted(set(arguments["options"]) - known):
        raise TypeError(f"{verb.__name__}() got an unexpected keyword argument {unknown[0]!r}")
    given = {name: arguments[name] for name in verb.__kwdefaults__ or ()} | arguments["options"]

    def among(names: Set[str]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if name in names}

    return Keywords(
        run=among(of_run),
        regression=among(option_names(RegressionOptions)),
        sampler=among(option_names(SamplerOptions)),
        order=given.get("order"),
        mlogq=given.get("mlogq"),
    )
