"""The choice of a solver from an objective's structure."""

from __future__ import annotations

import numpy as np

from opalg._immutable import overrides
from opalg.operators import Fit
from opalg.solvers.admm import ADMM
from opalg.solvers.base import Solver
from opalg.solvers.conjugate_gradient import ConjugateGradient
from opalg.solvers.factorized import factorizable
from opalg.solvers.fista import FISTA
from opalg.solvers.lbfgs import LBFGS
from opalg.solvers.primal_dual import PrimalDual
from opalg.solvers.problem import Problem
from opalg.solvers.scaling import Scaled, scaled
from opalg.solvers.spectra import diagonalize


def choose(problem: Problem, solver: Solver | None) -> tuple[Solver, str, Scaled]:
    """The solver to run, why, and its form of the problem; an error names what that lacks."""
    if not isinstance(solver, Solver | None):
        raise TypeError(f"solver must be a Solver object, such as ADMM(); got {solver!r}")
    # A user's own iteration expects the problem as it was written.
    allowed = solver is None or (
        solver._allows_scaling() and not {"iterate", "start"} & overrides(solver)
    )
    form = scaled(problem) if allowed else Scaled(problem, problem, problem)
    solver, why = (solver, "as requested") if solver else _automatic(form.inner)
    if obstacle := solver.obstacle(problem):
        raise ValueError(f"{type(solver).__name__} does not apply: {obstacle}")
    if form.inner is not form.outer and solver.obstacle(form.inner):
        form = Scaled(problem, form.outer, form.outer)  # Scaling has cost a term its prox.
    return solver, why, form


def _automatic(problem: Problem) -> tuple[Solver, str]:
    """The solver that is quickest on problems of this structure.

    Richardson-Lucy and forward-backward-forward never are, so they run only on request.
    """
    if not problem.is_convex and LBFGS().obstacle(problem) is None:
        return LBFGS(), "because the objective is smooth, and not convex"
    if not problem.is_convex and problem.has_value and FISTA().obstacle(problem) is None:
        return FISTA(), "because it never raises an objective that is not convex"
    if not problem.is_convex:
        return ADMM(relaxation=1.0), "because a term that is not convex needs a split of its own"
    if problem.layout and not factorizable(problem):
        return ADMM(), "because its linear step couples the unknowns"
    quadratic = ConjugateGradient().obstacle(problem) is None
    if quadratic and diagonalize(problem, absorb=False).fit == Fit.EXACT:
        return ConjugateGradient(), "because every term is quadratic"
    system = diagonalize(problem, absorb=True)
    if system.fit == Fit.EXACT and not factorizable(problem):
        return ADMM(), "because its linear step is exact"
    if quadratic:
        return ConjugateGradient(), "because every term is quadratic"
    if factorizable(problem):
        return ADMM(), "because its linear step can be factorized"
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
