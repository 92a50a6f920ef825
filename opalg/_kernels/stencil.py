r"""The compiled product with :math:`\sum_k R_k \otimes L_k`, a sum of sparse Kronecker products.

Arrays are seen as matrices whose rows run along the last axis. :math:`R_k` mixes whole rows, and
:math:`L_k` acts within a row. Away from a row's ends every :math:`L_k` is a short filter, so
there an output row is a weighted sum of shifted input rows, which vectorizes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from opalg._arrays import Array
from opalg._kernels.jit import loop, piece
from opalg._kernels.threads import spread


class Plan(NamedTuple):
    """The factors in the form that the loop reads."""

    rows: tuple[Array, Array, Array]  # CSR of [R_0 R_1 ...] side by side
    within: tuple[Array, Array, Array]  # CSR of L_0, L_1, ... one below the other
    sizes: tuple[int, int, int, int]  # rows and columns of the input, then of the output
    interior: tuple[int, int]  # the output columns where every L_k is a filter
    taps: int  # the most shifted rows that one output row sums
    groups: int  # output blocks that read the same input, and so are best computed together


def plan(products: Sequence[tuple[Any, Any]], groups: int, dtype: Any) -> Plan:
    """Prepare the pairs of sparse matrices (R, L)."""
    R = scipy.sparse.hstack([R for R, _ in products], format="csr")
    L = scipy.sparse.vstack([L for _, L in products], format="csr")
    L.sort_indices()
    (out_rows, in_rows), (out_columns, in_columns) = (M.shape for M in products[0])
    spans = [_interior(L[k * out_columns : (k + 1) * out_columns]) for k in range(len(products))]
    rows, within = (
        (M.indptr.astype(np.uint32), M.indices.astype(np.uint32), M.data.astype(dtype))
        for M in (R, L)
    )
    return Plan(
        rows,
        within,
        (in_rows, in_columns, out_rows, out_columns),
        (max(first for first, _ in spans), min(last for _, last in spans)),
        int(np.diff(R.indptr).max()) * int(np.diff(L.indptr).max()),
        groups,
    )


def _interior(L: Any) -> tuple[int, int]:
    """The run of rows around the middle one that are shifted copies of it."""
    n, middle = L.shape[0], L.shape[0] // 2
    counts = np.diff(L.indptr)
    same = counts == counts[middle]
    for tap in range(counts[middle]):
        at = np.minimum(L.indptr[:-1] + tap, L.nnz - 1)
        shift, weight = L.indices[at] - np.arange(n), L.data[at]
        same &= (shift == shift[middle]) & (weight == weight[middle])
    breaks = np.concatenate([[-1], np.flatnonzero(~same), [n]])
    return int(breaks[breaks < middle].max()) + 1, int(breaks[breaks > middle].min())


def apply(plan: Plan, x: Array, out: Array, scale: float, keep: float) -> None:
    """``out = keep * out + scale * A x`` for real arrays; with ``keep = 0`` ``out`` is not read."""
    number = out.dtype.type
    x = x.reshape(-1)
    x.flags.writeable = False  # One signature to compile, whatever the caller's flag.
    arguments = (x, out.reshape(-1), number(scale), number(keep), *plan)
    spread(_apply, plan.sizes[2] // plan.groups, x.size + out.size, *arguments)


@loop
def _apply(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    scale: float,
    keep: float,
    rows: tuple[Array, Array, Array],
    within: tuple[Array, Array, Array],
    sizes: tuple[int, int, int, int],
    interior: tuple[int, int],
    taps: int,
    groups: int,
) -> None:
    in_rows, in_columns, out_rows, columns = sizes
    row_start, row_source, row_weight = rows
    tap_start, tap_source, tap_weight = within
    first, last = interior
    offsets, weights = np.zeros(taps + 4, np.uint64), np.zeros(taps + 4, x.dtype)
    for position in range(start, stop):
        for row in range(position, out_rows, out_rows // groups):
            at = np.uint64(row * columns)
            for column in _ends(first, last, columns):
                for j in range(np.uint64(column[0]), np.uint64(column[1])):
                    out[at + j] = keep * out[at + j] if keep != 0 else keep
            count = 0
            for entry in range(row_start[row], row_start[row + 1]):
                k = row_source[entry] // np.uint32(in_rows)
                source = np.uint64((row_source[entry] - k * np.uint32(in_rows)) * in_columns)
                weight, base = scale * row_weight[entry], np.uint64(k * columns)
                for column in _ends(first, last, columns):
                    for j in range(np.uint64(column[0]), np.uint64(column[1])):
                        value = out[at + j]
                        for t in range(tap_start[base + j], tap_start[base + j + np.uint64(1)]):
                            value += weight * tap_weight[t] * x[source + tap_source[t]]
                        out[at + j] = value
                base += np.uint64(first)
                for t in range(tap_start[base], tap_start[base + np.uint64(1)]):
                    offsets[count] = source + tap_source[t]
                    weights[count] = weight * tap_weight[t]
                    count += 1
            _sum_rows(out, at + np.uint64(first), last - first, keep, x, offsets, weights, count)


@piece
def _ends(first: int, last: int, columns: int) -> tuple[tuple[int, int], tuple[int, int]]:
    return (first - first, first), (last, columns)


@piece
def _sum_rows(
    out: Array, at: Any, n: int, keep: Any, x: Array, offsets: Array, weights: Array, count: int
) -> None:
    """Add ``count`` weighted stretches of ``x`` to one of ``out``, four in each pass."""
    if count == 0:
        for j in range(np.uint64(n)):
            out[at + j] = keep * out[at + j] if keep != 0 else keep
        return
    for t in range(count, count + 4):
        offsets[t], weights[t] = offsets[count - 1], 0
    for t in range(0, count, 4):
        a, b, c, d = offsets[t], offsets[t + 1], offsets[t + 2], offsets[t + 3]
        wa, wb, wc, wd = weights[t], weights[t + 1], weights[t + 2], weights[t + 3]
        if keep == 0:
            for j in range(np.uint64(n)):
                out[at + j] = wa * x[a + j] + wb * x[b + j] + wc * x[c + j] + wd * x[d + j]
        else:
            for j in range(np.uint64(n)):
                value = wa * x[a + j] + wb * x[b + j] + wc * x[c + j] + wd * x[d + j]
                out[at + j] = keep * out[at + j] + value
        keep = out.dtype.type(1)
