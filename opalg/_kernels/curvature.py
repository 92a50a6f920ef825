"""The Huber norm of the Hessian at the inner pixels of an image or stack, with its gradient.

Each row's six differences stay in the cache between their norm and their adjoint.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from opalg._arrays import Array
from opalg._kernels.jit import piece, reduction
from opalg._kernels.threads import spread


def value_and_gradient(x: Array, spacing: Sequence[float], delta: float) -> tuple[float, Array]:
    """For forward differences with this ``spacing``, and the Moreau envelope for ``delta``."""
    # An image is a stack with one row in each plane, and no differences between rows.
    a, b, c = 1 / np.array(spacing) if x.ndim == 3 else (1 / spacing[0], 0, 1 / spacing[1])
    scales = np.array([a * a, b * b, c * c, *(math.sqrt(2) * np.array([a * b, a * c, b * c]))])
    gradient, flat = np.empty_like(x), x.reshape(-1)
    flat.flags.writeable = False  # One signature to compile, whatever the caller's flag.
    sizes = len(x), x.shape[1] if x.ndim == 3 else 1, x.shape[-1]
    arguments = flat, gradient.reshape(-1), sizes, scales.astype(x.dtype), x.dtype.type(delta)
    return math.fsum(spread(_run, len(x), 8 * x.size, *arguments)), gradient


@reduction
def _run(
    start: int, stop: int, x: Array, out: Array, sizes: Any, scales: Array, delta: Any
) -> float:
    planes, rows, n = sizes
    down, plane = n if rows > 1 else 0, rows * n
    p = np.zeros((7, n + 2), x.dtype)  # Two zeros on each side make the adjoint a plain filter.
    out[start * plane : stop * plane] = 0
    result = 0.0
    # A thread writes only its own planes, so it also computes the two before them.
    for k in range(max(start - 2, 0), min(stop, planes - 2)):
        for j in range(max(rows - 2, 1)):
            at = k * plane + j * n
            _slopes(x, at, plane, down, n - 2, scales, delta, p)
            if k >= start:
                for i in range(np.uint64(n)):
                    result += p[6, i + np.uint64(2)]
                _add_first(out, at, down, n, p)
            if start <= k + 1 < stop:
                _add_second(out, at + plane, down, n, p)
            if k + 2 < stop:
                _add(out[at + 2 * plane :], p[0, 2:], n)
    return result


@piece
def _slopes(
    x: Array, at: int, plane: int, down: int, m: int, scales: Array, delta: Any, p: Array
) -> None:
    """Fill ``p`` with the slope by each difference of one row, and with the row's values."""
    here, below, lowest = x[at:], x[at + down :], x[at + 2 * down :]
    behind, across, last = x[at + plane :], x[at + plane + down :], x[at + 2 * plane :]
    half, one, two = x.dtype.type(0.5), np.uint64(1), np.uint64(2)
    for i in range(np.uint64(m)):
        dz, dy, dx = behind[i] - here[i], below[i] - here[i], here[i + one] - here[i]
        p[0, i + two] = scales[0] * (last[i] - behind[i] - dz)
        p[1, i + two] = scales[1] * (lowest[i] - below[i] - dy)
        p[2, i + two] = scales[2] * (here[i + two] - here[i + one] - dx)
    for i in range(np.uint64(m)):
        dy, dx = below[i] - here[i], here[i + one] - here[i]
        p[3, i + two] = scales[3] * (across[i] - behind[i] - dy)
        p[4, i + two] = scales[4] * (behind[i + one] - behind[i] - dx)
        p[5, i + two] = scales[5] * (below[i + one] - below[i] - dx)
    zz, yy, xx, zy, zx, yx, factor = p[0], p[1], p[2], p[3], p[4], p[5], p[6]
    for i in range(two, np.uint64(m + 2)):
        diagonal = zz[i] * zz[i] + yy[i] * yy[i] + xx[i] * xx[i]
        factor[i] = math.sqrt(diagonal + zy[i] * zy[i] + zx[i] * zx[i] + yx[i] * yx[i])
    for c in range(6):
        row, scale = p[c], scales[c]
        for i in range(two, np.uint64(m + 2)):
            row[i] *= scale / max(factor[i], delta)
    for i in range(two, np.uint64(m + 2)):
        size = factor[i]
        factor[i] = size - half * delta if size > delta else half * size * size / delta


@piece
def _add_first(out: Array, at: int, down: int, n: int, p: Array) -> None:
    """The adjoint's share in the three rows of the same plane."""
    one, two = np.uint64(1), np.uint64(2)
    zz, yy, xx, zy, zx, yx = p[0], p[1], p[2], p[3], p[4], p[5]
    here, below = out[at:], out[at + down :]
    for i in range(np.uint64(n)):
        same = zz[i + two] + yy[i + two] + xx[i + two] + zy[i + two] + zx[i + two] + yx[i + two]
        here[i] += same - xx[i + one] - xx[i + one] - zx[i + one] - yx[i + one] + xx[i]
    for i in range(np.uint64(n)):
        below[i] += yx[i + one] - yx[i + two] - zy[i + two] - yy[i + two] - yy[i + two]
    _add(out[at + 2 * down :], yy[2:], n)


@piece
def _add_second(out: Array, at: int, down: int, n: int, p: Array) -> None:
    """Its share in the two rows of the next plane."""
    one, two = np.uint64(1), np.uint64(2)
    zz, zy, zx, behind = p[0], p[3], p[4], out[at:]
    for i in range(np.uint64(n)):
        behind[i] += zx[i + one] - zx[i + two] - zy[i + two] - zz[i + two] - zz[i + two]
    _add(out[at + down :], zy[2:], n)


@piece
def _add(out: Array, row: Array, n: int) -> None:
    for i in range(np.uint64(n)):
        out[i] += row[i]
