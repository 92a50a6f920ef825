"""Why three published figures are not reached: each table shows the effect of one change."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.ndimage

import opalg
from benchmarks.common import as_jpeg, load, print_header, print_row, side_by_side
from benchmarks.tables import linear, mixed_noise, poisson, primal_dual
from opalg import Box, Gradient, Indicator, MixedNorm, SquaredL2, solve
from opalg.metrics import snr

# The published ISNR of Peppers under HS₁, at a BSNR of 15, 20 and 25 dB.
PEPPERS = {
    "Gaussian": (3.71, 4.67, 5.93),
    "uniform": (4.66, 6.03, 7.32),
    "motion": (5.52, 7.48, 9.09),
}
DRAWS = 6


def peppers(data: Path) -> bool:
    """HS₁ minus the published ISNR at all three noise levels: the mean and scatter of the draws."""
    levels = 15, 20, 25
    print_header("Blur", *(f"BSNR {level} dB" for level in levels))
    for blur, published in PEPPERS.items():
        leads = [
            [linear.deblur(data, "Peppers", blur, seed, level)[-1] - isnr for seed in range(DRAWS)]
            for level, isnr in zip(levels, published, strict=True)
        ]
        print_row(blur, *(f"{np.mean(v):+.2f} ± {np.std(v, ddof=1):.2f}" for v in leads))
    return True


def color(data: Path) -> bool:
    """Color TV at the paper's weight, on three copies of Fluorescent Cells."""
    peak, background, weight, published = primal_dual.CELLS
    ours = load(data / "other/FluorescentCells.tif")
    painted = np.stack([poisson.without_caption(channel) for channel in ours])
    jpeg = as_jpeg(np.moveaxis(painted, 0, -1).astype("u1"), 90).astype("f4")
    copies = {"Ours": ours, "No caption": painted, "No caption, as JPEG": np.moveaxis(jpeg, -1, 0)}
    print_header("Copy", "SNR")
    for name, image in copies.items():
        x, fit, D = primal_dual.color_problem(image, peak, background)
        restored = solve(fit + weight * opalg.ColorTVNorm(0) @ D).x
        print_row(name, *side_by_side([snr(x, restored)], [published]))
    return True


def likelihood(data: Path) -> bool:
    """TV under the exact term, with one weight and with one that falls as the variance rises."""
    print_header("Image", "Gaussian", "Weighted by true variances", "Exact", "Exact, local weight")
    for image, setting in mixed_noise.SETTINGS.items():
        x, K, y = mixed_noise.observe(data, image)
        box, D, sigma = Indicator(Box(0, setting.peak)), Gradient(x.shape), setting.variance**0.5
        exact = opalg.PoissonGaussianExact(y, sigma)
        local = sigma**2 / (sigma**2 + scipy.ndimage.gaussian_filter(y, 2).clip(0))
        cases = [
            (SquaredL2(y, weights=sigma**-2), D),
            (SquaredL2(y, weights=1 / (sigma**2 + K @ x)), D),
            (exact, D),
            (exact, opalg.Diagonal(np.stack([local, local])) @ D),
        ]
        best = [mixed_noise.tuned(x, f @ K + box, MixedNorm() @ L, 0.5 / sigma) for f, L in cases]
        print_row(image, *(f"{trial.score:.2f}" for trial in best))
    return True


TABLES: dict[str, Callable[[Path], bool]] = {
    "cause-peppers": peppers,
    "cause-color": color,
    "cause-likelihood": likelihood,
}
