"""When to stop: an estimate of the distance from the objective's minimum.

A small step between two iterates proves nothing, since a slow run takes small steps too. The
estimate looks at the last third of the whole run. If the gap falls like 1/k² or faster, what the
objective moved in that time is more than what is left.
"""

from __future__ import annotations

import bisect
import math
from typing import Any

import numpy as np

from opalg._arrays import Array, epsilon, like
from opalg._blas import multiply, update
from opalg.solvers.problem import Problem

_WINDOW = 2 / 3
_FIRST_CHECK = 4
_CHECK_SPACING = 1.145  # Three checks to a window.
_SLOWING = 0.8  # A descent that keeps this much of its speed is taken to go on for long.

History = dict[str, list[Any]]


class Monitor:
    """Evaluates the objective at a thinning sequence of iterations, and judges the record."""

    def __init__(self, problem: Problem, tol: float, x: Array, earlier: History | None) -> None:
        self.problem, self.tol = problem, tol
        value = problem.assess(x)[0]
        self.history: History = {"iteration": [0], "objective": [value], "gap": [math.inf]}
        self.next_check, self._offset, self._earliest, self._noise = _FIRST_CHECK, 0, 0, 0.0
        self.continues = earlier is not None and math.isclose(
            earlier["objective"][-1], value, rel_tol=1e-12
        )
        if earlier is not None and self.continues:
            self.history = {name: list(column) for name, column in earlier.items()}
            self._offset = earlier["iteration"][-1]
        elif earlier is not None:  # What was slow before still is, behind a quick transient.
            self._earliest = earlier["iteration"][-1] // 4

    def check(self, x: Array, iteration: int) -> str | None:
        """Record a feasible iterate; return the reason to stop, if the run has converged."""
        value, distance = self.problem.assess(x)
        count, spacing = self._offset + iteration, _CHECK_SPACING if self.tol else 4
        self.next_check = iteration + max(_FIRST_CHECK, math.ceil((spacing - 1) * count))
        counts, values, gaps = self.history.values()
        counts.append(count)
        values.append(value)

        first = min(bisect.bisect_right(counts, _WINDOW * count) - 1, len(values) - 3)
        window = values[first:] if first > 0 else [math.inf]
        gap = max(window) - min(window) if all(map(math.isfinite, window)) else math.inf
        gaps.append(gap / abs(value) if value and gap < math.inf else gap)
        feasible = distance <= max(0.1 * self.tol, 10 * epsilon(x))
        if not (self.tol and gap < math.inf and feasible and iteration >= self._earliest):
            return None
        rates = -np.diff(window) / np.diff(counts[first:])
        creeping = rates.min() > 0 and rates[-1] > _SLOWING * rates[0]
        if gap <= self.tol * abs(value) * (1e-3 if creeping else 1):
            return f"the objective is within about {self.tol:g} of its minimum"

        # A minimum at zero has no relative neighborhood; there the objective never stops halving.
        decrease = next(v for v in values if math.isfinite(v)) - value
        if count >= 200 and abs(value) <= 4 * gap <= 1e-2 * self.tol * decrease:
            return "the objective is near zero, compared with its decrease from the start"
        if len(values) % 8 == 0:
            self._noise = self._rounding_noise(x, value)
        if gap <= self._noise or max(map(abs, window)) <= 4 * self._noise:
            return "the objective changes only by rounding errors"
        return None

    def _rounding_noise(self, x: Array, value: float) -> float:
        """By how much the objective moves when the last bits of ``x`` change."""
        shaken = like(np.random.default_rng(0).integers(-1, 2, x.shape, dtype=np.int8), x)
        shaken = update(multiply(None, 0.0, shaken, x, 2 * epsilon(x)), 1.0, x)
        shaken = self.problem.feasible(shaken)
        change = abs(self.problem.assess(shaken)[0] - value)
        return change if math.isfinite(change) else 0.0
