"""A thread pool for loops that release the GIL.

Numba's own parallel back ends do not all survive forks and concurrent callers; a plain pool does.
"""

from __future__ import annotations

import operator
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

# Below this many array entries per thread, waking one costs more than it saves.
_GRAIN = 100_000

_chosen: int | None = None


def get_num_threads() -> int:
    """The number of threads that compiled loops and FFTs may use.

    It is what :func:`set_num_threads` set, else the environment variable
    ``OPALG_NUM_THREADS``, else the number of CPUs that this process may run on.

    Examples
    --------
    >>> get_num_threads() >= 1
    True
    """
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("OPALG_NUM_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"OPALG_NUM_THREADS must be a positive integer, got {text!r}")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def set_num_threads(count: int | None) -> None:
    """Set the number of threads for this process; ``None`` restores the default.

    Examples
    --------
    >>> set_num_threads(1)
    >>> get_num_threads()
    1
    >>> set_num_threads(None)
    """
    global _chosen
    if count is not None and operator.index(count) < 1:
        raise ValueError(f"the number of threads must be at least 1, got {count}")
    _chosen = None if count is None else operator.index(count)


def workers(work: int) -> int:
    """How many threads pay off for a pass over ``work`` array entries."""
    return 1 if work < 2 * _GRAIN else min(get_num_threads(), work // _GRAIN)


def spread(loop: Callable[..., Any], count: int, work: int, *args: Any) -> list[Any]:
    """Call ``loop(start, stop, *args)`` on a share of ``range(count)`` in each thread."""
    parts = min(workers(work), count)
    if parts <= 1:
        return [loop(0, count, *args)]
    edges = [count * part // parts for part in range(parts + 1)]
    pool = _pool(get_num_threads() - 1)
    others = [pool.submit(loop, edges[i], edges[i + 1], *args) for i in range(1, parts)]
    return [loop(0, edges[1], *args), *(other.result() for other in others)]


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(size, 1), thread_name_prefix="opalg")


if hasattr(os, "register_at_fork"):  # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
