"""The blur of an image by a PSF, and the grid on which the scene is sought."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft

from opalg._arrays import Array, Shape, choice, finite, is_complex, to_numpy
from opalg.operators import Convolution, Crop, Identity, LinearOperator

# Derivatives need two samples beyond the last one that the PSF reaches.
_SPARE = 2


class Blur(NamedTuple):
    """The operators from the scene to the camera's frame."""

    K: LinearOperator  # What the camera sees.
    frame: LinearOperator  # The part of the scene that lies in the frame.
    prior_boundary: str


def unit_sum(psf: Array, ndim: int) -> np.ndarray:
    """The PSF, checked and scaled to sum to one."""
    psf = finite(to_numpy(psf), "psf")
    if psf.ndim != ndim:
        advice = (
            "pass one plane of the PSF, or the whole stack"
            if psf.ndim > ndim
            else "pass a PSF with as many axes, or one plane of the image"
        )
        raise ValueError(f"psf has {psf.ndim} axes but image has {ndim}; {advice}")
    if is_complex(psf):
        raise TypeError("psf must be real; for an amplitude, pass abs(psf) ** 2")
    mass = psf.sum(dtype=np.float64)
    if not mass > 1e-6 * np.abs(psf).sum(dtype=np.float64):
        raise ValueError(
            f"psf sums to {mass:g}, so it cannot be scaled to unit sum; it must be positive"
        )
    return psf / mass


def blur(shape: Shape, psf: np.ndarray, boundary: str) -> Blur:
    """The blur of images of ``shape``.

    With an unknown boundary the scene extends as far beyond the frame as the PSF reaches. A
    periodic convolution of that scene, cropped to the frame, then assumes nothing about it.
    """
    choice(boundary, ("unknown", "periodic", "reflect", "zero"), "boundary")
    if boundary != "unknown":
        return Blur(Convolution(shape, psf, boundary=boundary), Identity(shape), "reflect")
    grid, region = [], []
    for n, width in zip(shape, psf.shape, strict=True):
        grid.append(scipy.fft.next_fast_len(n + width - 1 + _SPARE, real=True))
        region.append(slice(start := width - 1 - width // 2, start + n))
    frame = Crop(grid, region)
    return Blur(frame @ Convolution(grid, psf), frame, "valid")
