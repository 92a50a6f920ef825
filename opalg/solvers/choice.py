"""The choice of a solver from an objective's structure."""

from __future__ import annotations

from opalg.solvers.admm import ADMM
from opalg.solvers.base import Solver
from opalg.solvers.conjugate_gradient import ConjugateGradient
from opalg.solvers.problem import Problem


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
    if ConjugateGradient().obstacle(problem) is None:
        return ConjugateGradient(), "because every term is quadratic"
    return ADMM(), "because it takes any sum of terms that have a prox or a gradient"
