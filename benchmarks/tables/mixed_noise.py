"""Tables 3 to 6 of Chouzenoux, Jezierska, Pesquet and Talbot, on other images.

"A convex approach for image restoration with exact Poisson-Gaussian likelihood": seven data terms
by three priors, under the box from 0 to the peak.
"""

from __future__ import annotations

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

import opalg
from benchmarks.common import Trial, best_weight, cached, load, print_header, print_row, verdict
from opalg import (
    Box,
    Convolution,
    Functional,
    Grid,
    Indicator,
    PoissonGaussianApprox,
    PoissonGaussianExact,
    PoissonGaussianNoise,
    PoissonKL,
    SquaredL2,
    solve,
)
from opalg.metrics import mae, snr

NEAR_THE_BEST, ABOVE_POISSON = 0.05, 0.1  # In dB.
# The data terms differ by hundredths of a dB, which the usual grid and tolerance would hide.
FACTOR, TOL = 2**0.25, 1e-5


class Setting(NamedTuple):
    """An image, the part of it that is used, and how it is degraded."""

    file: str
    region: tuple
    peak: float
    variance: float
    psf: np.ndarray


SETTINGS = {
    "Fluorescent Cells": Setting(
        "other/FluorescentCells.tif",
        np.s_[1, 160:352, 160:352],
        12,
        9,
        opalg.psf.gaussian((25, 25), 1.6),
    ),
    "C. elegans": Setting(
        "microscopy/celegans.tif", np.s_[62:254, 62:254], 30, 12, opalg.psf.gaussian((9, 9), 0.5)
    ),
    "Pollen": Setting(
        "microscopy/pollen.tif", np.s_[:, 32:224, 32:224], 60, 36, opalg.psf.uniform((5, 5))
    ),
}
TERMS = {
    "Poisson": lambda y, sigma: PoissonKL(np.maximum(y, 0)),
    "Gaussian": lambda y, sigma: SquaredL2(y, weights=sigma**-2),
    **{
        name: functools.partial(PoissonGaussianApprox, model=name.lower())
        for name in ("GAST", "EXP", "SPoiss", "WL2")
    },
    "Exact": PoissonGaussianExact,
}
PRIORS = {"TV": opalg.total_variation, "NLTV": opalg.nonlocal_tv, "Hybrid": opalg.hybrid}


@functools.cache
def observe(data: Path, image: str) -> tuple:
    """The scene between 0 and the peak, the blur, and the measurement."""
    file, region, peak, variance, psf = SETTINGS[image]
    x = load(data / file)[region]
    x = x.max(axis=0) if x.ndim == 3 else x
    x = (x - x.min()) * np.float32(peak / np.ptp(x))
    K = Convolution(x.shape, psf)
    return x, K, PoissonGaussianNoise(variance**0.5).sample(K @ x, 0)


def tuned(x: np.ndarray, fit: Functional, prior: Functional, start: float) -> Trial:
    """The restoration at the weight with the best SNR."""
    last = None

    def restore(weight: float) -> np.ndarray:
        nonlocal last
        last = solve(fit + weight * prior, tol=TOL, resume=last)
        return last.x

    return best_weight(restore, functools.partial(snr, x), start, FACTOR)


def scores(x: np.ndarray, image: np.ndarray) -> tuple[float, float, float]:
    """MAE on the paper's scale, where the peak is 255; SNR; and SSIM."""
    from skimage.metrics import structural_similarity

    peak = float(x.max())
    ssim = structural_similarity(x, image, data_range=peak)
    return mae(x, image) * 255 / peak, snr(x, image), float(ssim)


@cached
def row(data: Path, image: str, prior: str) -> list[tuple]:
    """For each data term, its best weight and its scores."""
    (x, K, y), setting = observe(data, image), SETTINGS[image]
    sigma, guide = setting.variance**0.5, None
    if prior == "NLTV":  # As in the paper, a linear restoration guides all data terms.
        guide = tuned(x, SquaredL2(y) @ K, opalg.tikhonov(x.shape), 2.0).image
    penalty, box = PRIORS[prior](Grid(x.shape, guide=guide)), Indicator(Box(0, setting.peak))
    cells, weight = [], 0.5 / sigma
    for term in reversed(TERMS.values()):  # Each search starts at the last one's weight.
        _, weight, restored = tuned(x, term(y, sigma) @ K + box, penalty, weight)
        cells.append((weight, *scores(x, restored)))
    return cells[::-1]


def comparison(data: Path) -> bool:
    """Each cell has MAE, SNR in dB and SSIM."""
    print_header("Image", "Prior", *TERMS, "Weight for Exact")
    behind, ahead = [], []
    for image in SETTINGS:
        for prior in PRIORS:
            cells = row(data, image, prior)
            texts = ["{:.2f} / {:.2f} / {:.3f}".format(*cell[1:]) for cell in cells]
            print_row(image, prior, *texts, f"{cells[-1][0]:.3f}")
            snrs = dict(zip(TERMS, (cell[2] for cell in cells), strict=True))
            behind.append(max(snrs.values()) - snrs["Exact"])
            ahead.append(snrs["Exact"] - snrs["Poisson"])
    near = verdict(
        max(behind) <= NEAR_THE_BEST,
        f"The exact term is at most {max(behind):.3f} dB below a row's best; "
        f"the target is {NEAR_THE_BEST} dB",
    )
    above = verdict(
        min(ahead) >= ABOVE_POISSON,
        f"It is {min(ahead):.2f} to {max(ahead):.2f} dB above Poisson; "
        f"the target is at least {ABOVE_POISSON} dB",
    )
    return near and above


TABLES = {"mixed-noise": comparison}
