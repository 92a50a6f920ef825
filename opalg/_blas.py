"""Vector arithmetic for solver loops: in place for NumPy arrays, by value for all others.

Callers always use the returned array, so one loop serves every array library.
"""

from __future__ import annotations

import math

from opalg import _kernels
from opalg._arrays import Array, conj, real, scalar, total


def update(out: Array | None, keep: Array, x: Array, scale: Array = 1.0) -> Array:
    """``keep * out + scale * x``, written into ``out`` if possible. ``None`` stands for zeros."""
    if out is None:
        return scale * x
    if _kernels.accepts(out, x) and isinstance(keep + scale, float | int):
        _kernels.vector.update(out, keep, x, scale)
        return out
    return scale * x if isinstance(keep, float | int) and keep == 0 else keep * out + scale * x


def dot(x: Array, y: Array) -> Array:
    """The real part of the inner product: a float for NumPy arrays, else a 0-d array."""
    if _kernels.accepts(x, y):
        return _kernels.vector.dot(x, y)
    result = total(real(conj(x) * y))
    return float(result) if _kernels.accepts(result) else result


def norm(x: Array) -> float:
    """The Euclidean norm."""
    return math.sqrt(scalar(dot(x, x)))
