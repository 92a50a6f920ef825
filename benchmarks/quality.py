"""Measure how well opalg restores real and simulated images; see docs/results.md.

    python benchmarks/quality.py DATA_DIR [--only PART ...] [--pictures FOLDER]

The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import opalg
from opalg import (
    Convolution,
    GaussianNoise,
    Hessian2D,
    Indicator,
    NonNegative,
    PoissonKL,
    RichardsonLucy,
    SchattenNorm,
    deconvolve,
    solve,
)
from opalg.metrics import psnr

if __package__:
    from .common import best_weight, load, photon_counts, registered_psnr
else:
    from common import best_weight, load, photon_counts, registered_psnr

# Table I of Lefkimmiatis and Unser, "Poisson image reconstruction with Hessian Schatten-norm
# regularization": order 1, Gaussian blur, peak 25.
PUBLISHED = {
    "standard/peppers256.png": 22.34,
    "levin/face.png": 23.82,
    "standard/hill512.png": 24.95,
}
PHOTOGRAPHS = ("kids", "house", "wall", "face")


class Result(NamedTuple):
    """A figure in decibels, the least that it should be, and images to look at."""

    name: str
    figure: float | None
    target: float | None
    details: str
    images: dict[str, np.ndarray]

    @property
    def missed(self) -> bool:
        return self.target is not None and not self.figure >= self.target


def published_table(data: Path, file: str) -> Result:
    """The README's first example at its best weight, against the paper's figure."""
    scene, psf = load(data / file), opalg.psf.gaussian((9, 9), 4.0)
    scene *= 25 / scene.max()
    y = photon_counts(scene, psf)
    K, H = Convolution(y.shape, psf), Hessian2D(y.shape)
    solution = None

    def restore(weight: float) -> np.ndarray:
        nonlocal solution
        objective = PoissonKL(y) @ K + weight * SchattenNorm(1) @ H + Indicator(NonNegative())
        solution = solve(objective, resume=solution)
        return solution.x

    best = best_weight(restore, lambda x: psnr(scene, x, peak=25), 0.6 / float(y.mean()))
    details = f"input {psnr(scene, y, peak=25):.2f} dB, weight {best.weight:.2g}"
    images = {"truth": scene, "input": y, "restored": best.image}
    return Result(f"table-{Path(file).stem}", best.score, PUBLISHED[file] - 0.15, details, images)


def shaken_photograph(data: Path, name: str) -> Result:
    """A photograph taken with a shaking camera, against one from a tripod."""
    sharp = load(data / f"levin/{name}.png")
    y = load(data / f"levin/{name}_kernel1_captured.png")
    psf = load(data / "levin/kernel1.npy")[::-1, ::-1]  # The file holds a correlation kernel.
    result = deconvolve(y, psf, weight=0.04, noise=GaussianNoise(1.0))
    details = f"input {registered_psnr(sharp, y):.2f} dB, {result.solution.iterations} iterations"
    images = {"truth": sharp, "input": y, "restored": result.image}
    return Result(f"shaken-{name}", registered_psnr(sharp, result.image), 33.5, details, images)


def widefield_psf(
    shape: tuple[int, int, int],
    spacing: tuple[float, float, float],
    *,
    na: float,
    wavelength: float,
    index: float,
) -> np.ndarray:
    """The scalar PSF of a round pupil, each plane reached by propagating its plane waves."""
    z = (np.arange(shape[0]) - shape[0] // 2) * spacing[0]
    ky, kx = (np.fft.fftfreq(n, h) for n, h in zip(shape[1:], spacing[1:], strict=True))
    lateral = np.hypot(ky[:, None], kx)
    axial = np.sqrt(np.maximum((index / wavelength) ** 2 - lateral**2, 0))
    pupil = (lateral <= na / wavelength) * np.exp(2j * np.pi * axial * z[:, None, None])
    psf = np.fft.fftshift(abs(np.fft.ifft2(pupil)) ** 2, axes=(1, 2))
    return psf / psf.sum()


def pollen(data: Path, mean: float) -> Result:
    """The gain over Richardson-Lucy, where the truth picks the weight and the last iteration."""
    scene = load(data / "microscopy/pollen.tif")[:, 64:192, 64:192]
    scene = scene * (mean / scene.mean())
    spacing = (0.25, 0.1, 0.1)
    psf = widefield_psf(scene.shape, spacing, na=1.4, wavelength=0.61, index=1.515)
    y = photon_counts(scene, psf)

    rival, stop, rival_image = -np.inf, 0, y

    def past_its_best(state: opalg.State) -> bool:
        nonlocal rival, stop, rival_image
        if (score := psnr(scene, state.x)) > rival:
            rival, stop, rival_image = score, state.iteration, state.x
        return state.iteration > stop + 10

    likelihood = PoissonKL(y) @ Convolution(y.shape, psf)
    solve(likelihood, RichardsonLucy(), tol=0, callback=past_its_best)

    def restore(weight: float) -> np.ndarray:
        return deconvolve(y, psf, weight=weight, boundary="periodic", spacing=spacing).image

    best = best_weight(restore, lambda x: psnr(scene, x), 0.02 / mean, factor=2)
    details = (
        f"input {psnr(scene, y):.2f} dB, Richardson-Lucy {rival:.2f} dB at iteration {stop}, "
        f"Hessian {best.score:.2f} dB at weight {best.weight:.2g}"
    )
    images = {"truth": scene, "input": y, "Richardson-Lucy": rival_image, "restored": best.image}
    return Result(f"pollen-{mean}", best.score - rival, 0.4, details, images)


def command_line(data: Path, name: str, *options: str) -> tuple[dict[str, np.ndarray], str]:
    """Run ``opalg deconvolve`` on one of the EPFL stacks; returns the images and the outcome."""
    stack, psf = (data / f"microscopy/{name}_25pct_{part}.tif" for part in ("data", "psf"))
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "restored.tif")
        command = [sys.executable, "-m", "opalg", "deconvolve", stack, "--psf", psf, "-o", out]
        run = subprocess.run([*command, *options], stdout=subprocess.PIPE, text=True, check=True)
        images = {"input": load(stack), "restored": load(out)}
    return images, run.stdout.split("; ")[-1].strip(".\n")


def bars(data: Path) -> Result:
    """Synthetic hollow bars. Their truth is in other units, so a scale is fitted to it."""
    images, outcome = command_line(data, "bars", "--weight", "1e-4", "--max-iter", "150")
    truth = load(data / "microscopy/bars_25pct_truth.tif").astype(float)
    before, after = (psnr(truth, x * np.sum(x * truth) / np.sum(x * x)) for x in images.values())
    details = f"input {before:.2f} dB, {outcome}"
    return Result("bars", after, None, details, {"truth": truth, **images})


def bead(data: Path) -> Result:
    """A real, hollow bead. It has no truth, so the measure is how much light returns to it."""
    options = "--weight", "1e-3", "--background", "200", "--max-iter", "100"
    images, outcome = command_line(data, "bead", *options)
    y = images["input"] - 200
    near = tuple(slice(i - 8, i + 9) for i in np.unravel_index(y.argmax(), y.shape))
    before, after = (x[near].sum() / x.sum() for x in (y, images["restored"]))
    details = f"light at the bead: {before:.0%} before, {after:.0%} after, {outcome}"
    return Result("bead", None, None, details, images)


PARTS = {
    "table": lambda data: (published_table(data, file) for file in PUBLISHED),
    "shaken": lambda data: (shaken_photograph(data, name) for name in PHOTOGRAPHS),
    "pollen": lambda data: (pollen(data, mean) for mean in (10, 50)),
    "stacks": lambda data: (stack(data) for stack in (bars, bead)),
}


def views(image: np.ndarray, through: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray]]:
    if image.ndim == 2:
        yield "", image
    else:
        yield "xy", image[through[0]]
        yield "xz", image[:, through[1]]


def save_picture(result: Result, folder: Path) -> None:
    """Draw the images, each on its own gray scale, with stacks cut at the input's peak."""
    y = result.images["input"]
    through = np.unravel_index(y.argmax(), y.shape)
    rows, columns = y.ndim - 1, len(result.images)
    figure = Figure(figsize=(4 * columns, 4 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for column, (title, image) in zip(grid.T, result.images.items(), strict=True):
        for axes, (plane, view) in zip(column, views(image, through), strict=True):
            axes.imshow(view, cmap="gray", vmin=0)
            axes.set(title=f"{title} {plane}", xticks=[], yticks=[])
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{result.name}.png")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="the folder of test images")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="save a PNG of each case")
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")

    missed, clock = False, time.perf_counter()
    for result in (result for part in args.only for result in PARTS[part](args.data)):
        line = f"{result.name}:" + ("" if result.figure is None else f" {result.figure:.2f} dB")
        if result.target is not None:
            line += f", target {result.target:.2f} {'MISSED' if result.missed else 'met'}"
        print(f"{line} ({result.details}; {time.perf_counter() - clock:.0f} s)", flush=True)
        if args.pictures:
            save_picture(result, args.pictures)
        missed, clock = missed or result.missed, time.perf_counter()
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
