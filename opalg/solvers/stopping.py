"""When to stop: an estimate of the distance from the objective's minimum.

A small step between two iterates proves nothing, since a slow run takes small steps too. The
estimate looks at the last third of the whole run. If the gap falls like 1/k² or faster, what the
objective moved in that time is more than what is left. A slower descent is extrapolated.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from opalg._arrays import Array, epsilon, like
from opalg._blas import multiply, update
from opalg.solvers.base import Solution
from opalg.solvers.problem import Problem

_WINDOW, _LONG_WINDOW = 2 / 3, 0.55
_FIRST_CHECK = 4
_CHECK_SPACING = 1.145  # Three checks to a window.
_LEAST_ORDER = 0.01  # A descent that does not slow down is taken to go like this power of 1/k.

History = dict[str, list[Any]]


class Monitor:
    """Evaluates the objective at a thinning sequence of iterations, and judges the record."""

    def __init__(self, problem: Problem, tol: float, x: Array, earlier: Solution | None) -> None:
        self.problem, self.tol = problem, tol
        value = problem.assess(x)[0]
        self.history: History = {"iteration": [0], "objective": [value], "gap": [math.inf]}
        self.next_check, self._offset = _FIRST_CHECK, 0
        self._probed, self._noise = math.inf, 0.0
        # The longest run that led to this one's start, on another objective.
        self.age, self.continues = 0, False
        if earlier is not None:
            record: History = earlier.history
            self.age = earlier._age
            self.continues = math.isclose(record["objective"][-1], value, rel_tol=1e-12)
            if self.continues:
                self.history = {name: list(column) for name, column in record.items()}
                self._offset = record["iteration"][-1]
            else:
                self.age = max(self.age, record["iteration"][-1])

    def check(self, x: Array, iteration: int) -> str | None:
        """Record a feasible iterate; return the reason to stop, if the run has converged."""
        value, distance = self.problem.assess(x)
        count, spacing = self._offset + iteration, _CHECK_SPACING if self.tol else 4
        self.next_check = iteration + max(_FIRST_CHECK, math.ceil((spacing - 1) * count))
        counts, values, gaps = self.history.values()
        counts.append(count)
        values.append(value)
        if math.isfinite(self._probed - value):
            self._noise = abs(self._probed - value)
        self._probed = math.inf

        first = _window_start(counts, _WINDOW)
        if any(a < b for a, b in itertools.pairwise(values[first:])):  # A turn looks like a rest.
            first = max(_window_start(counts, _LONG_WINDOW), min(first, 1))
        window = values[first:] if first > 0 else [math.inf]
        moved = gap = math.inf
        if all(map(math.isfinite, window)):
            moved = max(window) - min(window)
            # What was slow in an earlier run still is, behind a quick transient.
            gap = max(moved * (1 + self.age / count), _remainder(counts[first:], window))
        gaps.append(gap / abs(value) if value and gap < math.inf else gap)
        feasible = distance <= max(0.1 * self.tol, 10 * epsilon(x))
        if not (self.tol and gap < math.inf and feasible):
            return None
        if gap <= self.tol * abs(value):
            return f"the objective is within about {self.tol:g} of its minimum"

        # A minimum at zero has no relative neighborhood; there the objective never stops halving.
        decrease = next(v for v in values if math.isfinite(v)) - value
        if count >= 200 and abs(value) <= 4 * moved <= 1e-2 * self.tol * decrease:
            return "the objective is near zero, compared with its decrease from the start"
        if moved <= self._noise or max(map(abs, window)) <= 4 * self._noise:
            return "the objective changes only by rounding errors"
        return None

    def probe(self, x: Array) -> None:
        """Before every eighth check, note the objective with the last bits of ``x`` changed.

        This takes the solver's own iterate, so that its feasible copy need not exist yet.
        """
        if self.tol and len(self.history["objective"]) % 8 == 7:
            self._probed = self.problem.assess(self.problem.feasible(_shaken(x)))[0]


def _shaken(x: Array) -> Array:
    signs = like(np.random.default_rng(0).integers(-1, 2, x.shape, dtype=np.int8), x)
    return update(multiply(signs, 0.0, signs, x, 2 * epsilon(x)), 1.0, x)


def _window_start(counts: Sequence[int], share: float) -> int:
    """The index of the last check within this share of the run, and not among the last three."""
    return min(bisect.bisect_right(counts, share * counts[-1]) - 1, len(counts) - 4)


def _remainder(counts: Sequence[int], values: Sequence[float]) -> float:
    """What a steady descent has yet to lose, if it goes on like a power of 1/k."""
    times = np.log(counts)
    slopes = -np.diff(values) / np.diff(times)
    if slopes.min() <= 0:
        return 0.0
    order = 2 * math.log(slopes[0] / slopes[-1]) / (times[-2:].sum() - times[:2].sum())
    return float(slopes[-1] / max(order, _LEAST_ORDER))
