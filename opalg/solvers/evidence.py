r"""How far from the minimum an iterate can be, judged from a subgradient of each term.

A subgradient :math:`\lambda_i` at a point :math:`z_i` gives a plane below its term. The planes'
sum lies below the objective:

.. math:: F(x) \ge D + \langle r, x \rangle, \qquad
    D = \sum_i f_i(z_i) - \langle \lambda_i, z_i \rangle = -\sum_i f_i^*(\lambda_i), \qquad
    r = \sum_i A_i^H \lambda_i

At a minimum the planes touch the terms, and the forces in :math:`r` cancel. The primal residual
is how far the sum lies below :math:`F` at the iterate, and :math:`r` is the dual residual. A norm
or a quadratic directly on the unknown can take up :math:`r`, which gives a duality gap: a proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from opalg._arrays import (
    Array,
    abs2,
    as_array,
    copy,
    detached,
    divide,
    like,
    namespace,
    scalar,
    total,
    zeros,
)
from opalg._blas import dot, norm, update
from opalg.functionals import Functional
from opalg.operators import Fit, Identity
from opalg.solvers.matrices import is_uneven, matrices
from opalg.solvers.problem import PlacedTerm, Problem, joined
from opalg.solvers.spectra import diagonalize

_PROBES = 8
# Once the objective has stalled, the minimizer is taken to lie within this share of each entry.
_REACH = 0.05
# Constraints conflict if no point so many times as large as the iterate can meet them.
_FAR = 1e4


class Gap(NamedTuple):
    """The objective's distance from its minimum."""

    bound: float  # The duality gap; infinite if the terms give none.
    estimate: float  # From the residuals.
    is_tight: bool  # Whether the bound should be as small as the estimate, given time.


def has_even_scales(problem: Problem) -> bool:
    """Whether the data terms treat all entries alike, as filters and their samples do."""
    if problem.layout and matrices(problem) is None:
        return not any(map(is_uneven, problem.terms)) and any(t.is_data for t in problem.terms)
    _, terms, spectra = system = diagonalize(problem, absorb=True)
    is_filter = system.basis.name != "pixel"
    return all(
        not is_uneven(term) and (is_filter if np.ndim(s.values) else s.fit == Fit.EXACT)
        for term, s in zip(terms, spectra, strict=True)
        if term.is_data
    ) and any(term.is_data for term in terms)


class Evidence:
    """The sum of the planes that a solver adds, one for each term."""

    def __init__(self, problem: Problem, *, with_constraints: bool = False) -> None:
        self.problem, self.is_even = problem, has_even_scales(problem)
        self.offset, self.r = 0.0, problem.zeros()
        self._forces: dict[bool, Array] = {True: 0.0, False: 0.0}  # Of the data, and of the rest.
        self._norm: tuple[PlacedTerm, Array, float] | None = None
        self._walls = Evidence(problem) if with_constraints else None

    def add(self, term: PlacedTerm, z: Array, u: Array, rho: float = 1.0) -> None:
        """Add the plane with slope ``rho * u`` at ``z``. The arrays are only read."""
        z, u = detached(z), detached(u)
        value = 0.0 if term.f.is_constraint else scalar(term.weight) * term.f(z)
        offset = value - rho * scalar(dot(u, z))
        self.offset += offset
        self.r = term.adjoint(u, self.r, rho)
        if term.is_data or not self.is_even:
            self._forces[term.is_data] = self._forces[term.is_data] + rho**2 * self._force(term, u)
        is_direct = not term.A.factorize() and u.dtype == self.r.dtype
        if is_direct and not self.is_even and _dual_norm(term.f):
            self._norm = term, rho * u, offset
        if self._walls and term.f.is_constraint:
            self._walls.add(term, z, u, rho)

    def add_smooth(self, terms: Sequence[PlacedTerm], x: Array) -> None:
        """Add the tangents at ``x`` of terms that have a gradient."""
        for term in terms:
            z = term.A(x)
            self.add(term, z, term.f.grad(z), scalar(term.weight))

    def add_direct(self, terms: Sequence[PlacedTerm], x: Array, step: float) -> None:
        """Add, last of all, the plane that best cancels r, for terms with one prox together."""
        if self._walls and len(terms) > 1 and not joined(terms).is_constraint:
            self._walls.add_direct([term for term in terms if term.f.is_constraint], x, step)
        if terms:
            first, identity = terms[0], Identity(self.problem.shape)
            alone = len(terms) == 1 and not first.A.factorize()
            is_data = any(term.is_data for term in terms)
            term = (
                first
                if alone
                else PlacedTerm(1.0, joined(terms), identity, first.real_unknown, is_data)
            )
            v = update(copy(detached(x)), 1.0, self.r, -step)
            z = term.f.prox(v, step * scalar(term.weight))
            self.add(term, z, v - z, 1 / step)

    def _force(self, term: PlacedTerm, u: Array) -> Array:
        """The square of what ``A.H @ u`` would be at each entry, if ``u`` had random signs."""
        if self.is_even:
            basis = diagonalize(self.problem, absorb=True).basis
            spectrum = term.A.gram_spectrum(basis)
            gain = np.mean(spectrum.values) if spectrum else 1.0
            return float(gain) * norm(u) ** 2 / term.A.shape[0]
        rng, sizes = np.random.default_rng(0), 0.0
        for _ in range(_PROBES):
            sizes += abs2(term.adjoint(like(rng.standard_normal(term.A.out_shape), u) * u, None))
        return sizes / _PROBES

    def gap(self, x: Array, value: float) -> Gap:
        """The gap at ``x``, where the objective has this value."""
        x, r = detached(x), detached(self.r)
        primal = abs(value - self.offset - scalar(dot(r, x)))
        bound = primal + self._descent(r)
        # Forces that cancel to a share s leave about the share s² of a quadratic to be gained.
        descent = self._imbalance(r) * abs(value)
        if self.is_even:  # A filter's imbalance lies mostly where the prior is stiff.
            estimate = primal + _REACH * descent
        else:  # A linear descent is not covered by that.
            estimate = primal + descent + _REACH * scalar(total(abs(r * x)))
        if (lower := self._bound_through_norm()) is None:
            return Gap(bound, estimate, is_tight=False)
        return Gap(min(abs(value - lower), bound), estimate, is_tight=True)

    def _imbalance(self, r: Array) -> float:
        """The mean square of r, in units of the forces that it is the sum of."""
        forces = self._forces[True]
        if self.is_even:
            size = norm(r) ** 2 / math.prod(r.shape)
            return size and (size / forces if forces else math.inf)
        xp, forces = namespace(r), forces + zeros(r.shape, abs2(r))
        forces = xp.where(forces > 0, forces, forces + self._forces[False])
        return scalar(xp.mean(divide(abs2(r), forces)))

    def _descent(self, r: Array) -> float:
        """The most that the slope r can gain against the quadratics directly on the unknown."""
        curvature: Array = 0.0
        for term in self.problem.terms:
            if not term.A.factorize() and (weights := term.f.quadratic_weights()) is not None:
                curvature = curvature + scalar(term.weight) * like(detached(as_array(weights)), r)
        if not scalar(namespace(r).min(curvature := like(curvature, r))) > 0:
            return math.inf
        return scalar(total(abs2(r) / curvature)) / 2

    def _bound_through_norm(self) -> float | None:
        """A lower bound on the minimum, if the multipliers can shrink until a norm cancels r."""
        if self._norm is None:
            return None
        term, multiplier, offset = self._norm
        size = scalar(_dual_norm(term.f)(self.r - multiplier)) / scalar(term.weight)
        theta, x = 1 / max(size, 1.0), self.r
        try:  # The conjugates are convex, so at θ λ they lie below the chord from 0 to λ.
            least = -math.fsum(
                scalar(t.weight) * t.f.conjugate(zeros(t.A.out_shape, x))
                for t in self.problem.terms
                if not (t.f.is_constraint or t.f._is_norm)
            )
        except TypeError:  # A term has no formula for its conjugate.
            return None
        return theta * (self.offset - offset) + (1 - theta) * least if least > -math.inf else None

    def shows_conflict(self, x: Array) -> bool:
        """Whether the constraints' planes leave no room anywhere near ``x`` (Farkas' lemma)."""
        walls = self._walls
        return bool(walls and walls.offset > _FAR * norm(walls.r) * norm(x))


def _dual_norm(f: Functional) -> Any:
    return getattr(f, "dual_norm", None) if f._is_norm else None
