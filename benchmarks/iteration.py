"""The cost of one ADMM iteration on the all-periodic Hessian problem, against its four FFTs.

Usage: python benchmarks/iteration.py
"""

import time
from collections.abc import Callable

import numpy as np
import scipy.fft

import opalg
from opalg import Convolution, Hessian, Indicator, NonNegative, PoissonKL, SchattenNorm, solve


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def compare(shape: tuple[int, ...], iterations: int, rounds: int = 5) -> None:
    rng = np.random.default_rng(0)
    K = Convolution(shape, opalg.psf.gaussian((9,) * len(shape), 4))
    y = rng.poisson(K @ rng.uniform(0, 25, shape)).astype(np.float32)
    H = Hessian(shape, boundary="periodic")
    objective = PoissonKL(y) @ K + 0.05 * SchattenNorm(1) @ H + Indicator(NonNegative())
    workers = opalg.get_num_threads()

    def transforms() -> None:
        for _ in range(2 * iterations):
            scipy.fft.irfftn(scipy.fft.rfftn(y, workers=workers), shape, workers=workers)

    def run(count: int) -> float:
        return seconds(lambda: solve(objective, tol=0, max_iter=count))

    run(2)  # Compiles.
    # The difference of two runs leaves out the set-up. The machine's noise only ever adds.
    times = np.array(
        [(run(iterations), run(2 * iterations), seconds(transforms)) for _ in range(rounds)]
    )
    short, long, ffts = times.min(axis=0) / iterations * 1e3
    size, cost = "×".join(map(str, shape)), long - short
    print(f"{size}: iteration {cost:.2f} ms, four FFTs {ffts:.2f} ms, ratio {cost / ffts:.2f}")


if __name__ == "__main__":
    print(f"float32, {opalg.get_num_threads()} threads for both")
    compare((512, 512), 100)
    compare((52, 256, 256), 10, rounds=3)
