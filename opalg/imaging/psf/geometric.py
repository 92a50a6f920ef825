"""Blurs that are given by a shape in pixels, with no optics."""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np


def gaussian(shape: int | Sequence[int], sigma: float | Sequence[float]) -> np.ndarray:
    r"""Gaussian blur, sampled at the pixel centers and scaled to unit sum.

    .. math:: h_i \propto \exp\Big(-\sum_k \frac{(i_k - c_k)^2}{2 \sigma_k^2}\Big),
              \qquad c_k = \lfloor n_k / 2 \rfloor

    Parameters
    ----------
    shape : int or sequence of int
        The size :math:`n_k` along each axis; a single number gives a 1D kernel. The Gaussian is
        cut off there; a size of :math:`6 \sigma_k + 1` keeps more than 99% of it on each axis.
    sigma : float or sequence of float
        The standard deviation in pixels, for all axes or for each.

    Returns
    -------
    numpy.ndarray
        The kernel, in float64.

    Examples
    --------
    >>> gaussian((3, 3), 1.0).round(3)
    array([[0.075, 0.124, 0.075],
           [0.124, 0.204, 0.124],
           [0.075, 0.124, 0.075]])
    """
    shape = _as_shape(shape)
    sigmas = np.asarray(sigma, dtype=float)
    if sigmas.shape not in ((), (len(shape),)):
        raise ValueError(f"sigma is {sigma} but shape is {shape}; pass one sigma, or one per axis")
    if not np.all((sigmas > 0) & np.isfinite(sigmas)):
        raise ValueError(f"sigma is {sigma}, but must be positive and finite")
    profiles = [
        np.exp(-0.5 * ((np.arange(n) - n // 2) / s) ** 2)
        for n, s in zip(shape, np.broadcast_to(sigmas, len(shape)), strict=True)
    ]
    kernel = functools.reduce(np.multiply.outer, profiles)
    return kernel / kernel.sum()


def uniform(shape: int | Sequence[int]) -> np.ndarray:
    r"""The mean over a box, :math:`h_i = 1 / \prod_k n_k`.

    Parameters
    ----------
    shape : int or sequence of int
        The size :math:`n_k` along each axis; a single number gives a 1D kernel.

    Returns
    -------
    numpy.ndarray
        The kernel, in float64.

    Examples
    --------
    >>> uniform((2, 2))
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    shape = _as_shape(shape)
    return np.full(shape, 1 / math.prod(shape))


def _as_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    try:
        sizes = tuple(operator.index(n) for n in np.atleast_1d(shape))
    except TypeError:
        raise TypeError(f"shape is {shape!r}, but must be whole numbers, such as (9, 9)") from None
    if not sizes or min(sizes) < 1:
        raise ValueError(f"shape is {shape!r}, but needs one or more sizes, each at least 1")
    return sizes
