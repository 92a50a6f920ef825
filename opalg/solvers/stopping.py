"""When to stop: the objective's history must look settled, and then the evidence must agree.

A small step between two iterates proves nothing, since a slow run takes small steps too. The
history's estimate looks at the last part of the whole run. If the gap falls like 1/k² or faster,
what the objective moved in that time is more than what is left. A slower descent is extrapolated.

A run that is stuck looks settled too. So the solver's multipliers must confirm the estimate, by
:mod:`~opalg.solvers.evidence`.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from opalg._arrays import Array, epsilon, like
from opalg._blas import multiply, update
from opalg.solvers.base import Solution
from opalg.solvers.evidence import Evidence, Gap, has_even_scales
from opalg.solvers.scaling import Scaled

DEFAULT_TOL = 3e-4
_PROMISE = 1e-3  # The true gap under the default tolerance.
# If the gap falls like 1/k², the last third of a run gains 1.25 times what is left.
WINDOW = 2 / 3
_CHECK_SPACING = WINDOW ** (-1 / 3)  # Three checks to a window.
_FIRST_CHECK, _LONG_RUN = 4, 200
_LEAST_ORDER = 0.01  # A descent that does not slow down is taken to go like this power of 1/k.

History = dict[str, list[Any]]


class Verdict(NamedTuple):
    """Why a run ends."""

    converged: bool
    reason: str


class Monitor:
    """Evaluates the objective at a thinning sequence of iterations, and judges the record."""

    def __init__(self, scaled: Scaled, tol: float, x: Array, earlier: Solution | None) -> None:
        self.scaled, self.problem, self.tol = scaled, scaled.outer, tol
        self.doubt = ""  # What the evidence had against the last history that looked settled.
        problem = self.problem
        value = problem.assess(x)[0]
        self.history: History = {"iteration": [0], "objective": [value], "gap": [math.inf]}
        self.next_check, self._offset = _FIRST_CHECK, 0
        self._probed, self._noise, self._way = math.inf, 0.0, 1
        self._shake = 0.0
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

    def check(self, x: Array, iteration: int, *, settled: bool, ended: bool) -> Verdict | None:
        """Record a feasible iterate, and judge the run. It has ``ended`` if the solver returned."""
        value, distance = self.problem.assess(x)
        moved, gap = self._record(value, iteration)
        self.doubt = ""
        if not self.tol:
            return None
        if distance > max(0.1 * self.tol, 10 * epsilon(x)) and not ended:
            return self._conflict(x)
        if ended or (settled and gap < math.inf):
            at_rounding = ended or moved <= self._noise
            if verdict := self._near_zero(value, moved, ended):
                return verdict
            if at_rounding or gap <= self.tol * abs(value):
                return self._confirmed(x, value, at_rounding, ended)
        return None

    def _record(self, value: float, iteration: int) -> tuple[float, float]:
        """How far the objective moved lately, and the history's estimate of the gap."""
        count, spacing = self._offset + iteration, _CHECK_SPACING if self.tol else 4
        self.next_check = iteration + max(_FIRST_CHECK, math.ceil((spacing - 1) * count))
        counts, values, gaps = self.history.values()
        counts.append(count)
        values.append(value)
        if math.isfinite(self._probed - value):
            # A shake may land as high as it started. The one before went the other way.
            shake, before = abs(self._probed - value), self._shake
            self._noise, self._shake = max(shake, before * (value == values[-2])), shake
        self._probed = math.inf

        first = window_start(counts, WINDOW)
        if any(a < b for a, b in itertools.pairwise(values[first:])):  # A turn looks like a rest.
            first = max(window_start(counts, WINDOW**1.5), min(first, 1))
        window = values[first:] if first > 0 else [math.inf]
        moved = gap = math.inf
        if all(map(math.isfinite, window)):
            moved = max(window) - min(window)
            # What was slow in an earlier run still is, behind a quick transient.
            gap = max(moved * (1 + self.age / count), _remainder(counts[first:], window))
        gaps.append(gap / abs(value) if value and gap < math.inf else gap)
        return moved, gap

    def _near_zero(self, value: float, moved: float, ended: bool) -> Verdict | None:
        """A minimum at zero has no relative neighborhood: the objective never stops halving."""
        counts, values, _ = self.history.values()
        if max(abs(value), 0 if ended else moved) <= 4 * self._noise:
            return Verdict(True, "the objective is zero, to rounding")
        start, *later = [*filter(math.isfinite, values), value]
        is_even = ended or has_even_scales(self.problem)
        if later and not is_even:  # The first steps may have removed one outsized part alone.
            start = min(start, later[0] / math.sqrt(self.tol))
        if ended or (is_even and moved <= self._noise):
            share = epsilon(self.problem.zeros())
        else:
            halving = counts[-1] >= _LONG_RUN and abs(value) <= 4 * moved
            share = halving * (_PROMISE * self.tol / DEFAULT_TOL) ** 2
        if share and abs(value) <= share * (start - value):
            return Verdict(True, "the objective is estimated to be near zero, beside its decrease")
        return None

    def _confirmed(self, x: Array, value: float, at_rounding: bool, ended: bool) -> Verdict | None:
        """The verdict on a history that looks settled."""
        claim = f"the objective is within about {self.tol:g} of its minimum"
        if at_rounding:
            claim = "the objective changes only by rounding errors"
        if (evidence := self._evidence()) is None:
            return Verdict(True, f"{claim}; that is an estimate from its history alone")
        gap: Gap = evidence.gap(self.scaled.to_inner(x), value)
        # Evidence is of first order in the iterate's error, where the true gap is of second.
        ratio = self.tol / DEFAULT_TOL
        limit = _PROMISE * max(ratio, math.sqrt(ratio), at_rounding)
        unit = abs(value) or 1.0
        size, found = gap.bound, f"the duality gap is {gap.bound / unit:.1g}"
        if size > limit * abs(value) and (at_rounding or not gap.is_tight) and gap.estimate < size:
            size, found = (
                gap.estimate,
                f"the primal and dual residuals amount to {gap.estimate / unit:.1g}",
            )
        if size <= limit * abs(value):
            if (lost := self.scaled.rounding_cost(x, value) / unit) > _PROMISE / 2:
                return Verdict(
                    False, f"single precision costs {lost:.1g} of the objective; use double"
                )
            return Verdict(True, f"{claim}, and {found}")
        self.history["gap"][-1] = size / unit
        self.doubt = f"the objective has stalled, but {found}"
        if at_rounding and epsilon(x) > 1e-10:
            self.doubt += "; double precision may get further"
        return Verdict(False, self.doubt) if ended or size <= 4 * self._noise else None

    def _evidence(self, *, with_constraints: bool = False) -> Evidence | None:
        problem = self.scaled.inner
        for witness in problem._witness:
            witness(evidence := Evidence(problem, with_constraints=with_constraints))
            return evidence
        return None

    def _conflict(self, x: Array) -> Verdict | None:
        """The verdict on an iterate that misses a constraint."""
        self.history["gap"][-1] = math.inf
        self.doubt = "the constraints do not hold yet, and may conflict"
        if not self.problem.conflicts(x):
            if len(self.history["gap"]) % 4:
                return None
            evidence = self._evidence(with_constraints=True)
            if not (evidence and evidence.shows_conflict(self.scaled.to_inner(x))):
                return None
        names = " and ".join(str(term) for term in self.problem.terms if term.f.is_constraint)
        return Verdict(False, f"the problem is infeasible: {names} cannot hold together")

    def probe(self, x: Array, *, ended: bool) -> None:
        """Before every eighth check and a last one, note the objective at a shaken ``x``.

        This takes the solver's own iterate, so that its feasible copy need not exist yet.
        """
        if self.tol and (ended or len(self.history["objective"]) % 8 == 7):
            self._way = -self._way
            self._probed = self.problem.assess(self.problem.feasible(_shaken(x, self._way)))[0]


def _shaken(x: Array, way: int) -> Array:
    signs = like(2 * np.random.default_rng(0).integers(0, 2, x.shape, dtype=np.int8) - 1, x)
    return update(multiply(signs, 0.0, signs, x, 8 * way * epsilon(x)), 1.0, x)


def window_start(counts: Sequence[int], share: float) -> int:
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
