"""The one loop that runs every solver."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from copy import copy as shallow_copy
from typing import Any

import array_api_compat
import numpy as np

from opalg import _progress
from opalg._arrays import Array, copy, namespace
from opalg.functionals import Functional
from opalg.operators import LinearOperator
from opalg.solvers.base import ConvergenceWarning, Solution, Solver, State
from opalg.solvers.choice import choose
from opalg.solvers.problem import Problem
from opalg.solvers.settling import Settling
from opalg.solvers.stopping import DEFAULT_TOL as DEFAULT_TOL
from opalg.solvers.stopping import Monitor

DEFAULT_MAX_ITER = 5000


def solve(
    objective: Functional,
    solver: Solver | None = None,
    *,
    x0: Array | None = None,
    dtype: Any = None,
    max_iter: int | None = None,
    tol: float = DEFAULT_TOL,
    callback: Callable[[State], bool | None] | None = None,
    progress: bool = False,
    resume: Solution | None = None,
    watch: LinearOperator | None = None,
) -> Solution:
    """Minimize an objective.

    Parameters
    ----------
    objective : Functional
        A sum of terms ``weight * f @ A``.
    solver : Solver, optional
        By default it is chosen from the objective's structure; :func:`explain` tells how.
    x0 : array, optional
        The start. It also sets the unknown's precision, array library and device, which
        otherwise follow the data. For :func:`unknowns` it may be a dict from some of them to their
        starts; the others start at zero.
    dtype : optional
        The unknown's dtype. A real one asks for a real solution to complex data.
    max_iter : int, optional
        The most iterations to run. Reaching the default, 5000, gives a warning.
    tol : float
        The run stops when the objective's estimated relative distance from its minimum is below
        ``tol``, and a duality gap or the residuals confirm that. With the default, the true
        distance is below 1e-3. ``tol=0`` runs exactly ``max_iter`` iterations.
    callback : callable, optional
        Called with a :class:`State` after each iteration; returning ``True`` stops the run.
    progress : bool
        Whether to show a progress bar.
    resume : Solution, optional
        An earlier result to go on from, also if the weights have changed since.
    watch : LinearOperator, optional
        For an objective that is not convex. Such a run stops when the iterate has moved by less
        than ``10 * tol`` of itself over the last third of the run; with ``watch``, only
        ``watch @ x`` has to settle.

    Returns
    -------
    Solution
        The minimizer ``x``, whether the run ``converged``, and the ``reason``.

    Raises
    ------
    FloatingPointError
        If an iterate is not finite.

    Warns
    -----
    ConvergenceWarning
        If the run reaches the default ``max_iter`` or stalls, or the constraints conflict.

    See Also
    --------
    explain, Solution, ADMM, choose_weight

    Examples
    --------
    >>> y = np.array([0.0, 0.2, 4.0, 4.2])
    >>> solve(SquaredL2(y) + MixedNorm() @ Gradient(y.shape), tol=1e-8).x.round(3)
    array([0.6, 0.6, 3.6, 3.6])
    """
    limit = _checked_limit(max_iter, tol)
    if resume is not None and not isinstance(resume, Solution):
        raise TypeError(
            f"resume takes a Solution, not {type(resume).__name__}; pass an array as x0"
        )
    if resume is not None and x0 is not None:
        raise ValueError("x0 and resume both say where to start; pass only one of them")
    if isinstance(x0, dict):
        x0 = sum(unknown.H(part) for unknown, part in x0.items()) if x0 else None
    start = x0 if resume is None else resume.x
    given = Problem(objective, start, dtype)
    solver, _, scaled = choose(given, solver)
    problem = scaled.outer

    x = solver.start(scaled.inner) if start is None else scaled.to_inner(problem.cast(start))
    x = _finite(scaled.inner.cast(x), 0, solver)
    result, iteration, verdict, stopped = problem.feasible(scaled.to_outer(x)), 0, None, False
    run = scaled, tol, result, resume
    monitor = Monitor(*run) if given.is_convex else Settling(*run, watch=watch)
    del run
    memory = {}
    if (
        resume
        and type(resume.solver) is type(solver)
        and np.array_equal(resume._scales, scaled.scales)
    ):
        memory = _copied(resume._memory, problem) | {"same_objective": monitor.continues}

    iterates = solver.iterate(scaled.inner, x, memory)
    with (
        _progress_bar(progress, limit, tol) as advance,
        _closing(iterates, scaled.inner),
    ):
        while iteration < limit and not (verdict or stopped):
            result, previous = None, x
            x = next(iterates, None)
            x, ended = previous if x is None else x, x is None and tol > 0
            iteration += 1
            due = iteration >= monitor.next_check or iteration == limit or ended
            if due or callback:
                result = scaled.to_outer(_finite(x, iteration, solver))
                if due:
                    monitor.probe(result, ended=ended)
                result = problem.feasible(result)
            if callback:
                stopped = bool(callback(State(copy(scaled.to_given(result)), iteration, given)))
            if due or stopped:
                settled = memory.get("settled", True)
                verdict = monitor.check(result, iteration, settled=settled, ended=ended)
            advance(monitor.history["gap"][-1])

    if verdict and not verdict.converged:
        warnings.warn(
            f"{solver} did not converge: {verdict.reason}", ConvergenceWarning, stacklevel=2
        )
    elif not (verdict or stopped) and max_iter is None and tol > 0:
        doubt = monitor.doubt or f"estimated relative gap {monitor.history['gap'][-1]:.1g}"
        warnings.warn(
            f"{solver} did not converge in {limit} iterations ({doubt}); go on with resume=, or "
            "raise max_iter or tol",
            ConvergenceWarning,
            stacklevel=2,
        )
    reached = "; ".join(filter(None, [f"max_iter = {limit} was reached", monitor.doubt]))
    converged, reason = verdict or (False, "the callback stopped the run" if stopped else reached)
    record = monitor.history, solver, memory, monitor.age, scaled.scales
    return Solution(scaled.to_given(result), converged, reason, iteration, *record)


def explain(objective: Functional, solver: Solver | None = None, *, x0: Array | None = None) -> str:
    """How :func:`solve` would treat an objective: the solver, the splitting and the linear step.

    Parameters
    ----------
    objective, solver, x0
        As for :func:`solve`.

    Returns
    -------
    str
        A few lines to print.

    See Also
    --------
    solve, Solution, State

    Examples
    --------
    >>> print(explain(PoissonKL(np.ones(8)) + 0.1 * MixedNorm() @ Gradient(8)))
    ADMM, because its linear step is exact
      unknown: shape (8,), float64
      split: PoissonKL, by its prox
      split: 0.1 * MixedNorm(2, 1) @ Gradient, by its prox
      linear step: exact, one division in the cosine basis (DCT)
    """
    problem = Problem(objective, x0)
    solver, why, scaled = choose(problem, solver)
    unknown = f"unknown: shape {problem.shape}, {problem.zeros().dtype}"
    unknown += ", solved in double precision" * (scaled.outer is not problem)
    unknown += ", with rows and columns rescaled" * (scaled.scales is not None)
    return "\n  ".join([f"{type(solver).__name__}, {why}", unknown, *solver.describe(scaled.inner)])


def _checked_limit(max_iter: int | None, tol: float) -> int:
    if not isinstance(tol, numbers.Real) or not 0 <= tol < math.inf:
        raise ValueError(f"tol must be zero or a positive number, got {tol!r}")
    if max_iter is None:
        return DEFAULT_MAX_ITER
    if not isinstance(max_iter, numbers.Integral) or max_iter < 0:
        raise ValueError(f"max_iter must be a non-negative integer, got {max_iter!r}")
    return int(max_iter)


def _finite(x: Array, iteration: int, solver: Solver) -> Array:
    xp = namespace(x)
    if not bool(xp.all(xp.isfinite(x))):
        raise FloatingPointError(
            f"{solver} reached NaN or infinite values by iteration {iteration}; check your own "
            "operators with dottest, your own functionals' prox and gradient, and the data's scale"
        )
    return x


def _copied(item: Any, problem: Problem) -> Any:
    """A solver's memory, with its arrays copied so that the earlier solution stays as it is."""
    if isinstance(item, dict):
        return {key: _copied(value, problem) for key, value in item.items()}
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        twin = shallow_copy(item)
        twin.__dict__.update(_copied(vars(item), problem))
        return twin
    if isinstance(item, list):
        return [_copied(value, problem) for value in item]
    return problem.converted(item) if array_api_compat.is_array_api_obj(item) else item


@contextlib.contextmanager
def _closing(iterates: Iterator[Array], problem: Problem) -> Iterator[None]:
    """Let the solver save its state, and free its arrays."""
    try:
        yield
    finally:
        getattr(iterates, "close", lambda: None)()
        problem.release()


@contextlib.contextmanager
def _progress_bar(shown: bool, limit: int, tol: float) -> Iterator[Callable[[float], None]]:
    if not shown:
        yield lambda gap: None
        return
    with _progress.bar("solving", limit, "iterations", shown=True) as bar:

        def advance(gap: float) -> None:
            total = None
            if tol and math.isfinite(gap):  # The gap falls about like 1/k².
                total = min(bar.n * math.sqrt(gap / tol), limit)
                bar.set_postfix_str(f"gap {gap:.0e}", refresh=False)
            _progress.advance(bar, total)

        yield advance
