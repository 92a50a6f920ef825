"""Table 1 and the color experiment of Wen, Chan and Zeng.

"Primal-dual algorithms for total variation based image restoration under Poisson noise": a periodic
Gaussian blur and gradient, a constant background, and the box from 0 to the peak.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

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
from benchmarks.tables.linear import CELL_MARGIN, compare
from opalg import (
    ADMM,
    Box,
    Convolution,
    Crop,
    Functional,
    Gradient,
    Indicator,
    IterativeProx,
    MixedNorm,
    Point,
    PoissonKL,
    PrimalDual,
    solve,
)
from opalg.metrics import snr

GAP, MOST_ITERATIONS, CHECK_EVERY = 1e-4, 1000, 5
ALGORITHMS = ("Algorithm 1", "Algorithm 2", "ADMM-1", "ADMM-2")

# By peak, background and weight: the published SNR of each algorithm.
CAMERAMAN = {
    (15, 1, 0.153): (16.64, 16.64, 16.62, 16.59),
    (30, 1, 0.125): (16.96, 16.96, 16.97, 16.93),
    (45, 1, 0.101): (17.25, 17.25, 17.29, 17.23),
    (60, 1, 0.0716): (17.36, 17.37, 17.53, 17.51),
    (15, 5, 0.0971): (16.24, 16.23, 16.13, 16.20),
    (30, 5, 0.100): (16.96, 16.96, 16.92, 16.84),
    (45, 5, 0.107): (17.07, 17.05, 17.15, 17.11),
    (60, 5, 0.0768): (17.26, 17.25, 17.37, 17.35),
    (15, 10, 0.0998): (15.90, 15.91, 15.87, 15.85),
    (30, 10, 0.0675): (16.67, 16.65, 16.64, 16.64),
    (45, 10, 0.0712): (17.09, 17.07, 17.11, 17.07),
    (60, 10, 0.0623): (17.18, 17.19, 17.32, 17.30),
}
MEAN_SECONDS = (3.97, 3.30, 10.45, 8.73)

# The row of Table 9 that Figure 4 shows: peak, background, weight and Algorithm 2's SNR.
CELLS = (30, 1, 0.155, 14.47)
CAPTION = np.s_[:, 472:, 325:]  # Text is burnt into our copy of the image.


class Run(NamedTuple):
    """How one algorithm did on one problem."""

    snr: float
    seconds: float
    iterations: int
    arrived: bool


def observe(image: np.ndarray, peak: float, background: float) -> tuple:
    """The image scaled to the peak, the blur, and the counts."""
    x = image * np.float32(peak / image.max())
    K = Convolution(x.shape, opalg.psf.gaussian((9, 9), 2), axes=(-2, -1))
    counts = np.random.default_rng(0).poisson(np.maximum(K @ x, 0) + background)
    return x, K, counts.astype(np.float32)


@cached
def race(data: Path, peak: float, background: float, weight: float) -> list[Run]:
    """The four algorithms and the default solver, each from the counts to the same accuracy."""
    x, K, g = observe(load(data / "standard/cameraman256.png"), peak, background)
    tv = weight * MixedNorm() @ Gradient(x.shape, boundary="periodic")
    fit, box = PoissonKL(g, background=background) @ K, Indicator(Box(0, peak))
    objective = fit + tv + box
    goal = (1 + GAP) * objective(solve(objective, tol=GAP / 10).x)

    # Algorithm 1 seeks the image f and the rates u = K f + b, one above the other.
    rows, pair = len(g), np.vstack([g, g])
    F, U = Crop(pair.shape, slice(rows)), Crop(pair.shape, slice(rows, None))
    coupling = Indicator(Point(-background)) @ (K @ F - U)
    lifted = PoissonKL(g) @ U + box @ F + tv @ F + coupling

    def run(form: Functional, solver: opalg.Solver | None, start: np.ndarray) -> Run:
        checking = 0.0

        def arrived(state: opalg.State) -> bool:
            nonlocal checking
            before = time.process_time()
            near = state.iteration % CHECK_EVERY == 0 and objective(state.x[:rows]) <= goal
            checking += time.process_time() - before
            return near

        solve(form, solver, x0=start, tol=0, max_iter=2)  # Loading compiled code is not timed.
        began = time.process_time()
        result = solve(form, solver, x0=start, tol=0, max_iter=MOST_ITERATIONS, callback=arrived)
        seconds, f = time.process_time() - began - checking, result.x[:rows]
        return Run(snr(x, f), seconds, result.iterations, objective(f) <= goal)

    fixed = ADMM(penalty=weight / 50, relaxation=1)
    return [
        run(lifted, PrimalDual(), pair),
        run(objective, PrimalDual(), g),
        run(fit + IterativeProx(tv, iterations=20) + box, fixed, g),
        run(objective, fixed, g),
        run(objective, None, g),
    ]


def cameraman(data: Path) -> bool:
    """Table 1: SNR in dB with the paper's in parentheses, then the CPU times as ratios."""
    races = []

    def scores(*setting: float) -> list[float]:
        races.append(race(data, *setting))
        return [Run(*run).snr for run in races[-1][: len(ALGORITHMS)]]

    met = compare(["Peak", "Background", "Weight", *ALGORITHMS], CAMERAMAN, scores)
    _, seconds, iterations, arrived = np.mean(races, axis=0).T
    rows = {
        "CPU time over Algorithm 2's": [f"{t / seconds[1]:.2f}" for t in seconds],
        "The same in the paper": [*(f"{t / MEAN_SECONDS[1]:.2f}" for t in MEAN_SECONDS), ""],
        "Mean iterations": [f"{n:.0f}" for n in iterations],
        f"Runs within {GAP:g} of the minimum": [f"{share * len(races):.0f}" for share in arrived],
    }
    print()
    print_header("", *ALGORITHMS, "Default `solve`")
    for label, cells in rows.items():
        print_row(label, *cells)
    return met


def color_problem(image: np.ndarray, peak: float, background: float) -> tuple:
    """The scene, the data term with its box, and the gradient of each channel."""
    x, K, g = observe(image, peak, background)
    fit = PoissonKL(g, background=background) @ K + Indicator(Box(0, peak))
    return x, fit, Gradient(x.shape, boundary="periodic", axes=(1, 2))


@cached
def restore_cells(data: Path, peak: float, background: float, weight: float) -> list[tuple]:
    """Color TV at the given weight and its best, and per-channel TV at its best.

    Each row has the weight, the SNR, and the SNR outside the caption.
    """
    x, fit, D = color_problem(load(data / "other/FluorescentCells.tif"), peak, background)
    last = None

    def restore(norm: Functional, weight: float) -> np.ndarray:
        nonlocal last
        last = solve(fit + weight * norm @ D, resume=last)
        return last.x

    coupled, score = opalg.ColorTVNorm(channel_axis=0), functools.partial(snr, x)
    given = restore(coupled, weight)
    joint = best_weight(functools.partial(restore, coupled), score, weight)
    # For three channels of equal variation, the sum is √3 times the ℓ2 norm.
    apart = best_weight(functools.partial(restore, MixedNorm()), score, joint.weight / 3**0.5)
    outside = np.ones(x.shape, bool)
    outside[CAPTION] = False
    results = [(weight, given), (joint.weight, joint.image), (apart.weight, apart.image)]
    return [(w, score(f), snr(x[outside], f[outside])) for w, f in results]


def color(data: Path) -> bool:
    """Color TV against the sum of the channels' TVs on Fluorescent Cells: SNR in dB."""
    *setting, published = CELLS
    (weight, given, outside), *tuned = restore_cells(data, *setting)
    print_header("Prior", "Weight", "SNR", "SNR outside the caption")
    print_row(
        "Color TV, the paper's weight",
        weight,
        *side_by_side([given], [published]),
        f"{outside:.2f}",
    )
    for name, (best, *scores) in zip(("Color TV", "Per-channel TV"), tuned, strict=True):
        print_row(f"{name}, best weight", f"{best:.3f}", *(f"{score:.2f}" for score in scores))
    lead = given - published
    return verdict(lead >= -CELL_MARGIN, f"Against the paper, color TV is at {lead:+.2f} dB")


TABLES: dict[str, Callable[[Path], bool]] = {
    "primal-dual-cameraman": cameraman,
    "primal-dual-color": color,
}
