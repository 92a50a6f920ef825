"""When to stop: an estimate of the distance from the objective's minimum.

A small step between two iterates proves nothing, since a slow run takes small steps too. The
estimate looks at the last third of the whole run. If the gap falls like 1/k² or faster, what the
objective moved in that time is more than what is left.
"""

from __future__ import annotations

import bisect
import math

import numpy as np

from opalg._arrays import Array, epsilon, like
from opalg.solvers.problem import Problem

_WINDOW = 2 / 3
_FIRST_CHECK = 4
_CHECK_SPACING = 1.145  # Three checks to a window.


class Monitor:
    """Evaluates the objective at a thinning sequence of iterations, and judges the record."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.history: dict[str, list[float]] = {"iteration": [], "objective": [], "gap": []}
        self.next_check = _FIRST_CHECK
        self._noise = 0.0

    def check(self, x: Array, iteration: int) -> str | None:
        """Record a feasible iterate; return the reason to stop, if the run has converged."""
        value, distance = self.problem.assess(x)
        spacing = _CHECK_SPACING if self.tol else 2
        self.next_check = max(iteration + _FIRST_CHECK, math.ceil(spacing * iteration))
        iterations, values, gaps = self.history.values()
        iterations.append(iteration)
        values.append(value)

        first = bisect.bisect_right(iterations, _WINDOW * iteration) - 1
        window = values[min(first, len(values) - 3) :] if len(values) > 3 else [math.inf]
        gap = max(window) - min(window) if all(map(math.isfinite, window)) else math.inf
        gaps.append(gap / abs(value) if value and gap < math.inf else gap)
        if not self.tol or gap == math.inf or distance > max(0.1 * self.tol, 10 * epsilon(x)):
            return None
        if gap <= self.tol * abs(value):
            return f"the objective is within about {self.tol:g} of its minimum"

        # A minimum at zero has no relative neighborhood; there the objective never stops halving.
        decrease = next(v for v in values if math.isfinite(v)) - value
        if iteration >= 200 and abs(value) <= 4 * gap <= 1e-2 * self.tol * decrease:
            return "the objective is near zero, compared with its decrease from the start"
        if len(values) % 8 == 4:
            self._noise = self._rounding_noise(x, value)
        if gap <= self._noise:
            return "the objective changes only by rounding errors"
        return None

    def _rounding_noise(self, x: Array, value: float) -> float:
        """By how much the objective moves when the last bits of ``x`` change."""
        signs = np.random.default_rng(0).integers(-1, 2, x.shape, dtype=np.int8)
        shaken = self.problem.feasible(x + x * like(signs, x) * (2 * epsilon(x)))
        change = abs(self.problem.assess(shaken)[0] - value)
        return change if math.isfinite(change) else 0.0
