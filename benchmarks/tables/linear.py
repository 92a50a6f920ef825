"""Tables I to III of Lefkimmiatis, Ward and Unser.

"Hessian Schatten-norm regularization for linear inverse problems": deblurring, reconstruction from
random samples, interpolation and zooming, on images in [0, 1].
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

import opalg
from benchmarks.common import (
    best_weight,
    cached,
    load,
    print_header,
    print_row,
    side_by_side,
    verdict,
)
from opalg import Box, Convolution, Indicator, LinearOperator, SquaredL2, solve
from opalg.metrics import isnr, psnr

CELL_MARGIN, MEAN_MARGIN = 0.3, 0.1
BSNR, PSF_ERROR, CONSISTENT_WEIGHT = 20, 1e-3, 1e-4
DRAWS = 3  # For the motion PSF's error and for masks: one draw can move a cell by 0.4 dB or more.
UNIT_RANGE = Indicator(Box(0, 1))

IMAGES = {
    "Boat": "standard/boat512.png",
    "Face": "levin/face.png",
    "Fingerprint": "standard/fingerprint512.png",
    "Fluorescent Cells": "other/FluorescentCells.tif",
    "Hill": "standard/hill512.png",
    "House": "levin/house.png",
    "Kids": "levin/kids.png",
    "Peppers": "standard/peppers256.png",
    "Wall": "levin/wall.png",
}
QUADRATIC = {
    "Gradient": opalg.tikhonov,
    "Laplacian": lambda shape: SquaredL2() @ opalg.Laplacian(shape),
}
PRIORS = {
    "TV": opalg.total_variation,
    "HS∞": functools.partial(opalg.hessian_schatten, p=math.inf),
    "HS₂": functools.partial(opalg.hessian_schatten, p=2),
    "HS₁": functools.partial(opalg.hessian_schatten, p=1),
}

# The published figures, in the order of the priors above.
DEBLURRING = {
    ("Boat", "Gaussian"): (2.95, 3.03, 3.12, 3.18),
    ("Boat", "uniform"): (3.80, 3.84, 3.95, 4.02),
    ("Boat", "motion"): (5.02, 5.09, 5.26, 5.35),
    ("Face", "Gaussian"): (3.96, 4.71, 4.84, 4.88),
    ("Face", "uniform"): (4.30, 4.95, 5.08, 5.13),
    ("Face", "motion"): (5.99, 7.32, 7.48, 7.53),
    ("Fingerprint", "Gaussian"): (4.68, 5.85, 5.95, 5.92),
    ("Fingerprint", "uniform"): (5.16, 6.39, 6.49, 6.46),
    ("Fingerprint", "motion"): (6.39, 8.13, 8.20, 8.16),
    ("Fluorescent Cells", "Gaussian"): (2.84, 3.62, 3.69, 3.70),
    ("Fluorescent Cells", "uniform"): (3.50, 4.20, 4.27, 4.28),
    ("Fluorescent Cells", "motion"): (4.68, 5.50, 5.63, 5.66),
    ("Hill", "Gaussian"): (2.65, 2.74, 2.80, 2.82),
    ("Hill", "uniform"): (3.30, 3.39, 3.46, 3.50),
    ("Hill", "motion"): (4.05, 4.22, 4.34, 4.39),
    ("House", "Gaussian"): (3.49, 3.92, 3.99, 3.97),
    ("House", "uniform"): (4.35, 4.78, 4.87, 4.88),
    ("House", "motion"): (5.76, 6.50, 6.64, 6.65),
    ("Kids", "Gaussian"): (4.25, 4.61, 4.70, 4.70),
    ("Kids", "uniform"): (4.95, 5.13, 5.25, 5.29),
    ("Kids", "motion"): (6.07, 6.57, 6.72, 6.75),
    ("Peppers", "Gaussian"): (4.31, 4.35, 4.52, 4.67),
    ("Peppers", "uniform"): (5.84, 5.75, 5.91, 6.03),
    ("Peppers", "motion"): (7.39, 7.09, 7.31, 7.48),
    ("Wall", "Gaussian"): (4.63, 4.88, 5.02, 5.06),
    ("Wall", "uniform"): (5.17, 5.48, 5.60, 5.66),
    ("Wall", "motion"): (6.34, 6.65, 6.84, 6.90),
}
SPARSE_SAMPLES = {
    ("Boat", 2): (21.29, 20.83, 18.52, 21.54, 21.56, 21.55),
    ("Boat", 5): (22.96, 22.87, 21.22, 23.27, 23.31, 23.33),
    ("Boat", 8): (23.92, 24.03, 22.43, 24.27, 24.33, 24.37),
    ("Boat", 10): (24.51, 24.67, 23.00, 24.92, 25.00, 25.06),
    ("Hill", 2): (22.53, 22.39, 19.68, 22.97, 23.00, 23.01),
    ("Hill", 5): (24.27, 24.33, 22.13, 24.70, 24.76, 24.77),
    ("Hill", 8): (25.34, 25.49, 23.69, 25.75, 25.79, 25.80),
    ("Hill", 10): (25.90, 26.07, 24.52, 26.29, 26.34, 26.35),
    ("Peppers", 2): (18.58, 18.50, 15.68, 19.20, 19.27, 19.32),
    ("Peppers", 5): (20.73, 20.93, 18.31, 21.53, 21.64, 21.71),
    ("Peppers", 8): (21.71, 22.21, 19.97, 22.49, 22.60, 22.66),
    ("Peppers", 10): (22.41, 22.90, 20.92, 23.18, 23.32, 23.39),
}
ENLARGING = {
    ("Boat", "interpolation"): (24.03, 24.19, 21.90, 24.43, 24.45, 24.45),
    ("Hill", "interpolation"): (25.48, 25.62, 23.31, 25.83, 25.84, 25.83),
    ("Peppers", "interpolation"): (21.95, 22.13, 19.48, 22.55, 22.63, 22.68),
    ("Boat", "zooming"): (25.95, 25.89, 26.00, 26.01, 26.08, 26.12),
    ("Hill", "zooming"): (27.32, 27.27, 27.22, 27.31, 27.34, 27.35),
    ("Peppers", "zooming"): (24.10, 24.13, 24.32, 24.69, 24.76, 24.77),
}


def scene(data: Path, name: str) -> np.ndarray:
    """An 8-bit test image in [0, 1]; a color image becomes its luma."""
    image = load(data / IMAGES[name]) / 255
    return np.tensordot(np.float32([0.299, 0.587, 0.114]), image, 1) if image.ndim == 3 else image


def kernel(data: Path, blur: str) -> np.ndarray:
    """One of the three blurs of Table I."""
    if blur == "motion":
        return load(data / "levin/kernel1.npy")
    return opalg.psf.gaussian((9, 9), 4) if blur == "Gaussian" else opalg.psf.uniform((9, 9))


@cached
def deblur(data: Path, name: str, blur: str, seed: int, bsnr: float = BSNR) -> list[float]:
    """Each prior's ISNR at its best weight, given a slightly wrong PSF as in the paper."""
    x, psf, rng = scene(data, name), kernel(data, blur), np.random.default_rng(seed)
    blurred = Convolution(x.shape, psf) @ x
    sigma = float(blurred.std()) * 10 ** (-bsnr / 20)
    y = blurred + sigma * rng.standard_normal(x.shape, np.float32)
    known = psf + PSF_ERROR * rng.standard_normal(psf.shape)
    fit = SquaredL2(y) @ Convolution(x.shape, known / known.sum())
    last = None

    def restore(prior: opalg.Functional, weight: float) -> np.ndarray:
        nonlocal last
        last = solve(fit + weight * prior + UNIT_RANGE, resume=last, tol=1e-3)
        return last.x

    scores, weight = [], 6 * sigma**2
    for prior in PRIORS.values():  # Each search starts at the best weight of the one before.
        attempt = functools.partial(restore, prior(x.shape))
        score, weight, _ = best_weight(attempt, functools.partial(isnr, x, y), weight)
        scores.append(score)
    return scores


def reconstruct(x: np.ndarray, A: LinearOperator) -> list[float]:
    """Each method's PSNR from the exact samples ``A @ x``; its peak is the image's maximum."""
    fit, scores, last = SquaredL2(A @ x) @ A, [], None
    for prior in QUADRATIC.values():
        last = solve(fit + CONSISTENT_WEIGHT * prior(x.shape), x0=last and last.x)
        scores.append(psnr(x, last.x))
    for prior in PRIORS.values():
        last = solve(fit + CONSISTENT_WEIGHT * prior(x.shape) + UNIT_RANGE, resume=last, tol=1e-3)
        scores.append(psnr(x, last.x))
    return scores


@cached
def fill_in(data: Path, name: str, percent: int, seed: int) -> list[float]:
    """The PSNRs from a random share of the pixels."""
    x = scene(data, name)
    ranks = np.random.default_rng(seed).permutation(x.size).reshape(x.shape)
    return reconstruct(x, opalg.Select(ranks < percent / 100 * x.size))


@cached
def enlarge(data: Path, name: str, task: str) -> list[float]:
    """The PSNRs from every fourth row and column; zooming samples after an antialiasing filter."""
    x = scene(data, name)
    A: LinearOperator = opalg.Subsample(x.shape, 4)
    if task == "zooming":
        A = A @ Convolution(x.shape, opalg.psf.gaussian((9, 9), 1.4))
    return reconstruct(x, A)


def compare(
    header: Sequence[str], published: Mapping[tuple, Sequence[float]], compute: Callable
) -> bool:
    """Print ``compute(*key)`` beside each published row; return whether it keeps the margins."""
    print_header(*header)
    leads = []
    for key, theirs in published.items():
        ours = compute(*key)
        leads.append(np.subtract(ours, theirs))
        print_row(*key, *side_by_side(ours, theirs))
    mean, worst = np.mean(leads), np.min(leads)
    claim = f"Against the paper, the mean is {mean:+.2f} dB and the worst cell {worst:+.2f} dB"
    return verdict(worst >= -CELL_MARGIN and mean >= -MEAN_MARGIN, claim)


def deblurring(data: Path) -> bool:
    """Table I at a BSNR of 20 dB: ISNR in dB, with the paper's in parentheses."""

    def row(name: str, blur: str) -> np.ndarray:
        seeds = range(DRAWS if blur == "motion" else 1)
        return np.mean([deblur(data, name, blur, seed) for seed in seeds], axis=0)

    return compare(["Image", "Blur", *PRIORS], DEBLURRING, row)


def sparse_samples(data: Path) -> bool:
    """Table II: PSNR in dB, with the paper's in parentheses."""

    def row(name: str, percent: int) -> np.ndarray:
        return np.mean([fill_in(data, name, percent, seed) for seed in range(DRAWS)], axis=0)

    return compare(["Image", "Pixels (%)", *QUADRATIC, *PRIORS], SPARSE_SAMPLES, row)


def enlarging(data: Path) -> bool:
    """Table III: PSNR in dB, with the paper's in parentheses."""
    header = ["Image", "Task", *QUADRATIC, *PRIORS]
    return compare(header, ENLARGING, functools.partial(enlarge, data))


TABLES: dict[str, Callable[[Path], bool]] = {
    "linear-deblurring": deblurring,
    "linear-sparse-samples": sparse_samples,
    "linear-enlarging": enlarging,
}
