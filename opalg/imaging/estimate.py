"""A noise model, fitted to the image that it describes."""

from __future__ import annotations

import numpy as np
import scipy.fft

from opalg._arrays import Array, as_float, to_numpy
from opalg.imaging.noise import GaussianNoise, NoiseModel, PoissonNoise
from opalg.imaging.variance import sample_blocks


class NoiseWarning(UserWarning):
    """The image fits no camera model, so its estimated noise is only an approximation."""


def estimate_noise(
    image: Array,
    *,
    gain: float | None = None,
    offset: float | None = None,
    sigma: float | None = None,
    mask: Array | None = None,
) -> NoiseModel:
    """Fit a noise model to one channel of an image."""
    pixels = to_numpy(as_float(image))
    if mask is not None:
        mask = np.broadcast_to(to_numpy(mask).astype(bool), pixels.shape)
    if gain is not None:
        return PoissonNoise(gain, offset or 0)
    blocks = sample_blocks(pixels, mask)
    if not len(blocks):
        return GaussianNoise(sigma or float(pixels.std()) or 1.0)
    axes = tuple(range(1, blocks.ndim))
    power = abs(scipy.fft.dctn(blocks, axes=axes, norm="ortho")) ** 2
    variance = power[(..., *[np.s_[blocks.shape[1] // 2 :]] * len(axes))].mean(axes)
    if np.isrealobj(blocks) and blocks.min() >= 0 and 0.8 < variance.mean() / blocks.mean() < 1.25:
        return PoissonNoise()
    return GaussianNoise(sigma or float(np.median(variance)) ** 0.5 or 1.0)
