"""What the benchmarks share: test images, simulations, the search for a weight, and tables."""

from __future__ import annotations

import functools
import io
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import PIL.Image
import scipy.ndimage
import scipy.optimize
import tifffile

from opalg import Convolution, Functional, Indicator, NonNegative, PoissonKL, PoissonNoise, solve
from opalg.metrics import psnr


def load(path: Path) -> np.ndarray:
    """A PNG, TIFF or NumPy file in single precision."""
    if path.suffix == ".png":
        with PIL.Image.open(path) as picture:
            return np.asarray(picture, np.float32)
    read = np.load if path.suffix == ".npy" else tifffile.imread
    return read(path).astype(np.float32)


def as_jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    """An 8-bit image, with any colors last, after it was saved as a JPEG."""
    file = io.BytesIO()
    PIL.Image.fromarray(image).save(file, "JPEG", quality=quality)
    return np.asarray(PIL.Image.open(file))


def photon_counts(scene: np.ndarray, psf: np.ndarray, seed: int = 0) -> np.ndarray:
    """The scene after a periodic blur and Poisson noise."""
    return PoissonNoise().sample(Convolution(scene.shape, psf) @ scene, seed)


class Trial(NamedTuple):
    """One restoration of a search."""

    score: float
    weight: float
    image: np.ndarray


def best_weight(
    restore: Callable[[float], np.ndarray],
    score: Callable[[np.ndarray], float],
    start: float,
    factor: float = 2**0.5,
    reach: int = 20,
) -> Trial:
    """The weight ``start * factor**k`` that scores higher than both of its neighbors.

    The search walks in single steps, so ``restore`` does well to resume from its last result.
    """

    def trial(k: int) -> Trial:
        image = restore(weight := start * factor**k)
        return Trial(score(image), weight, image)

    best = trial(0)
    for direction in (1, -1):
        for k in range(1, reach + 1):
            if (other := trial(direction * k)).score <= best.score:
                break
            best = other
        else:
            raise RuntimeError(f"the score still rises at weight {best.weight:g}; start there")
        if k > 1:
            break
    return best


def tuned_poisson_deblurring(
    scene: np.ndarray, psf: np.ndarray, prior: Functional, start: float
) -> Trial:
    """Simulate a measurement of the scene, and restore it at the weight with the best PSNR."""
    likelihood = PoissonKL(photon_counts(scene, psf)) @ Convolution(scene.shape, psf)
    solution = None

    def restore(weight: float) -> np.ndarray:
        nonlocal solution
        solution = solve(likelihood + weight * prior + Indicator(NonNegative()), resume=solution)
        return solution.x

    return best_weight(restore, lambda x: psnr(scene, x), start)


def registered_psnr(sharp: np.ndarray, image: np.ndarray, border: int = 3) -> float:
    """The PSNR of an 8-bit photograph after the best sub-pixel shift, without its border."""
    inner = (slice(border, -border),) * sharp.ndim

    def loss(shift: np.ndarray) -> float:
        moved = scipy.ndimage.shift(image, shift, order=3, mode="nearest")
        return -psnr(sharp[inner], moved[inner], peak=255)

    simplex = np.vstack([np.zeros(sharp.ndim), np.eye(sharp.ndim)])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.002}
    return -scipy.optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).fun


class Cache:
    """Keeps finished cells in a file of JSON lines, so that a run can be interrupted.

    It decorates a function whose first argument is the data folder, and whose other arguments and
    result are plain data. Until :meth:`open` names a file, results last for this run only.
    """

    def __init__(self) -> None:
        self.file: Path | None = None
        self.cells: dict[str, Any] = {}

    def open(self, file: Path) -> None:
        """Take the cells in ``file`` as done, and append new ones to it."""
        lines = file.read_text().splitlines() if file.exists() else []
        self.cells.update(map(json.loads, lines))
        file.touch()
        self.file = file

    def __call__(self, compute: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(compute)
        def cell(data: Path, *settings: Any) -> Any:
            key = f"{data.resolve()} {compute.__module__}.{compute.__name__}{settings}"
            if key not in self.cells:
                self.cells[key] = compute(data, *settings)
                if self.file:
                    with self.file.open("a") as lines:
                        print(json.dumps([key, self.cells[key]]), file=lines)
            return self.cells[key]

        return cell


cached = Cache()


def print_row(*cells: object) -> None:
    """One line of a Markdown table, shown at once."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """The first two lines of a Markdown table."""
    print_row(*titles)
    print_row(*["---"] * len(titles))


def side_by_side(ours: Iterable[float], published: Iterable[float]) -> list[str]:
    """Each figure, with the published one in parentheses."""
    return [f"{a:.2f} ({b:.2f})" for a, b in zip(ours, published, strict=True)]


def verdict(met: bool, claim: str) -> bool:
    """Print a target with its outcome, and return the outcome."""
    print(f"\n{claim}: {'met' if met else 'MISSED'}.", flush=True)
    return bool(met)


def reversed_pairs(
    names: Sequence[str], ours: Sequence[float], *published: Sequence[float], tie: float = 0.1
) -> list[str]:
    """The pairs that every published row separates by more than ``tie``, and we order otherwise."""
    return [
        f"{names[i]} over {names[j]}"
        for i, j in np.ndindex(len(names), len(names))
        if all(row[i] > row[j] + tie for row in published) and not ours[i] > ours[j]
    ]
