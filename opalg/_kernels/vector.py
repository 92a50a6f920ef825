"""Compiled linear combinations and inner products of whole arrays."""

from __future__ import annotations

import numpy as np

from opalg._arrays import Array
from opalg._kernels.jit import loop, reduction
from opalg._kernels.threads import spread


def reals(x: Array) -> Array:
    """A flat view of ``x``, with a complex entry as two real ones."""
    return x.reshape(-1).view(x.real.dtype)


def update(out: Array, keep: float, x: Array, scale: float) -> None:
    """``out = keep * out + scale * x``; with ``keep = 0``, ``out`` is not read."""
    out, x = reals(out), reals(x)
    spread(_update, out.size, out.size // 2, out, out.dtype.type(keep), x, out.dtype.type(scale))


def dot(x: Array, y: Array) -> float:
    """The real part of the inner product, summed in double precision."""
    x, y = reals(x), reals(y)
    return float(sum(spread(_dot, x.size, x.size // 2, x, y)))


@loop
def _update(start: int, stop: int, out: Array, keep: float, x: Array, scale: float) -> None:
    out, x = out[start:stop], x[start:stop]
    if keep == 0:
        for i in range(out.size):
            out[i] = scale * x[i]
    else:
        for i in range(out.size):
            out[i] = keep * out[i] + scale * x[i]


@reduction
def _dot(start: int, stop: int, x: Array, y: Array) -> float:
    x, y = x[start:stop], y[start:stop]
    result = 0.0
    for i in range(x.size):
        result += np.float64(x[i]) * y[i]
    return result
