"""The cost of one ADMM iteration on the all-periodic Hessian problem, against four FFTs.

Usage: python benchmarks/iteration.py
"""

import time
from collections.abc import Callable

import numpy as np
import scipy.fft

import opalg
from opalg import (
    ADMM,
    Convolution,
    Hessian,
    Indicator,
    NonNegative,
    PoissonKL,
    Problem,
    SchattenNorm,
)


def milliseconds(run: Callable[[], object], repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        run()
    return (time.perf_counter() - start) / repeats * 1e3


def compare(shape: tuple[int, ...], blur: str, repeats: int, rounds: int) -> None:
    rng = np.random.default_rng(0)
    psf = opalg.psf.gaussian((9,) * len(shape), 4)
    K = Convolution(shape, psf if blur == "separable" else psf * rng.uniform(0.5, 1.5, psf.shape))
    y = rng.poisson(K @ rng.uniform(0, 25, shape)).astype(np.float32)
    H = Hessian(shape, boundary="periodic")
    problem = Problem(PoissonKL(y) @ K + 0.05 * SchattenNorm(1) @ H + Indicator(NonNegative()))
    iterates = ADMM().iterate(problem, ADMM().start(problem), {})
    next(iterates)  # Compiles, and makes the buffers.
    workers = opalg.get_num_threads()

    def transforms() -> None:
        for _ in range(2):
            scipy.fft.irfftn(scipy.fft.rfftn(y, workers=workers), shape, workers=workers)

    # Short alternating rounds meet the same noise from the machine.
    times = np.array(
        [
            [milliseconds(run, repeats) for run in (iterates.__next__, transforms)]
            for _ in range(rounds)
        ]
    )
    (ours, ffts), ratio = np.median(times, axis=0), np.median(times[:, 0] / times[:, 1])
    case = f"{'×'.join(map(str, shape))}, {blur} blur"
    print(f"{case}: iteration {ours:.1f} ms, four FFTs {ffts:.1f} ms, ratio {ratio:.2f}")


if __name__ == "__main__":
    print(f"float32, {opalg.get_num_threads()} threads for both")
    for kind in ("separable", "general"):
        compare((512, 512), kind, repeats=5, rounds=40)
        compare((52, 256, 256), kind, repeats=1, rounds=15)
