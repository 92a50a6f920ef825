"""opalg's entry: the objective as a user would write it, and no settings."""

from __future__ import annotations

import numpy as np

from benchmarks.races.problems import Task
from opalg import (
    Convolution,
    Functional,
    Gradient,
    Indicator,
    MixedNorm,
    NonNegative,
    PoissonKL,
    Select,
    SquaredL2,
    solve,
)


def objective(task: Task) -> Functional:
    y = task.y
    prior = task.weight * MixedNorm(2, 1) @ Gradient(y.shape, boundary="periodic")
    if task.mask is not None:
        return SquaredL2(y[task.mask]) @ Select(task.mask) + prior
    K = Convolution(y.shape, task.psf)
    if task.poisson:
        return PoissonKL(y) @ K + prior + Indicator(NonNegative())
    return SquaredL2(y) @ K + prior


def default(task: Task, iterations: int, watch=None) -> np.ndarray:
    callback = watch and (lambda state: watch(state.x))
    return solve(objective(task), max_iter=iterations, tol=0, callback=callback).x
