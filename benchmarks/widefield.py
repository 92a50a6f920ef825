"""The root prior on stacks: against the Hessian prior, and against Richardson-Lucy.

    python benchmarks/widefield.py priors [--kind widefield|confocal|image] [--tuning]
    python benchmarks/widefield.py weights
    python benchmarks/widefield.py race DATA
    python benchmarks/widefield.py large

``priors`` compares the two automatic calls, and ``weights`` the root prior's weights around the
usual one. ``race`` times 50 iterations of deconwolf if ``dw`` is on the path, and else of
accelerated Richardson-Lucy. ``large`` gives time and memory for 40×1024×1024 voxels.
``benchmarks/against.py`` times the same stacks under an earlier commit.
"""

from __future__ import annotations

import argparse
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import skimage.data
import tifffile
from common import print_header, print_row
from scipy import signal
from stacks import DAPI_SPACING, SPACING, Stack, dapi, stacks

import opalg
from opalg.imaging.weight.root import USUAL


def timed(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*arguments, **keywords), time.perf_counter() - start


def images() -> Iterator[Stack]:
    """Fluorescence images in two dimensions."""
    h, rng = opalg.psf.gaussian((13, 13), 1.8), np.random.default_rng(0)
    scenes = {"cell": skimage.data.cell()[250:500, 280:530].astype(float)}
    scenes |= {s.name: s.truth.max(0) for s in list(stacks(held_out=True))[::4]}
    for name, scene in scenes.items():
        for peak in (30, 1000):
            light = np.maximum(signal.fftconvolve(scene, h, "valid"), 0)
            scale = peak / light.max()
            y = rng.poisson(scale * light).astype(np.uint16)
            yield Stack(f"{name.split(',')[0]}, {peak}", y, h, scale * scene[6:-6, 6:-6], False)


def priors(kind: str, tuning: bool) -> None:
    print_header("Stack, peak", "Input", "Hessian", "Root", "Times as fast", "Light, root")
    cases = stacks(held_out=not tuning, confocal=kind == "confocal")
    for s in images() if kind == "image" else cases:
        spacing = SPACING[-s.image.ndim :]
        (plain, slow), (root, fast) = (
            timed(opalg.deconvolve, s.image, s.psf, prior=prior, spacing=spacing)
            for prior in ("hessian", "root_hessian")
        )
        figures = *map(s.snr, (s.image, plain.image, root.image)), slow / fast
        light = f"{root.image.sum() / s.truth.sum():.1%}" if s.is_inside else ""
        print_row(s.name, *(f"{v:.2f}" for v in figures), light)


def weights() -> None:
    factors = 0.25, 0.5, 1, 2, 4
    print_header("Stack, peak", *(f"{USUAL * factor:g}" for factor in factors))
    for s in stacks(held_out=False):
        given = {"prior": "root_hessian", "noise": opalg.PoissonNoise(), "spacing": SPACING}
        usual = USUAL / 2 / np.sqrt(s.image.mean())
        runs = (opalg.deconvolve(s.image, s.psf, weight=usual * k, **given) for k in factors)
        print_row(s.name, *(f"{s.snr(run.image):.2f}" for run in runs))


def lucy(y: np.ndarray, h: np.ndarray, iterations: int = 50) -> np.ndarray:
    """Richardson-Lucy with Bertero's boundary and Nesterov's momentum, on SciPy's FFT."""
    grid = [scipy.fft.next_fast_len(n + w - 1, True) for n, w in zip(y.shape, h.shape, strict=True)]
    frame = tuple(slice(w - 1, w - 1 + n) for n, w in zip(y.shape, h.shape, strict=True))
    H, padded = scipy.fft.rfftn(h.astype("f4"), grid), np.zeros(grid, "f4")

    def filtered(x: np.ndarray, response: np.ndarray) -> np.ndarray:
        return scipy.fft.irfftn(response * scipy.fft.rfftn(x, workers=-1), grid, workers=-1)

    padded[frame] = 1
    seen = np.maximum(filtered(padded, H.conj()), 1e-3)
    x = previous = np.full(grid, y.mean(), "f4")
    for k in range(iterations):
        ahead = np.maximum(x + max(k - 1, 0) / (k + 2) * (x - previous), 1e-6)
        padded[frame] = y / np.maximum(filtered(ahead, H)[frame], 1e-6)
        x, previous = ahead * filtered(padded, H.conj()) / seen, x
    return x


def deconwolf(y: np.ndarray, h: np.ndarray) -> None:
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(image := f"{folder}/y.tif", y)
        tifffile.imwrite(psf := f"{folder}/h.tif", h.astype("f4"))
        threads = str(opalg.get_num_threads())
        words = ["dw", "--iter", "50", "--threads", threads, "--noplan", image, psf]
        subprocess.run(words, check=True, capture_output=True)


def race(data: Path) -> None:
    rival, first = deconwolf if shutil.which("dw") else lucy, next(stacks(held_out=True))
    print_header("Stack", f"{rival.__name__} (s)", "opalg (s)", "Times as fast")
    cases = {first.name: (first.image, first.psf, SPACING), "DAPI": (*dapi(data), DAPI_SPACING)}
    for name, (y, h, spacing) in cases.items():
        # The first run loads the kernels. Planning would take deconwolf minutes for each size.
        times = [
            (timed(rival, y, h)[1], timed(opalg.deconvolve, y, h, spacing=spacing)[1]) for _ in "ab"
        ]
        theirs, ours = np.min(times, axis=0)
        print_row(name, *(f"{v:.2f}" for v in (theirs, ours, theirs / ours)))


def large() -> None:
    s = next(stacks(held_out=True))
    mean = np.pad(s.truth.astype("f4"), [(8, 8), (480, 480), (480, 480)], "symmetric")
    mean = np.maximum(opalg.FramedConvolution(mean.shape, s.psf) @ mean, 0)
    y = np.stack([np.random.default_rng(k).poisson(p).astype("u2") for k, p in enumerate(mean)])
    del mean
    result, seconds = timed(opalg.deconvolve, y, s.psf, spacing=SPACING)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(result.solution)
    print(f"{seconds:.0f} s, {1e6 * seconds / y.size:.1f} µs a voxel, {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["priors", "weights", "race", "large"])
    parser.add_argument("data", type=Path, nargs="?", help="the folder of test images")
    parser.add_argument("--kind", choices=["widefield", "confocal", "image"], default="widefield")
    parser.add_argument("--tuning", action="store_true", help="use the tuning stacks")
    args = parser.parse_args()
    arguments = {"priors": (args.kind, args.tuning), "race": (args.data,)}
    globals()[args.what](*arguments.get(args.what, ()))


if __name__ == "__main__":
    main()
