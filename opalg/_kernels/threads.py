"""A team of threads for loops that release the GIL.

Numba's own parallel back ends do not all survive forks and concurrent callers; plain threads do.
But waking one takes as long as a pass over a small image. So between loops a thread spins for a
moment, and *signals* let the threads take the GIL in turn, without ever sleeping on it. The signals
only save time: work and results travel through queues.
"""

from __future__ import annotations

import math
import operator
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

# Below this many array entries per thread, waking one costs more than it saves.
_GRAIN = 50_000
_NO_SIGNALS = np.zeros((0, 0), np.int64)

_chosen: int | None = None


def get_num_threads() -> int:
    """The number of threads that compiled loops and FFTs may use.

    It is what :func:`set_num_threads` set, else the environment variable
    ``OPALG_NUM_THREADS``, else the number of CPUs that this process may use, within any quota.

    Returns
    -------
    int
        The number of threads.

    See Also
    --------
    set_num_threads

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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, cpu_quota()))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The processors that a container or a cluster's job may keep busy; infinite for no limit."""
    quotas, groups = [math.inf], [Path()]
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.rpartition(":")[2].lstrip("/")) for line in lines]
    for group in {above for own in groups for above in (own, *own.parents)}:
        # Linux's control groups have two versions.
        for top, names in (("", ["max"]), ("cpu", ["cfs_quota_us", "cfs_period_us"])):
            with suppress(OSError, ValueError):
                files = (root / "sys/fs/cgroup" / top / group / f"cpu.{name}" for name in names)
                allowed, period = map(int, " ".join(file.read_text() for file in files).split())
                quotas += [math.ceil(allowed / period)] * (allowed > 0)
    return min(quotas)


def set_num_threads(count: int | None) -> None:
    """Set the number of threads for this process; ``None`` restores the default.

    Parameters
    ----------
    count : int or None
        The number of threads.

    See Also
    --------
    get_num_threads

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
    """Run a loop ``(start, stop, *args)`` on a share of ``range(count)`` in each thread."""
    parts = max(min(workers(work), count), 1)
    shares = [(count * i // parts, count * (i + 1) // parts, *args) for i in range(parts)]
    if parts > 1 and (team := _team()).lock.acquire(blocking=False):
        try:
            return team.run(loop, shares)
        finally:
            team.lock.release()
    # The same shares give the same rounding, also while the team works for another caller.
    return [loop(_NO_SIGNALS, 0, 0, *share) for share in shares]


class _Job:
    """One share of a loop. Whichever thread comes first does it."""

    def __init__(self, loop: Callable[..., Any], share: tuple[Any, ...]) -> None:
        self.unclaimed = [(loop, share)]
        self.outcome: SimpleQueue[Any] = SimpleQueue()

    def attempt(self, *signals: Any) -> None:
        try:
            loop, share = self.unclaimed.pop()
        except IndexError:
            return
        try:
            self.outcome.put(loop(*signals, *share))
        except Exception as error:
            self.outcome.put(error)

    def result(self) -> Any:
        self.attempt(_NO_SIGNALS, 0, 0)  # On a busy machine its thread may not have woken yet.
        if isinstance(outcome := self.outcome.get(), Exception):
            raise outcome
        return outcome


class _Team:
    """The threads that help whichever caller holds the lock."""

    def __init__(self) -> None:
        self.lock, self.ticket, self.signals = threading.Lock(), 0, _NO_SIGNALS
        self.inboxes: list[SimpleQueue[Any]] = []

    def run(self, loop: Callable[..., Any], shares: list[tuple[Any, ...]]) -> list[Any]:
        while len(self.inboxes) < len(shares) - 1:
            inbox: SimpleQueue[Any] = SimpleQueue()
            threading.Thread(target=_serve, args=(inbox,), name="opalg", daemon=True).start()
            # A row for each thread and one beyond, so long that no two share a cache line.
            self.signals = np.zeros((len(self.inboxes) + 3, 16), np.int64)
            self.inboxes.append(inbox)
        self.ticket += 1
        jobs = [_Job(loop, share) for share in shares[1:]]
        for part, job in enumerate(jobs, 1):
            self.inboxes[part - 1].put((job, self.signals, part, self.ticket))
        return [loop(self.signals, 0, self.ticket, *shares[0]), *(job.result() for job in jobs)]


def _serve(inbox: SimpleQueue[Any]) -> None:
    from opalg._kernels.jit import linger

    while True:
        job, signals, part, ticket = inbox.get()
        job.attempt(signals, part, ticket)
        linger(signals[part], ticket)


@cache
def _team() -> _Team:
    return _Team()


if hasattr(os, "register_at_fork"):  # A forked child inherits the team but not its threads.
    os.register_at_fork(after_in_child=_team.cache_clear)
