"""How far an estimate is from the true image.

Every metric takes the reference first, as scikit-image does, and is computed in double
precision, so that integer pixels cannot wrap around.
"""

import math

import numpy as np

from opalg._arrays import Array, to_numpy


def psnr(reference: Array, estimate: Array, *, peak: float | None = None) -> float:
    r"""Peak signal-to-noise ratio in decibels.

    .. math:: 10 \log_{10} \frac{\text{peak}^2}{\operatorname{mean} |\hat x - x|^2}

    Parameters
    ----------
    reference, estimate : array
        The true image :math:`x` and its estimate :math:`\hat x`, of one shape.
    peak : float, optional
        The full-scale value, such as 255. The default is the reference's maximum (its largest
        modulus if it is complex), as in Lefkimmiatis and Unser, "Poisson Image Reconstruction
        With Hessian Schatten-Norm Regularization" (2013).

    Returns
    -------
    float
        ``inf`` if the two images are equal.

    See Also
    --------
    snr, isnr, mae

    Examples
    --------
    >>> psnr(np.array([0, 100]), np.array([1, 99]))
    40.0
    """
    x, estimate = _in_double(reference=reference, estimate=estimate)
    if peak is None:
        peak = (abs(x) if np.iscomplexobj(x) else x).max()
    if not 0 < peak < math.inf:
        raise ValueError(
            f"the peak is {peak}, but must be positive and finite; "
            "pass the full-scale value, such as peak=255"
        )
    return _decibels(float(peak), _rms(estimate - x))


def snr(reference: Array, estimate: Array) -> float:
    r"""Signal-to-noise ratio in decibels, :math:`20 \log_{10} (\|x\| / \|\hat x - x\|)`.

    Parameters
    ----------
    reference, estimate : array
        The true image :math:`x` and its estimate :math:`\hat x`, of one shape.

    Returns
    -------
    float
        ``inf`` if the two images are equal.

    See Also
    --------
    psnr, isnr, mae

    Examples
    --------
    >>> snr(np.array([10, 10]), np.array([11, 9]))
    20.0
    """
    x, estimate = _in_double(reference=reference, estimate=estimate)
    return _decibels(_rms(x), _rms(estimate - x))


def isnr(reference: Array, degraded: Array, estimate: Array) -> float:
    r"""Improvement in signal-to-noise ratio in decibels.

    .. math:: 20 \log_{10} \frac{\|y - x\|}{\|\hat x - x\|}

    Parameters
    ----------
    reference, degraded, estimate : array
        The true image :math:`x`, the measured one :math:`y` and the restored one
        :math:`\hat x`, of one shape.

    Returns
    -------
    float
        Positive if the estimate is closer to the truth than the measurement is.

    See Also
    --------
    psnr, snr, mae

    Examples
    --------
    >>> isnr(np.array([50, 50]), np.array([60, 40]), np.array([51, 49]))
    20.0
    """
    x, y, estimate = _in_double(reference=reference, degraded=degraded, estimate=estimate)
    before, after = _rms(y - x), _rms(estimate - x)
    return 0.0 if before == after else _decibels(before, after)


def mae(reference: Array, estimate: Array) -> float:
    r"""Mean absolute error, :math:`\operatorname{mean} |\hat x - x|`, in the images' units.

    Parameters
    ----------
    reference, estimate : array
        The true image :math:`x` and its estimate :math:`\hat x`, of one shape.

    Returns
    -------
    float

    See Also
    --------
    psnr, snr, isnr

    Examples
    --------
    >>> mae(np.array([1, 2]), np.array([2, 0]))
    1.5
    """
    x, estimate = _in_double(reference=reference, estimate=estimate)
    return float(abs(estimate - x).mean())


def _in_double(**images: Array) -> list[np.ndarray]:
    """The named images in double precision, after checking that they can be compared."""
    arrays = {name: to_numpy(image) for name, image in images.items()}
    # Broadcasting would give a plausible but wrong number.
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{name} has {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the images must have one shape, but {shapes}")
    for name, array in arrays.items():
        if array.size == 0:
            raise ValueError(f"{name} has shape {array.shape}; a metric needs at least one pixel")
        if bad := np.count_nonzero(~np.isfinite(array)):
            raise ValueError(f"{name} has {bad} NaN or infinite pixels; index them out first")
    return [np.asarray(a, np.result_type(a.dtype, np.float64)) for a in arrays.values()]


def _rms(x: np.ndarray) -> float:
    return math.sqrt(np.mean(abs(x) ** 2))


def _decibels(signal: float, error: float) -> float:
    """The ratio of two amplitudes on the decibel scale."""
    if error == 0:
        return math.inf
    return 20 * math.log10(signal / error) if signal > 0 else -math.inf
