"""Whether files can be read whole, or must be streamed."""

import math
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bayestre.atomic import PathLike
from bayestre.io import reader
from bayestre.options import ReadOptions


def available_memory() -> float:
    """The bytes that this process may still take, under a batch system's limits too."""
    limits = [math.inf, *_control_group_limits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if free := _number("/proc/meminfo", r"MemAvailable:\s*(\d+)"):
        limits.append(1024 * free)
    if space := _number("/proc/self/limits", r"Max address space\s+(\d+)"):
        limits.append(space - 1024 * _number("/proc/self/status", r"VmSize:\s*(\d+)"))
    return min(limits)


def _control_group_limits() -> list[int]:
    """The memory limits of this process's group and of those above it, in cgroups 1 and 2."""
    limits = []
    for controller, group in re.findall(r"^\d+:(memory|):/(.*)$", _text("/proc/self/cgroup"), re.M):
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            limits.append(_number(Path("/sys/fs/cgroup", controller, folder, name), r"(\d+)"))
    return [limit for limit in limits if limit]


def _number(path: str | Path, pattern: str) -> int:
    found = re.search(pattern, _text(path))
    return int(found[1]) if found else 0


def _text(path: str | Path) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


# What reading and sorting take at their peak, for a value and for a value with its weight.
_BYTES_PER_SAMPLE = {False: 32, True: 72}
# Below this, streaming would save no memory.
_ALWAYS_FITS = 1 << 27


def fits_in_memory(paths: Sequence[PathLike], options: ReadOptions, together: bool = False) -> bool:
    """Whether the observables can be read whole. If not, the user is told of the streaming."""
    sizes = [reader.estimated_size(path, options, together) for path in paths]
    count = sum(size.count for size in sizes) // options.thin
    # Further observables are held, but sorted only one at a time.
    each = _BYTES_PER_SAMPLE[sizes[0].weighted] + 16 * (sizes[0].observables - 1)
    available = available_memory()
    if count * each <= max(available, _ALWAYS_FITS):
        return True
    print(
        f"bayestre: about {count:.2g} samples would not fit in the {available / 2**30:.2g} GiB of "
        "free memory, so they are streamed through a digest.",
        file=sys.stderr,
    )
    return False
