"""The rules of a race: count the iterations to a goal, tune them, and time exactly that many.

A program is a function ``(task, iterations, watch=None, **settings)`` that returns its last
iterate. It shows each iterate to ``watch``, and stops when that returns True.
"""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Sequence

import numpy as np

Settings = dict[str, float]

GAP = 1e-4
# These settings have a narrow range, so a sweep moves them by a small power of its factor.
_NARROW = {"alpha": 0.08, "product": 0.25}


def gaps_until_goal(
    run: Callable[..., np.ndarray], gap: Callable[[np.ndarray], float], limit: int = 1500
) -> list[float]:
    """The gap of each iterate, up to the first that is within ``GAP``."""
    gaps = []

    def watch(x: np.ndarray) -> bool:
        gaps.append(gap(x))
        return not gaps[-1] > GAP  # A run that diverged to NaN ends too.

    run(limit, watch)
    if not gaps[-1] <= GAP:
        raise RuntimeError(f"the gap is still {gaps[-1]:.1e} after {len(gaps)} iterations")
    return gaps


def sweep(
    run: Callable[..., np.ndarray],
    gap: Callable[[np.ndarray], float],
    settings: Settings,
    factors: Sequence[float] = (2, math.sqrt(2)),
) -> Settings:
    """Move one setting at a time by each factor, until no move reaches the goal sooner."""
    best = gaps_until_goal(lambda *args: run(*args, **settings), gap)
    tried = [settings]

    def improves(trial: Settings) -> bool:
        nonlocal best, settings
        if trial in tried:
            return False
        tried.append(trial)
        # The judge is slow, so it follows a run only if that is ahead at the best one's end.
        if not gap(run(len(best), **trial)) < best[-1]:
            return False
        best, settings = gaps_until_goal(lambda *args: run(*args, **trial), gap), trial
        return True

    def moved(name: str, factor: float) -> Settings:
        return settings | {name: float(f"{settings[name] * factor ** _NARROW.get(name, 1):.3g}")}

    for factor in factors:
        before = None
        while settings != before:
            before = settings
            for name in before:
                for change in (factor, 1 / factor):
                    while improves(moved(name, change)):
                        pass
    return settings


def seconds(run: Callable[[], object]) -> float:
    time.sleep(0.1)  # The threads of the program before may still work or spin.
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def median_seconds(runs: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The runs take turns, so that all meet the same noise from the machine."""
    times = [[seconds(run) for run in runs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]
