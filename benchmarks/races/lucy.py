"""``deconvolve`` against scikit-image's Richardson-Lucy, to the best PSNR that the latter has."""

from __future__ import annotations

import bisect
import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.signal

import opalg
from benchmarks.common import load, print_header, print_row, verdict
from benchmarks.races import track
from benchmarks.races.problems import widefield_psf

ROUNDS = 3
MEAN, WEIGHT, SPACING = 10, 0.0015, (0.25, 0.1, 0.1)
PADDINGS = [("edge", 15), ("symmetric", 15)]  # By half the PSF, as is usual.
BEST_PADDING = ("symmetric", 15)  # The one of those with the highest PSNR, by ``--sweep``.


def simulate(data: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scene, the counts and the PSF. Beyond the frame the scene goes on as its mirror image."""
    scene, psf = load(data / "microscopy/pollen.tif"), widefield_psf().astype(np.float32)
    scene *= MEAN / scene.mean()
    rates = scipy.signal.fftconvolve(np.pad(scene, len(psf) // 2, "symmetric"), psf, "valid")
    return scene, np.random.default_rng(0).poisson(rates.clip(0)).astype(np.float32), psf


def psnr(scene: np.ndarray, x: np.ndarray) -> float:
    return float(10 * np.log10(scene.max() ** 2 / np.mean((x.astype(np.float64) - scene) ** 2)))


def richardson_lucy(y, psf, iterations: int, mode: str, width: int) -> np.ndarray:
    from skimage import restoration

    x = restoration.richardson_lucy(np.pad(y, width, mode), psf, iterations, clip=False)
    return x[(slice(width, -width),) * y.ndim]


def best_iteration(scene, y, psf, mode: str, width: int) -> tuple[float, int]:
    """The highest PSNR and its iteration. scikit-image has no callback, so this is its formula."""
    y, inner = np.pad(y, width, mode), (slice(width, -width),) * y.ndim
    x, best = np.ones_like(y), (-np.inf, 0)
    blur = functools.partial(scipy.signal.fftconvolve, mode="same")
    for iteration in itertools.count(1):
        x *= blur(y / (blur(x, psf) + 1e-12), np.flip(psf))
        best = max(best, (psnr(scene, x[inner]), iteration))
        if iteration >= best[1] + 3:
            break
    return best


def first_passing(passes: Callable[[int], bool], limit: int) -> int | None:
    """The least count that passes, by doubling and bisection: ``deconvolve`` has no callback."""
    low, high = 0, min(4, limit)
    while not passes(high):
        if high == limit:
            return None
        low, high = high, min(2 * high, limit)
    return bisect.bisect_left(range(high), True, low + 1, key=passes)


def race(data: Path, sweep: bool = False) -> bool:
    scene, y, psf = simulate(data)
    model = {"weight": WEIGHT, "noise": opalg.PoissonNoise(), "spacing": SPACING}
    restore = functools.partial(opalg.deconvolve, y, psf, **model)
    paddings = PADDINGS if sweep else [BEST_PADDING]
    with scipy.fft.set_workers(opalg.get_num_threads()):
        (goal, steps), padding = max((best_iteration(scene, y, psf, *p), p) for p in paddings)

    final = restore()
    limit = final.solution.iterations
    count = first_passing(lambda n: psnr(scene, restore(max_iter=n, tol=0).image) > goal, limit)
    images = {}

    def peer() -> None:
        with scipy.fft.set_workers(opalg.get_num_threads()):
            images["peer"] = richardson_lucy(y, psf, steps, *padding)

    def ours() -> None:
        images["ours"] = restore(max_iter=count or limit, tol=0).image

    times = track.median_seconds([ours, peer, restore], ROUNDS)
    if abs(psnr(scene, images["peer"]) - goal) > 1e-3:
        raise RuntimeError("scikit-image's Richardson-Lucy no longer follows best_iteration")

    print(f"Pollen 32×256×256, mean {MEAN}, 31³ widefield PSF, non-periodic edges.", end=" ")
    print(f"The input has {psnr(scene, y):.2f} dB. Median of {ROUNDS}.\n")
    print_header("Program", "Settings", "Iterations", "PSNR", "Time", "Ratio")
    rows = [
        ("opalg, until it passes", f"weight={WEIGHT}", count or "never", images["ours"]),
        ("scikit-image, at its best", "{} padding of {}".format(*padding), steps, images["peer"]),
        ("opalg, until it stops", f"weight={WEIGHT}", limit, final.image),
    ]
    for (*cells, x), time in zip(rows, times, strict=True):
        print_row(*cells, f"{psnr(scene, x):.2f} dB", f"{time:.2f} s", f"{time / times[0]:.1f}")
    met = count is not None and times[0] <= times[1] / 2
    return verdict(met, "Passes the best PSNR of Richardson-Lucy in at most half its time")


PARTS = {"richardson-lucy": race}
