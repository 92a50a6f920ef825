"""The cost of the exact Poisson-Gaussian likelihood: per pixel, and in a whole solve."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pywt.data

import opalg
from benchmarks.common import print_header, print_row, verdict
from benchmarks.races.own_timing import seconds
from opalg import (
    Convolution,
    Hessian,
    Indicator,
    NonNegative,
    PoissonGaussianExact,
    PoissonKL,
    SchattenNorm,
    solve,
)

SIGMA = 3.0


def least_cpu_time(*runs: Callable[[], object], rounds: int = 3) -> np.ndarray:
    return seconds(*runs, rounds=rounds, clock=time.process_time).min(axis=0)


def readings(rates: np.ndarray, sigma: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    return rng.normal(rng.poisson(rates.clip(0)), sigma).astype(np.float32)


def per_pixel() -> None:
    print_header("σ", "Rate", "Gradient, ns", "Prox, ns")
    for sigma in (0.3, SIGMA, 30.0):
        for rate in (10, 1000, 60_000):
            u = np.full(2**16, rate, np.float32)
            f = PoissonGaussianExact(readings(u, sigma), sigma)
            times = least_cpu_time(
                partial(f.grad, u), partial(f.prox, u, 1 / f.suggest_penalty(rate))
            )
            print_row(sigma, rate, *(f"{t / u.size * 1e9:.0f}" for t in times))


def whole_solve(peak: float) -> float:
    scene = pywt.data.camera().astype(np.float32) * (peak / 255)
    K = Convolution(scene.shape, opalg.psf.gaussian((9, 9), 4))
    y = readings(K @ scene, SIGMA)
    weight = 0.6 / float(y.mean())
    prior = weight * SchattenNorm(1) @ Hessian(y.shape) + Indicator(NonNegative())
    fits = PoissonKL(y.clip(0)), PoissonGaussianExact(y, SIGMA)
    runs = [partial(solve, fit @ K + prior) for fit in fits]
    iterations = [run().iterations for run in runs]  # This compiles, too.
    poisson, exact = times = least_cpu_time(*runs, rounds=2)
    cells = [f"{t:.2f} s, {n} iterations" for t, n in zip(times, iterations, strict=True)]
    print_row(peak, *cells, f"{exact / poisson:.1f}")
    return exact / poisson


def likelihood(data: Path) -> bool:
    """The exact likelihood's gradient and prox, and a whole solve with it."""
    per_pixel()
    print()
    print_header("Peak", "PoissonKL", "PoissonGaussianExact", "Ratio")
    ratios = [whole_solve(peak) for peak in (25, 1000)]
    return verdict(max(ratios) <= 8, "At most 8 times the Poisson solve")
