"""Fourier and cosine transforms of any array; NumPy arrays go to ``scipy.fft``."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from opalg._arrays import Array, Shape, is_complex, is_numpy, like, moved, namespace, real
from opalg._kernels.threads import workers


def fourier(x: Array, axes: Shape, *, half: bool = False, norm: str = "backward") -> Array:
    """The DFT along ``axes``; with ``half``, only the half that determines a real ``x``."""
    if is_numpy(x):
        transform = scipy.fft.rfftn if half else scipy.fft.fftn
        return transform(x, axes=axes, norm=norm, workers=workers(x.size))
    xp = namespace(x)
    if half:
        return xp.fft.rfftn(x, axes=axes, norm=norm)
    return xp.fft.fftn(_as_complex(x), axes=axes, norm=norm)


def inverse_fourier(
    X: Array, axes: Shape, *, real_shape: Shape | None = None, norm: str = "backward"
) -> Array:
    """The inverse of :func:`fourier`; ``real_shape`` says that ``X`` is such a half."""
    sizes = [(real_shape or X.shape)[a] for a in axes]
    if is_numpy(X):
        transform = scipy.fft.irfftn if real_shape else scipy.fft.ifftn
        threads = workers(math.prod(real_shape or X.shape))
        return transform(X, s=sizes, axes=axes, norm=norm, workers=threads)
    xp = namespace(X)
    transform = xp.fft.irfftn if real_shape else xp.fft.ifftn
    return transform(_as_complex(X), s=sizes, axes=axes, norm=norm)


def cosine(x: Array, axes: Shape, *, inverse: bool = False) -> Array:
    """The orthonormal DCT-II along ``axes``, or its inverse."""
    if is_numpy(x):
        transform = scipy.fft.idctn if inverse else scipy.fft.dctn
        return transform(x, axes=axes, norm="ortho", workers=workers(x.size))
    if is_complex(x):
        xp = namespace(x)
        re, im = (cosine(part, axes, inverse=inverse) for part in (xp.real(x), xp.imag(x)))
        return _as_complex(re) + 1j * _as_complex(im)
    for axis in axes:
        x = _cosine_by_fft(x, axis, inverse)
    return x


def _cosine_by_fft(x: Array, axis: int, inverse: bool) -> Array:
    """cos(πk(2j + 1) / 2n) is the real part of a DFT of length 2n times a phase."""
    xp, n = namespace(x), x.shape[axis]
    k = np.arange(n).reshape([-1 if a == axis else 1 for a in range(x.ndim)])
    phase = like(np.sqrt((2 - (k == 0)) / n) * np.exp(-0.5j * np.pi * k / n), x)
    X = xp.fft.fft(x * phase if inverse else _as_complex(x), n=2 * n, axis=axis)
    X = xp.take(X, moved(k.ravel(), x), axis=axis)
    return real(X if inverse else X * phase)


def _as_complex(x: Array) -> Array:
    return x if is_complex(x) else x * like(1 + 0j, x)
