"""What the benchmarks share: test images, simulated measurements and the search for a weight."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
import scipy.ndimage
import scipy.optimize
import tifffile

from opalg import Convolution, PoissonNoise
from opalg.metrics import psnr


def load(path: Path) -> np.ndarray:
    """A PNG, TIFF or NumPy file in single precision."""
    if path.suffix == ".png":
        with PIL.Image.open(path) as picture:
            return np.asarray(picture, np.float32)
    read = np.load if path.suffix == ".npy" else tifffile.imread
    return read(path).astype(np.float32)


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


def registered_psnr(sharp: np.ndarray, image: np.ndarray, border: int = 3) -> float:
    """The PSNR of an 8-bit photograph after the best sub-pixel shift, without its border."""
    inner = (slice(border, -border),) * sharp.ndim

    def loss(shift: np.ndarray) -> float:
        moved = scipy.ndimage.shift(image, shift, order=3, mode="nearest")
        return -psnr(sharp[inner], moved[inner], peak=255)

    simplex = np.vstack([np.zeros(sharp.ndim), np.eye(sharp.ndim)])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.002}
    return -scipy.optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).fun
