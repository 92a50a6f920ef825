"""Block functions of the ℓp norm of a vector at each pixel; ``maps[0]`` holds p."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from opalg._arrays import Array
from opalg._kernels.jit import piece
from opalg._kernels.pixelwise import BLOCK, prox_loop, value_loop

ORDERS = (1, 2, math.inf)
SPARE = 3


@piece
def measure(z: Array, first: int, last: int, p: Any) -> None:
    """Put the ℓp norm of each column of ``z[first:last]`` in the last of the ``SPARE`` rows."""
    out, inverse, squares = len(z) - 1, len(z) - 2, len(z) - 3
    for i in range(BLOCK):
        z[out, i] = 0
    for k in range(first, last):
        for i in range(BLOCK):
            z[out, i] = z[out, i] + abs(z[k, i]) if p == 1 else max(z[out, i], abs(z[k, i]))
    if p == 2:  # Relative to the largest entry, since plain squares may overflow.
        for i in range(BLOCK):
            z[inverse, i] = z.dtype.type(1) / max(z[out, i], np.finfo(z.dtype).tiny)
            z[squares, i] = 0
        for k in range(first, last):
            for i in range(BLOCK):
                z[squares, i] += (z[k, i] * z[inverse, i]) * (z[k, i] * z[inverse, i])
        for i in range(BLOCK):
            z[out, i] *= math.sqrt(z[squares, i])


@piece
def shrink(z: Array, first: int, last: int, p: Any, step: Any) -> None:
    """Apply the ℓp prox to each column of ``z[first:last]``, using the last ``SPARE`` rows."""
    zero, out = z.dtype.type(0), len(z) - 1
    if p == 1:
        for k in range(first, last):
            for i in range(BLOCK):
                z[k, i] -= min(max(z[k, i], -step), step)
    elif p == 2:
        measure(z, first, last, p)
        for i in range(BLOCK):
            z[out, i] = (z[out, i] - step) / z[out, i] if z[out, i] > step else zero
        for k in range(first, last):
            for i in range(BLOCK):
                z[k, i] *= z[out, i]
    else:
        _water_level(z, first, last, step)
        for k in range(first, last):
            for i in range(BLOCK):
                z[k, i] = min(max(z[k, i], -z[out, i]), z[out, i])


@piece
def _water_level(z: Array, first: int, last: int, step: Any) -> None:
    """The level above which the magnitudes sum to ``step``, by Michelot's finite iteration."""
    zero, one = z.dtype.type(0), z.dtype.type(1)
    level, mass, count = len(z) - 1, len(z) - 2, len(z) - 3
    for i in range(BLOCK):
        z[level, i] = 0
    for _ in range(first, last):
        for i in range(BLOCK):
            z[mass, i] = z[count, i] = 0
        for k in range(first, last):
            for i in range(BLOCK):
                size = abs(z[k, i])
                z[mass, i] += size if size > z[level, i] else zero
                z[count, i] += one if size > z[level, i] else zero
        for i in range(BLOCK):
            z[level, i] = max(z[level, i], (z[mass, i] - step) / max(z[count, i], one))


@piece
def _vector_prox(z: Array, maps: Array, step: Any) -> None:
    shrink(z, 0, len(z) - SPARE, maps[0, 0], step)


@piece
def _vector_value(z: Array, maps: Array, slack: Any) -> None:
    measure(z, 0, len(z) - SPARE, maps[0, 0])
    for i in range(BLOCK):
        z[0, i] = z[len(z) - 1, i]


vector_prox = prox_loop(_vector_prox, spare=SPARE)
vector_value = value_loop(_vector_value, spare=SPARE)
