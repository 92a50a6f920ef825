"""Peak memory of a 3D deconvolution, and how time grows with the size of the problem."""

from __future__ import annotations

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import opalg
from benchmarks.common import load, print_header, print_row, verdict
from benchmarks.races.own_timing import iterations, seconds
from opalg import ADMM, Convolution, PoissonNoise, PrimalDual, Restoration, Solver

PSF = opalg.psf.gaussian((31, 31, 31), (4, 2, 2))


def pollen_counts(data: Path) -> np.ndarray:
    """The pollen stack at a mean of 50 photons, after a blur that does not wrap around."""
    scene = load(data / "microscopy/pollen.tif")
    blurred = Convolution(scene.shape, PSF, boundary="reflect") @ (scene * (50 / scene.mean()))
    return PoissonNoise().sample(blurred, 0).astype(np.float32)


def restore(counts: np.ndarray, psf: np.ndarray, **options: object) -> Restoration:
    return opalg.deconvolve(counts, psf, weight=1e-3, noise=PoissonNoise(), **options)


def resident_bytes(field: str) -> int:
    """The process's present (``VmRSS``) or peak (``VmHWM``) memory, as Linux reports it."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", status)[0])


def peak_volumes(counts: np.ndarray, solver: Solver) -> tuple[tuple[int, ...], float]:
    """The working grid, and by how many of its volumes a whole solve raises the peak."""
    restore(counts[:, :16, :16], PSF, solver=solver, max_iter=8)  # Compiles.
    baseline = resident_bytes("VmRSS") - counts.nbytes  # The input counts as part of the problem.
    x = restore(counts, PSF, solver=solver, max_iter=32, tol=1e-9).solution.x
    return x.shape, (resident_bytes("VmHWM") - baseline) / x.nbytes


def memory(data: Path) -> bool:
    """Peak resident memory of the pollen problem, each solver in a fresh process."""
    counts, met = pollen_counts(data), True
    print_header("Solver", "Working grid", "Peak, in float32 volumes", "Limit")
    for solver, limit in ((ADMM(), 24), (PrimalDual(), 20)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            grid, volumes = process.submit(peak_volumes, counts, solver).result()
        print_row(type(solver).__name__, "×".join(map(str, grid)), f"{volumes:.1f}", limit)
        met &= volumes <= limit
    return verdict(met, "At most 24 volumes under ADMM, and 20 under PrimalDual")


def random_counts(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).poisson(20, shape).astype(np.float32)


def blur(ndim: int) -> np.ndarray:
    """A PSF that is not separable, so that it takes the same route at every size."""
    shape = (9,) * ndim
    return opalg.psf.gaussian(shape, 2) * np.random.default_rng(0).uniform(0.5, 1.5, shape)


def growth(small: tuple[int, ...], large: tuple[int, ...]) -> float:
    """By how much the time per voxel and iteration grows, on the periodic Hessian problem."""
    counts = [random_counts(shape) for shape in (small, large)]
    steps = [iterations(y, blur(y.ndim)) for y in counts]
    # The small problem repeats, so that it finds its arrays in the cache as it does in a solve.
    times = seconds(lambda: [next(steps[0]) for _ in range(10)], steps[1].__next__, rounds=9)
    each = np.median(times, axis=0) / [10 * counts[0].size, counts[1].size] * 1e9
    return compared((small, large), each, "ns")


def awkwardness(smooth: tuple[int, ...], prime: tuple[int, ...]) -> float:
    """The time of 20 iterations of ``deconvolve`` with its set-up, prime axes over smooth ones."""
    runs = [
        partial(restore, random_counts(shape), blur(len(shape)), max_iter=20, tol=0)
        for shape in (smooth, prime)
    ]
    return compared((smooth, prime), seconds(*runs, rounds=4).min(axis=0), "s")


def compared(shapes: tuple[tuple[int, ...], ...], times: np.ndarray, unit: str) -> float:
    cells = (f"{'×'.join(map(str, n))}: {t:.3g} {unit}" for n, t in zip(shapes, times, strict=True))
    print_row(*cells, f"{times[1] / times[0]:.2f}")
    return float(times[1] / times[0])


def scaling(data: Path) -> bool:
    """Ten times the voxels, and prime axes."""
    print_header("Per voxel and iteration", "Ten times the voxels", "Ratio")
    ratios = [growth((512, 512), (1620, 1620)), growth((32, 128, 128), (80, 256, 256))]
    met = verdict(max(ratios) <= 1.5, "At most 1.5 times the time per voxel and iteration")
    print()
    print_header("`deconvolve`, smooth axes", "Prime axes", "Ratio")
    ratios = [awkwardness((512, 512), (521, 523)), awkwardness((32, 128, 128), (31, 127, 131))]
    return verdict(max(ratios) <= 1.5, "Prime axes cost at most 1.5 times their neighbor") and met
