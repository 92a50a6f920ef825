"""A fair clock for short runs, and the problem that most of them time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import numpy as np

from opalg import (
    ADMM,
    Convolution,
    Functional,
    Hessian,
    Indicator,
    NonNegative,
    PoissonKL,
    Problem,
    SchattenNorm,
)


def seconds(
    *runs: Callable[[], object], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> np.ndarray:
    """A row of times for each round. The runs alternate, so they meet the same noise."""

    def timed(run: Callable[[], object]) -> float:
        start = clock()
        run()
        return clock() - start

    return np.array([[timed(run) for run in runs] for _ in range(rounds)])


def poisson_hessian(y: np.ndarray, psf: np.ndarray, weight: float, boundary: str) -> Functional:
    """Periodic Poisson deblurring under the Schatten-1 norm of a Hessian with this boundary."""
    prior = weight * SchattenNorm(1) @ Hessian(y.shape, boundary=boundary)
    return PoissonKL(y) @ Convolution(y.shape, psf) + prior + Indicator(NonNegative())


def iterations(y: np.ndarray, psf: np.ndarray) -> Iterator[np.ndarray]:
    """ADMM's iterates on the all-periodic problem, after the one that compiles and allocates."""
    problem = Problem(poisson_hessian(y, psf, 0.05, "periodic"))
    iterates = ADMM().iterate(problem, ADMM().start(problem), {})
    next(iterates)
    return iterates
