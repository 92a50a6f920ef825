"""The search for similar patches, and the low-rank filter of their groups.

Images are flat. A patch is the index of its corner plus a list of ``offsets``. The filter treats a
register's worth of groups at once, one in each lane.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from opalg._arrays import Array
from opalg._kernels.jit import loop, piece
from opalg._kernels.lanes import BYTES, aligned, load, pairs, store
from opalg._kernels.threads import spread


def match(x: Array, low: Array, high: Array, corners: Array, offsets: Array, m: int) -> Array:
    """For each corner, itself and the m - 1 nearest patches between ``low`` and ``high``.

    ``x`` has the axes (channels, z, y, x), and the bounds have a column for each of the last three.
    """
    groups, work = np.zeros((len(corners), m), np.int64), 1000 * len(corners)
    flat = np.concatenate([x.ravel(), np.zeros(BYTES, x.dtype)])  # A load may pass the end.
    spread(_match, len(corners), work, flat, x.shape[2:], low, high, corners, offsets, groups)
    return groups


@loop
def _match(
    start: int,
    stop: int,
    x: Array,
    plane: tuple[int, int],
    low: Array,
    high: Array,
    corners: Array,
    offsets: Array,
    groups: Array,
) -> None:
    w, m, zero = BYTES // x.itemsize, groups.shape[1], x.dtype.type(0)
    found, least = aligned(w, x), np.zeros(m, x.dtype)
    for g in range(start, stop):
        corner, group = corners[g], groups[g]
        least[:], least[0], group[:] = np.inf, -1, corner
        for k in range(low[g, 0], high[g, 0]):
            for j in range(low[g, 1], high[g, 1]):
                for i in range(low[g, 2], high[g, 2], w):
                    at, total = (k * plane[0] + j) * plane[1] + i, pairs(zero, zero)
                    for p in range(np.uint64(len(offsets))):
                        own = x[np.uint64(corner + offsets[p])]
                        difference = load(x, at + offsets[p]) - pairs(own, own)
                        total = total + difference * difference
                    store(found, 0, total)
                    for lane in range(min(w, high[g, 2] - i)):
                        if found[lane] < least[m - 1] and at + lane != corner:
                            _insert(least, group, found[lane], at + lane)


@piece
def _insert(least: Array, group: Array, distance: Any, place: int) -> None:
    rank = len(least) - 1
    while least[rank - 1] > distance:
        least[rank], group[rank] = least[rank - 1], group[rank - 1]
        rank -= 1
    least[rank], group[rank] = distance, place


def removed(x: Array, groups: Array, offsets: Array, thresholds: Array) -> Array:
    """At each pixel, the mean of what the filter takes from the patches that cover it."""
    w, flat = BYTES // x.itemsize, x.ravel().copy()
    arguments = flat, groups, offsets, np.sqrt(thresholds).astype(x.dtype)
    sums: Any = sum(spread(_filter, -(-len(groups) // w), 1000 * len(groups), *arguments))
    return (sums[:, 0] / sums[:, 1]).reshape(x.shape)


@loop
def _filter(start: int, stop: int, x: Array, groups: Array, offsets: Array, roots: Array) -> Any:
    w, m, n, number = BYTES // x.itemsize, groups.shape[1], len(offsets), x.dtype.type
    X, S, M = aligned(m * n * w, x), aligned(m * m * w, x), aligned(m * m * w, x)
    sums, pivots = np.zeros((x.size, 2), x.dtype), aligned(m * w, x)
    for first in range(start * w, stop * w, w):
        count = min(w, len(groups) - first)
        for lane in range(count):
            scale = number(1) / roots[first + lane]
            for i in range(m):
                corner = groups[first + lane, i]
                for p in range(n):
                    X[np.uint64((i * n + p) * w + lane)] = scale * x[np.uint64(corner + offsets[p])]
        _center(X, m, n, w)
        _gram(X, S, m, n, w)
        _gram(S, M, m, m, w)
        _solve(M, X, pivots, m, n, w)
        for lane in range(count):
            root = roots[first + lane]
            for i in range(m):
                corner = groups[first + lane, i]
                for p in range(n):
                    place = np.uint64(corner + offsets[p])
                    sums[place, 0] += root * X[np.uint64((i * n + p) * w + lane)]
                    sums[place, 1] += number(1)
    return sums


@piece
def _center(X: Array, m: int, n: int, w: int) -> None:
    share = X.dtype.type(1 / m)
    for p in range(n):
        mean = load(X, p * w)
        for i in range(1, m):
            mean = mean + load(X, (i * n + p) * w)
        for i in range(m):
            store(X, (i * n + p) * w, load(X, (i * n + p) * w) - mean * pairs(share, share))


@piece
def _gram(X: Array, S: Array, m: int, n: int, w: int) -> None:
    """S = X Xᵀ, two entries at a time so that their sums overlap."""
    zero = X.dtype.type(0)
    for i in range(m):
        for j in range(0, i + 1, 2):
            k, a, b = min(j + 1, i), pairs(zero, zero), pairs(zero, zero)
            for p in range(n):
                own = load(X, (i * n + p) * w)
                a, b = a + own * load(X, (j * n + p) * w), b + own * load(X, (k * n + p) * w)
            for other, value in ((j, a), (k, b)):
                store(S, (i * m + other) * w, value)
                store(S, (other * m + i) * w, value)


@piece
def _solve(M: Array, X: Array, pivots: Array, m: int, n: int, w: int) -> None:
    """X = (M + I)⁻¹ X, by Gauss's elimination on the upper triangle."""
    one, guard = X.dtype.type(1), X.dtype.type(8 * np.finfo(X.dtype).eps)
    shift = pairs(one, one)  # It grows with the trace, so that rounding leaves M + I definite.
    for i in range(m):
        shift = shift + pairs(guard, guard) * load(M, (i * m + i) * w)
    for i in range(m):
        store(pivots, i * w, load(M, (i * m + i) * w) + shift)
        for lane in range(i * w, (i + 1) * w):
            pivots[lane] = one / max(pivots[lane], one)
        for j in range(i + 1, m):
            factor = load(M, (i * m + j) * w) * load(pivots, i * w)
            _subtract(M, j * m + j, i * m + j, m - j, factor, w)
            _subtract(X, j * n, i * n, n, factor, w)
    for i in range(m - 1, -1, -1):
        for j in range(i + 1, m):
            _subtract(X, i * n, j * n, n, load(M, (i * m + j) * w), w)
        for p in range(i * n, (i + 1) * n):
            store(X, p * w, load(X, p * w) * load(pivots, i * w))


@piece
def _subtract(A: Array, to: int, source: int, count: int, factor: Any, w: int) -> None:
    for p in range(count):
        store(A, (to + p) * w, load(A, (to + p) * w) - factor * load(A, (source + p) * w))
