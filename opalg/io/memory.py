"""How much memory there is, also in a container or a cluster's job."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# For both versions of control groups: the folder, the limit, the use, and the cache in that use.
_GROUPS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def memory_limit(root: Path = Path("/")) -> float:
    """The bytes of memory that the machine has, or that a container or ``ulimit -v`` allows."""
    groups = (limit for limit, _ in _control_groups(root))
    return float(min(psutil.virtual_memory().total, _address_space(), *groups))


def memory_available(root: Path = Path("/")) -> float:
    """The bytes that this process can still take."""
    free = [memory_limit(root), *(limit - used for limit, used in _control_groups(root))]
    free.append(
        1024 * _entry(root / "proc/meminfo", "MemAvailable") or psutil.virtual_memory().available
    )
    if (space := _address_space()) < math.inf:
        free.append(space - psutil.Process().memory_info().vms)
    return max(min(free), 0)


def _address_space() -> float:
    with suppress(ImportError):  # Windows has no such limit.
        import resource

        if (soft := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            return soft
    return math.inf


def _control_groups(root: Path) -> Iterator[tuple[int, int]]:
    """The limit and the use of each of Linux's groups that we are in, and of those above it."""
    own = {}
    with suppress(OSError):
        own = dict(re.findall(r"(?m)^\d+:(\w*):/(.*)$", (root / "proc/self/cgroup").read_text()))
    for controller, (top, limit, use, cache) in _GROUPS.items():
        group = Path(own.get(controller, ""))
        for folder in (root / "sys/fs/cgroup" / top / part for part in (group, *group.parents)):
            if bound := _entry(folder / limit):
                yield bound, _entry(folder / use) - _entry(folder / "memory.stat", cache)


def _entry(path: Path, key: str = "") -> int:
    """The number after `key` at the start of a line of a file, or 0."""
    with suppress(OSError):
        if match := re.search(rf"(?m)^{key}:?\s*(\d+)", path.read_text()):
            return int(match[1])
    return 0
