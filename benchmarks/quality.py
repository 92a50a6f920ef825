"""Measure how well opalg restores photographs and stacks; see docs/results.md.

    python benchmarks/quality.py DATA_DIR [--only PART ...] [--pictures FOLDER]

The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from opalg import (
    GaussianNoise,
    NoiseWarning,
    deconvolve,
)
from opalg.metrics import psnr

if __package__:
    from .common import load, registered_psnr
else:
    from common import load, registered_psnr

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


def shaken(data: Path, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A photograph from a tripod, one from a shaking camera, and the shake."""
    sharp = load(data / f"levin/{name}.png")
    y = load(data / f"levin/{name}_kernel1_captured.png")
    return sharp, y, load(data / "levin/kernel1.npy")[::-1, ::-1]  # It is a correlation kernel.


def shaken_photograph(data: Path, name: str) -> Result:
    """A photograph taken with a shaking camera, against one from a tripod."""
    sharp, y, psf = shaken(data, name)
    result = deconvolve(y, psf, weight=0.04, noise=GaussianNoise(1.0))
    details = f"input {registered_psnr(sharp, y):.2f} dB, {result.solution.iterations} iterations"
    images = {"truth": sharp, "input": y, "restored": result.image}
    return Result(f"shaken-{name}", registered_psnr(sharp, result.image), 33.5, details, images)


def untuned_photograph(data: Path, name: str) -> Result:
    """The same photograph, restored with no argument but the PSF."""
    sharp, y, psf = shaken(data, name)
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        result = deconvolve(y, psf)
    details = f"weight {result.weight:.2g}, {result.noise}"
    images = {"truth": sharp, "input": y, "restored": result.image}
    return Result(f"untuned-{name}", registered_psnr(sharp, result.image), 32, details, images)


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
    "shaken": lambda data: (shaken_photograph(data, name) for name in PHOTOGRAPHS),
    "untuned": lambda data: (untuned_photograph(data, name) for name in PHOTOGRAPHS),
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
