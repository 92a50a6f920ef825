"""The matrices of a problem whose operators have no spectrum to go by."""

from __future__ import annotations

from typing import Any

import numpy as np

from opalg._arrays import is_numpy, to_numpy
from opalg.operators import Fit
from opalg.solvers.problem import PlacedTerm, Problem
from opalg.solvers.spectra import diagonalize

# An operator on so few unknowns is written out column by column, at the cost of a short run.
_FEW_COLUMNS, _FEW_ENTRIES = 256, 2**20
# One penalty or step cannot suit the entries of a quadratic whose weights are so far apart.
_UNEVEN = 1e3


def matrices(problem: Problem) -> list[Any] | None:
    """Each term's matrix in double precision, if all are at hand and serve better than spectra."""
    return problem._cached("matrices", lambda: _matrices(problem))


def _matrices(problem: Problem) -> list[Any] | None:
    if not (problem.is_convex and is_numpy(problem.zeros())) or not _lacks_spectra(problem):
        return None
    found = []
    for term in problem.terms:
        M, (rows, columns) = term.A.as_matrix(), term.A.shape
        if M is None and columns <= _FEW_COLUMNS and rows * columns <= _FEW_ENTRIES:
            M = term.A.todense()
        if M is None:
            return None
        found.append(M.astype(np.result_type(M.dtype, float), copy=False))
    return found


def _lacks_spectra(problem: Problem) -> bool:
    if any(len(shape) > 1 for shape in problem.layout or ()):  # Those are images.
        return problem.shape[0] <= _FEW_COLUMNS
    system = diagonalize(problem, absorb=True)
    # On a line, differences are banded and the ends weigh much. An image is better off with CG.
    if len(problem.shape) == 1 and system.fit != Fit.EXACT:
        return True
    for term, spectrum in zip(problem.terms, system.spectra, strict=True):
        is_opaque = spectrum.fit != Fit.EXACT and np.ndim(spectrum.values) == 0
        if is_uneven(term) or (is_opaque and (term.is_data or term.A.as_matrix() is not None)):
            return True
    return False


def is_uneven(term: PlacedTerm) -> bool:
    """Whether the term is a quadratic whose weights lie far apart."""
    if (weights := term.f.quadratic_weights()) is None or not np.ndim(weights):
        return False
    weights = to_numpy(weights)
    return bool(weights.max() > _UNEVEN * weights.min(where=weights > 0, initial=np.inf))


def row_weights(term: PlacedTerm) -> np.ndarray:
    """The second derivative of a quadratic ``f`` for each row of the matrix."""
    weights = to_numpy(term.f.quadratic_weights()).astype(float)
    return np.broadcast_to(weights, term.A.out_shape).ravel()
