"""From restored values to the integers that some formats and programs want."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike


def to_integers(
    pixels: ArrayLike, dtype: DTypeLike, *, scale: float | None = None
) -> tuple[np.ndarray, float, int]:
    """Round ``scale * pixels`` to uint8 or uint16, with one scale for all and no wrap-around.

    Parameters
    ----------
    pixels : array_like
        Finite real values: all channels and time points together, so that their ratios stay.
    dtype : {numpy.uint8, numpy.uint16}
        The type of the result.
    scale : float, optional
        By default 1, which keeps the units. If the largest value would not fit, or is below 2 so
        that rounding would leave next to nothing, the scale takes it to the top of the range.

    Returns
    -------
    array : numpy.ndarray
        The integers.
    scale : float
        The factor that was applied.
    clipped : int
        How many values fell outside the range, such as negative ones, and were set to its ends.

    See Also
    --------
    check_format, check_output, write

    Examples
    --------
    >>> opalg.io.to_integers([-4.0, 102.0, 510.0], np.uint8)
    (array([  0,  51, 255], dtype=uint8), 0.5, 1)
    """
    pixels, dtype = np.asarray(pixels), np.dtype(dtype)
    if dtype not in (np.uint8, np.uint16):
        raise ValueError(f"dtype is {dtype}; use uint8 or uint16")
    if pixels.dtype.kind not in "biuf":
        raise TypeError(f"pixels are {pixels.dtype}; only real numbers can become integers")
    if bad := pixels.size - np.count_nonzero(np.isfinite(pixels)):
        raise ValueError(
            f"{bad} pixels are NaN or infinite, which {dtype} cannot hold; use float32"
        )
    top = 256**dtype.itemsize - 1
    if scale is None:
        peak = float(pixels.max(initial=0))
        too_faint = pixels.dtype.kind == "f" and 1e-300 < peak < 2
        scale = top / peak if too_faint or round(peak) > top else 1.0
    if not 0 < scale < math.inf:
        raise ValueError(f"scale is {scale}, but must be positive and finite")
    values = np.rint(np.multiply(pixels, scale, dtype=np.float64))
    clipped = np.count_nonzero((values < 0) | (values > top))
    return values.clip(0, top).astype(dtype), float(scale), int(clipped)
