"""Whether files can be read whole, or must be streamed."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path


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


def fits_in_memory(count: int, observables: int, is_weighted: bool) -> bool:
    """Whether so many observables, of `count` values each, can be read whole."""
    # Further observables are held, but sorted only one at a time.
    needed = count * (_BYTES_PER_SAMPLE[is_weighted] + 16 * (observables - 1))
    return needed <= _ALWAYS_FITS or needed <= available_memory()
