"""The choice of a solver from an objective's structure."""

from __future__ import annotations

import numpy as np

from opalg.operators import Fit
from opalg.solvers.admm import ADMM
from opalg.solvers.base import Solver
from opalg.solvers.conjugate_gradient import ConjugateGradient
from opalg.solvers.fista import FISTA
from opalg.solvers.primal_dual import PrimalDual
from opalg.solvers.problem import Problem
from opalg.solvers.spectra import diagonalize


def choose(problem: Problem, solver: Solver | None) -> tuple[Solver, str]:
    """The solver to run, and why; an error names what the problem lacks for it."""
    why = "as requested"
    if solver is None:
        solver, why = _automatic(problem)
    elif not isinstance(solver, Solver):
        raise TypeError(f"solver must be a Solver object, such as ADMM(); got {solver!r}")
    if obstacle := solver.obstacle(problem):
        raise ValueError(f"{type(solver).__name__} does not apply: {obstacle}")
    return solver, why


def _automatic(problem: Problem) -> tuple[Solver, str]:
    """The solver that is quickest on problems of this structure.

    Richardson-Lucy and forward-backward-forward never are, so they run only on request.
    """
    quadratic = ConjugateGradient().obstacle(problem) is None
    if quadratic and diagonalize(problem, absorb=False).fit == Fit.EXACT:
        return ConjugateGradient(), "because every term is quadratic"
    system = diagonalize(problem, absorb=True)
    if system.fit == Fit.EXACT:
        return ADMM(), "because its linear step is exact"
    if quadratic:
        return ConjugateGradient(), "because every term is quadratic"
    # With a data term of which nothing is known, the linear step takes many inner iterations.
    opaque = any(
        term.is_data and spectrum.fit == Fit.APPROXIMATE and np.ndim(spectrum.values) == 0
        for term, spectrum in zip(system.terms, system.spectra, strict=True)
    )
    if not opaque and any(np.ndim(spectrum.values) > 0 for spectrum in system.spectra):
        return ADMM(), "because the operators' spectra precondition its linear step"
    if FISTA().obstacle(problem) is None:
        return FISTA(), "because the composed terms are smooth, and ADMM would lack a spectrum"
    return PrimalDual(), "because it inverts nothing, and ADMM would lack a spectrum"
