"""Lefkimmiatis and Unser, "Poisson image reconstruction with Hessian Schatten-norm regularization".

Tables I and II compare six priors on Poisson deblurring, and Fig. 3 two ways to split the problem.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import opalg
from benchmarks.common import (
    best_weight,
    cached,
    load,
    photon_counts,
    print_header,
    print_row,
    reversed_pairs,
    side_by_side,
    tuned_poisson_deblurring,
    verdict,
)
from opalg import (
    ADMM,
    Convolution,
    Functional,
    Indicator,
    IterativeProx,
    L1Norm,
    NonNegative,
    PoissonKL,
    State,
    WaveletFrame,
    hessian_schatten,
    solve,
    total_variation,
)
from opalg.metrics import psnr

CELL_MARGIN, MEAN_MARGIN = 0.2, 0.1  # In dB below the published figures.
PUBLISHED_DRAWS = 10

IMAGES = {
    "Boat": "standard/boat512.png",
    "Face": "levin/face.png",
    "Hill": "standard/hill512.png",
    "House": "levin/house.png",
    "Kids": "levin/kids.png",
    "Peppers": "standard/peppers256.png",
    "Wall": "levin/wall.png",
    "Fluorescent Cells": "other/FluorescentCells.tif",
}
CAPTION = np.s_[474:506, 326:502]  # Text burnt into the background of Fluorescent Cells.
BLURS = {
    "Gaussian": lambda data: opalg.psf.gaussian((9, 9), 4.0),
    "Gaussian 7×7": lambda data: opalg.psf.gaussian((7, 7), 4.0),
    "motion": lambda data: load(data / "levin/kernel1.npy"),
}


def wavelet_sparsity(shape: tuple[int, ...], wavelet: str) -> Functional:
    """The ℓ1 norm of the details. The paper states no depth; one level comes closest to it."""
    return L1Norm() @ WaveletFrame(shape, wavelet, levels=1, scaling=False)


# Each prior with its usual best weight, relative to that of HS₁. The search starts there.
PRIORS = {
    "Haar": (partial(wavelet_sparsity, wavelet="haar"), 2.0),
    "DB₄": (partial(wavelet_sparsity, wavelet="db4"), 9.0),
    "TV": (total_variation, 1.0),
    "HS∞": (partial(hessian_schatten, p=np.inf), 1.4),
    "HS₂": (partial(hessian_schatten, p=2), 1.2),
    "HS₁": (partial(hessian_schatten, p=1), 1.0),
}

# The published PSNR of each prior, by image, blur and peak.
TABLE_I = {
    ("Boat", "Gaussian", 5): (22.30, 21.83, 22.44, 22.42, 22.45, 22.46),
    ("Boat", "Gaussian", 25): (23.43, 23.38, 23.62, 23.69, 23.73, 23.74),
    ("Boat", "Gaussian", 255): (24.94, 24.91, 25.18, 25.23, 25.29, 25.32),
    ("Face", "Gaussian", 5): (20.63, 21.40, 21.38, 21.84, 21.93, 21.96),
    ("Face", "Gaussian", 25): (22.26, 23.21, 23.17, 23.72, 23.81, 23.82),
    ("Face", "Gaussian", 255): (24.17, 25.43, 25.32, 25.95, 26.07, 26.09),
    ("Hill", "Gaussian", 5): (23.28, 22.61, 23.54, 23.62, 23.66, 23.67),
    ("Hill", "Gaussian", 25): (24.59, 24.25, 24.84, 24.91, 24.95, 24.95),
    ("Hill", "Gaussian", 255): (26.00, 25.67, 26.23, 26.30, 26.34, 26.35),
    ("House", "Gaussian", 5): (20.15, 20.33, 20.43, 20.59, 20.61, 20.60),
    ("House", "Gaussian", 25): (21.44, 21.77, 21.78, 22.04, 22.08, 22.07),
    ("House", "Gaussian", 255): (23.21, 23.49, 23.51, 23.86, 23.92, 23.92),
    ("Kids", "Gaussian", 5): (21.37, 21.57, 22.01, 22.01, 22.06, 22.05),
    ("Kids", "Gaussian", 25): (23.10, 23.29, 23.83, 23.83, 23.89, 23.88),
    ("Kids", "Gaussian", 255): (25.18, 25.35, 25.93, 26.09, 26.18, 26.19),
    ("Peppers", "Gaussian", 5): (20.48, 20.41, 20.70, 20.90, 20.94, 20.95),
    ("Peppers", "Gaussian", 25): (21.66, 21.70, 21.94, 22.29, 22.33, 22.34),
    ("Peppers", "Gaussian", 255): (23.07, 22.97, 23.63, 24.18, 24.26, 24.32),
    ("Wall", "Gaussian", 5): (19.52, 20.00, 20.09, 20.25, 20.31, 20.31),
    ("Wall", "Gaussian", 25): (21.18, 22.01, 21.98, 22.25, 22.34, 22.34),
    ("Wall", "Gaussian", 255): (23.40, 24.38, 24.44, 24.76, 24.87, 24.88),
    ("Face", "motion", 5): (19.94, 20.72, 20.30, 21.05, 21.11, 21.12),
    ("Face", "motion", 25): (21.77, 22.52, 22.14, 22.91, 22.96, 22.97),
    ("Face", "motion", 255): (24.85, 25.93, 25.13, 26.10, 26.20, 26.24),
    ("Peppers", "motion", 5): (20.63, 20.42, 20.76, 21.04, 21.08, 21.08),
    ("Peppers", "motion", 25): (22.12, 21.75, 22.28, 22.80, 22.88, 22.92),
    ("Peppers", "motion", 255): (24.75, 23.58, 25.62, 25.80, 25.97, 26.08),
}
TABLE_II = {
    ("Fluorescent Cells", "Gaussian 7×7", 10): (26.66, 27.28, 27.05, 27.64, 27.70, 27.70),
    ("Fluorescent Cells", "Gaussian 7×7", 50): (28.34, 29.23, 28.80, 29.56, 29.61, 29.62),
    ("Fluorescent Cells", "Gaussian 7×7", 250): (29.83, 30.86, 30.28, 31.15, 31.21, 31.21),
    ("Fluorescent Cells", "Gaussian 7×7", 500): (30.50, 31.50, 30.89, 31.77, 31.84, 31.84),
}


def scene(data: Path, image: str, peak: int) -> np.ndarray:
    """A test image in gray, scaled so that its maximum is ``peak`` photons."""
    x = load(data / IMAGES[image])
    if x.ndim == 3:
        x = np.tensordot(np.float32([0.299, 0.587, 0.114]), x, 1)  # The luma of ITU-R BT.601.
        x = without_caption(x)
    return x * (peak / x.max())


def without_caption(plane: np.ndarray) -> np.ndarray:
    """A plane of Fluorescent Cells, with its caption painted over in the background's level."""
    plane = plane.copy()
    plane[CAPTION] = np.median(plane[-5:, CAPTION[1]])
    return plane


@cached
def cell(data: Path, image: str, blur: str, peak: int, prior: str) -> tuple[float, float]:
    """The best PSNR of a prior, and the weight that gives it."""
    x, (build, ratio) = scene(data, image, peak), PRIORS[prior]
    if prior == "HS₁":
        start = 0.06 * (25 / peak) ** 0.85
    else:
        start = ratio * cell(data, image, blur, peak, "HS₁")[1]
    best = tuned_poisson_deblurring(x, BLURS[blur](data), build(x.shape), start)
    return best.score, best.weight


@cached
def pooled(data: Path, image: str, blur: str, peak: int, prior: str) -> float:
    """A cell's mean PSNR over as many noise draws as the paper has, on a finer grid of weights."""
    x, psf = scene(data, image, peak), BLURS[blur](data)
    K, R = Convolution(x.shape, psf), PRIORS[prior][0](x.shape)
    draws = [PoissonKL(photon_counts(x, psf, seed)) @ K for seed in range(PUBLISHED_DRAWS)]

    def restore(weight: float) -> np.ndarray:
        return np.stack([solve(f + weight * R + Indicator(NonNegative())).x for f in draws])

    def score(images: np.ndarray) -> float:
        return float(np.mean([psnr(x, restored) for restored in images]))

    return best_weight(restore, score, cell(data, image, blur, peak, prior)[1], 2**0.25).score


def compare(data: Path, table: dict[tuple[str, str, int], tuple[float, ...]]) -> np.ndarray:
    """Print a table with our figures beside the published ones, and return ours."""
    print("PSNR in dB; the published figure is in parentheses.\n")
    print_header("Image", "Blur", "Peak", *PRIORS)
    rows = []
    for case, published in table.items():
        rows.append([cell(data, *case, prior)[0] for prior in PRIORS])
        print_row(*case, *side_by_side(rows[-1], published))
    return np.array(rows)


def natural_images(data: Path) -> bool:
    """Table I: every cell, and the mean, must be within its margin of the published figure."""
    lead = compare(data, TABLE_I) - list(TABLE_I.values())
    print_row("Mean difference", "", "", *(f"{d:+.2f}" for d in lead.mean(axis=0)))
    print_row("Lowest difference", "", "", *(f"{d:+.2f}" for d in lead.min(axis=0)))
    mean = verdict(
        lead.mean() >= -MEAN_MARGIN, f"Mean difference {lead.mean():+.2f} dB, target {-MEAN_MARGIN}"
    )

    # One draw scatters by about 0.1 dB, so a low cell is judged by the paper's own procedure.
    for i, j in np.argwhere(lead < -CELL_MARGIN):
        case, prior = list(TABLE_I)[i], list(PRIORS)[j]
        score, published = pooled(data, *case, prior), TABLE_I[case][j]
        lead[i, j] = score - published
        name = ", ".join(map(str, (*case, prior)))
        print(f"\n{name}, over {PUBLISHED_DRAWS} draws: {score:.2f} ({published:.2f}).")
    claim = f"Lowest difference {lead.min():+.2f} dB, target {-CELL_MARGIN}"
    return verdict(lead.min() >= -CELL_MARGIN, claim) and mean


def fluorescent_cells(data: Path) -> bool:
    """Table II: the paper does not say how it made the image gray, so only the ranking counts."""
    rows = zip(compare(data, TABLE_II), TABLE_II.items(), strict=True)
    lost = [
        f"{pair} at peak {peak}"
        for ours, ((_, _, peak), published) in rows
        for pair in reversed_pairs(list(PRIORS), ours, published)
    ]
    return verdict(not lost, "The published ranking" + "".join(f", {pair}" for pair in lost))


def splittings(data: Path) -> bool:
    """Fig. 3: how fast HSPIRAL1 and HSPIRAL2 descend, and that both reach the minimum."""
    peak, iterations, levels = 25, 400, (1e-2, 1e-3, 1e-4)
    x, psf = scene(data, "Face", peak), BLURS["Gaussian"](data)
    y, weight = photon_counts(x, psf), cell(data, "Face", "Gaussian", peak, "HS₂")[1]
    likelihood = PoissonKL(y) @ Convolution(y.shape, psf)
    prior = weight * hessian_schatten(y.shape, p=2) + Indicator(NonNegative())
    objective, textbook = likelihood + prior, ADMM(penalty=60 * weight / peak, relaxation=1)
    methods = {
        "HSPIRAL1": (likelihood + IterativeProx(prior, iterations=5), textbook),
        "HSPIRAL2": (objective, textbook),
        "`ADMM()`": (objective, ADMM()),
    }
    minimum = objective(solve(objective, tol=0, max_iter=4 * iterations).x)

    def descent(split: Functional, solver: ADMM) -> tuple[np.ndarray, float, float]:
        """The relative gap after each iteration, the seconds for one, and the last PSNR."""
        gaps = []

        def record(state: State) -> None:
            gaps.append(objective(np.maximum(state.x, 0)) / minimum - 1)

        solve(split, solver, x0=y, tol=0, max_iter=iterations, callback=record)
        start = time.process_time()  # A second run is timed, free of compiling and recording.
        last = solve(split, solver, x0=y, tol=0, max_iter=iterations).x
        return np.array(gaps), (time.process_time() - start) / iterations, psnr(x, last)

    print("Iterations (and CPU seconds) until the objective is this close to its minimum.\n")
    print_header("Method", *(f"{level:.0e}" for level in levels), f"Gap after {iterations}", "PSNR")
    reached = True
    for name, method in methods.items():
        gaps, seconds, score = descent(*method)
        counts = (np.flatnonzero(gaps <= level)[:1] + 1 for level in levels)
        cells = (f"{n[0]} ({n[0] * seconds:.2f})" if n.size else "not reached" for n in counts)
        print_row(name, *cells, f"{gaps[-1]:.0e}", f"{score:.2f}")
        reached &= gaps[-1] <= 1e-3
    return verdict(reached, "All within 1e-3 of the minimum")


TABLES: dict[str, Callable[[Path], bool]] = {
    "poisson-natural": natural_images,
    "poisson-splittings": splittings,
    "poisson-cells": fluorescent_cells,
}
