"""Lefkimmiatis and Unser, "3D Poisson microscopy deconvolution with Hessian Schatten-norm regularization".

Table 1 compares five methods on two stacks that are not public, so a stack of pollen stands in.
"""  # noqa: E501

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import (
    cached,
    load,
    photon_counts,
    print_header,
    print_row,
    reversed_pairs,
    tuned_poisson_deblurring,
    verdict,
)
from opalg import (
    Convolution,
    Grid,
    PoissonKL,
    RichardsonLucy,
    State,
    hessian_schatten,
    solve,
    tikhonov,
    total_variation,
)
from opalg.metrics import psnr

SPACING = (0.25, 0.1, 0.1)  # In micrometers.

# Each prior with the weight where its search starts, as a function of the mean photon count.
PRIORS = {
    "Tikhonov": (tikhonov, lambda mean: 0.003 / mean**1.7),
    "TV": (total_variation, lambda mean: 0.008 / mean**0.7),
    "HS₂": (partial(hessian_schatten, p=2), lambda mean: 0.009 / mean**0.6),
    "HS₁": (partial(hessian_schatten, p=1), lambda mean: 0.007 / mean**0.6),
}
METHODS = ("Richardson-Lucy", *PRIORS)

# The published PSNR of the input and then of each method, by mean photon count and stack.
TABLE_1 = {
    10: {
        "A": (20.97, 24.23, 25.33, 25.87, 25.99, 26.05),
        "B": (20.65, 22.66, 22.99, 23.37, 23.44, 23.48),
    },
    50: {
        "A": (21.90, 26.69, 26.27, 27.21, 27.33, 27.40),
        "B": (21.16, 24.02, 23.35, 24.38, 24.46, 24.48),
    },
}


def widefield_psf(
    shape: tuple[int, ...], *, na: float = 1.4, wavelength: float = 0.61, index: float = 1.515
) -> np.ndarray:
    """The scalar PSF of a round pupil, each plane reached by propagating its plane waves."""
    z = (np.arange(shape[0]) - shape[0] // 2) * SPACING[0]
    ky, kx = (np.fft.fftfreq(n, h) for n, h in zip(shape[1:], SPACING[1:], strict=True))
    lateral = np.hypot(ky[:, None], kx)
    axial = np.sqrt(np.maximum((index / wavelength) ** 2 - lateral**2, 0))
    pupil = (lateral <= na / wavelength) * np.exp(2j * np.pi * axial * z[:, None, None])
    psf = np.fft.fftshift(abs(np.fft.ifft2(pupil)) ** 2, axes=(1, 2))
    return psf / psf.sum()


def scene(data: Path, mean: int) -> np.ndarray:
    """The middle of the pollen stack, scaled to a mean photon count."""
    x = load(data / "microscopy/pollen.tif")[:, 64:192, 64:192]
    return x * (mean / x.mean())


@cached
def richardson_lucy(data: Path, mean: int) -> tuple[float, int]:
    """The best PSNR along the run, and its iteration."""
    x = scene(data, mean)
    psf = widefield_psf(x.shape)
    best = (-np.inf, 0)

    def past_its_best(state: State) -> bool:
        nonlocal best
        best = max(best, (psnr(x, state.x), state.iteration))
        return state.iteration > best[1] + 10

    likelihood = PoissonKL(photon_counts(x, psf)) @ Convolution(x.shape, psf)
    solve(likelihood, RichardsonLucy(), tol=0, callback=past_its_best)
    return best


@cached
def regularized(data: Path, mean: int, prior: str) -> tuple[float, float]:
    """The best PSNR of a prior, and the weight that gives it."""
    x, (build, start) = scene(data, mean), PRIORS[prior]
    grid = Grid(x.shape, spacing=[h / min(SPACING) for h in SPACING])
    best = tuned_poisson_deblurring(x, widefield_psf(x.shape), build(grid), start(mean))
    return best.score, best.weight


def pollen(data: Path) -> bool:
    """Table 1: the ranking, and a gain of 0.4 dB by HS₁ over Richardson-Lucy."""
    print("PSNR in dB; the best iteration or weight is in parentheses.\n")
    print_header("Mean photons", "Stack", "Input", *METHODS)
    lost, gains = [], []
    for mean, stacks in TABLE_1.items():
        x = scene(data, mean)
        blurred = psnr(x, photon_counts(x, widefield_psf(x.shape)))
        cells = [richardson_lucy(data, mean), *(regularized(data, mean, p) for p in PRIORS)]
        texts = (f"{score:.2f} ({float(f'{setting:.3g}'):g})" for score, setting in cells)
        print_row(mean, "Pollen, opalg", f"{blurred:.2f}", *texts)
        for name, row in stacks.items():
            print_row(mean, f"{name}, published", *(f"{score:.2f}" for score in row))
        ours = [score for score, _ in cells]
        pairs = reversed_pairs(METHODS, ours, *(row[1:] for row in stacks.values()))
        lost += [f"{pair} at mean {mean}" for pair in pairs]
        gains.append(ours[-1] - ours[0])
    ranking = verdict(not lost, "The published ranking" + "".join(f", {pair}" for pair in lost))
    claim = f"Least gain of HS₁ over Richardson-Lucy {min(gains):.2f} dB, target 0.4"
    return verdict(min(gains) >= 0.4, claim) and ranking


TABLES: dict[str, Callable[[Path], bool]] = {"widefield-pollen": pollen}
