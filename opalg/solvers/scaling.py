"""An equivalent problem in which the rows and columns of the matrices have like sizes.

One step size or penalty cannot suit entries of very different scale. So the solver works on the
unknown x / d, and a term that is a sum over the rows of its matrix has those rows scaled too. All
scales are powers of two, which change no digit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from opalg._arrays import Array, is_complex, like
from opalg.functionals import Functional
from opalg.functionals.rescaled import rescaled
from opalg.solvers.factorized import factorizable
from opalg.solvers.matrices import is_uneven, matrices, row_weights
from opalg.solvers.problem import PlacedTerm, Problem

_ALIKE = 4  # Sizes within this factor are left as they are.
_LEVELS = 16  # Each distinct scale costs one more prox.


class Scaled(NamedTuple):
    """The ``given`` problem, the same in the run's precision, and that as the solver sees it."""

    given: Problem
    outer: Problem
    inner: Problem
    scales: Any = None

    def to_inner(self, x: Array) -> Array:
        """The inner unknown, as a new array unless it is ``x``."""
        return x if self.scales is None else x / like(self.scales, x)

    def to_outer(self, x: Array) -> Array:
        """The user's unknown."""
        return x if self.scales is None else x * like(self.scales, x)

    def to_given(self, x: Array) -> Array:
        """A feasible point of the outer problem in the user's precision."""
        return x if self.outer is self.given else self.given.feasible(self.given.cast(x))

    def rounding_cost(self, x: Array, value: float) -> float:
        """By how much that raises the objective from ``value``."""
        if self.outer is self.given:
            return 0.0
        return self.outer.assess(self.outer.cast(self.to_given(x)))[0] - value


def scaled(given: Problem) -> Scaled:
    """The problem rescaled if its matrices need that, and then in double precision."""
    if (found := matrices(given)) is None:
        return Scaled(given, given, given)
    composed = {
        term: abs(M) ** 2
        for term, M in zip(given.terms, found, strict=True)
        if term.direct() is None or is_uneven(term)
    }
    zero = given.zeros()
    rows, columns = _equilibrated(composed, zero.size)
    is_even = columns is None and all(e is None for e in rows.values())
    outer = given
    # A Gram matrix squares the condition number, and uneven scales cancel digits.
    if zero.real.dtype != float and (factorizable(given) or not is_even):
        zero = zero.astype(complex if is_complex(zero) else float)
        outer = Problem(given.objective, zero, zero.dtype)
        outer._cached("matrices", lambda: found)
    if is_even:
        return Scaled(given, outer, outer)
    d = None if columns is None else columns.reshape(given.shape)
    first, *others = (_rescaled(term, rows.get(term), d) for term in given.terms)
    inner = Problem(sum(others, first), zero, zero.dtype)
    return Scaled(given, outer, inner, np.ones(given.shape) if d is None else d)


def _equilibrated(
    squares: dict[PlacedTerm, Any], n: int
) -> tuple[dict[PlacedTerm, np.ndarray | None], np.ndarray | None]:
    """Factors for the rows of each matrix and for the columns of all, from the squared entries."""
    rows: dict[PlacedTerm, Any] = {}
    columns = np.ones(n)
    for _ in range(3):  # A few of Sinkhorn's rounds bring the sizes within a small factor.
        sizes = np.zeros(n)
        for term, S in squares.items():
            if term.f.quadratic_weights() is not None:  # Its own weights say what a row is worth.
                rows[term] = row_weights(term)
            elif term.f.is_elementwise and term in rows:
                rows[term] = _inverse(S @ columns)
            else:
                rows[term] = np.ones(S.shape[0])
            part = rows[term] @ S
            sizes += part * _typical(_inverse(part * columns))
        columns = _inverse(sizes)
    return {t: _levels(np.where(e > 0, e, _typical(e))) for t, e in rows.items()}, _levels(columns)


def _typical(sizes: np.ndarray) -> float:
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _inverse(sizes: np.ndarray) -> np.ndarray:
    return 1 / np.where(sizes > 0, sizes, _typical(sizes))


def _levels(squares: np.ndarray) -> np.ndarray | None:
    """The square roots as a few powers of two around 1, or ``None`` if they are alike."""
    exponents = np.log2(squares / _typical(squares)) / 2
    if np.ptp(exponents) <= np.log2(_ALIKE):
        return None
    step = np.ceil(np.ptp(exponents) / _LEVELS)
    return np.asarray(2 ** (step * np.round(exponents / step)))


def _rescaled(term: PlacedTerm, rows: np.ndarray | None, d: np.ndarray | None) -> Functional:
    if (direct := term.direct()) is not None and direct.is_elementwise:
        whole = rescaled(direct, None, None, d)
    else:
        whole = rescaled(term.f, term.A, rows, d)
    weighted: Functional = term.weight * whole
    return weighted
