"""Sums along rays that cross each row of an image once, with linear interpolation in the row.

A ray meets row k at the column ``first + k * slope``. The image has one column of zeros before its
own and two after, so a ray that has left it needs no test.
"""

from __future__ import annotations

import numpy as np

from opalg._arrays import Array
from opalg._kernels.jit import loop
from opalg._kernels.threads import spread

_BLOCK = 512  # So many rays stay in the first-level cache while the rows pass by.


def project(image: Array, first: Array, slope: Array) -> Array:
    """The sum along each ray."""
    sums, padded = np.zeros_like(first), np.zeros((len(image), image.shape[1] + 3), image.dtype)
    padded[:, 1:-2] = image
    spread(_project, len(first), len(first) * len(image), padded, first, slope, sums)
    return sums


def back_project(sums: Array, first: Array, slope: Array, shape: tuple[int, ...]) -> Array:
    """The adjoint of :func:`project`."""
    padded = np.zeros((shape[0], shape[1] + 3), sums.dtype)
    spread(_back_project, shape[0], len(first) * shape[0], padded, first, slope, sums)
    return padded[:, 1:-2]


@loop
def _project(start: int, stop: int, image: Array, first: Array, slope: Array, sums: Array) -> None:
    number = image.dtype.type
    last, cells, shares = (
        number(image.shape[1] - 2),
        np.zeros(_BLOCK, np.int32),
        sums[:_BLOCK].copy(),
    )
    for at in range(start, stop, _BLOCK):
        end = min(at + _BLOCK, stop)
        a, b, out = first[at:end], slope[at:end], sums[at:end]
        for k in range(len(image)):
            row = image[k]
            for i in range(np.uint64(end - at)):
                place = min(max(a[i] + number(k) * b[i] + number(1), number(0)), last)
                cells[i] = np.int32(place)
                shares[i] = place - number(cells[i])
            for i in range(np.uint64(end - at)):
                j = np.uint64(cells[i])
                out[i] += row[j] + shares[i] * (row[j + np.uint64(1)] - row[j])


@loop
def _back_project(
    start: int, stop: int, image: Array, first: Array, slope: Array, sums: Array
) -> None:
    number = image.dtype.type
    last, cells, shares = (
        number(image.shape[1] - 2),
        np.zeros(_BLOCK, np.int32),
        sums[:_BLOCK].copy(),
    )
    # Neighboring rays share a pixel. With its two parts apart, an addition need not wait.
    left, right = np.zeros_like(image[0]), np.zeros_like(image[0])
    for k in range(start, stop):
        left[:], right[:] = 0, 0
        for at in range(0, len(first), _BLOCK):
            a, b, values = first[at : at + _BLOCK], slope[at : at + _BLOCK], sums[at : at + _BLOCK]
            for i in range(np.uint64(len(a))):
                place = min(max(a[i] + number(k) * b[i] + number(1), number(0)), last)
                cells[i] = np.int32(place)
                shares[i] = (place - number(cells[i])) * values[i]
            for i in range(np.uint64(len(a))):
                j = np.uint64(cells[i])
                if shares[i] > 0 or shares[i] < 0 or 0 < j < last:
                    left[j] += values[i] - shares[i]
                    right[j] += shares[i]
        for column in range(1, len(left)):
            image[k, column] = left[column] + right[column - 1]
