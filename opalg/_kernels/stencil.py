r"""The compiled product with :math:`\sum_k R_k \otimes L_k`, a sum of sparse Kronecker products.

Arrays are seen as matrices whose rows run along the last axis. :math:`R_k` mixes whole rows, and
:math:`L_k` acts within a row. Away from the edges both are filters, so a *run* of consecutive
output rows is a weighted sum of shifted stretches of the flat input, which vectorizes. The few
columns where that is wrong are worked out apart, and written over the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from opalg._arrays import Array
from opalg._kernels.jit import loop, piece
from opalg._kernels.lanes import BYTES, load, pairs, store
from opalg._kernels.sparse import Csr, Entries
from opalg._kernels.threads import spread

_RUN = 4096  # The entries of a run stay in the first-level cache.


class Plan(NamedTuple):
    """The factors in the form that the loop reads."""

    runs: Array  # The first row and the number of rows of each.
    rows: Csr  # [R_0 R_1 ...] side by side
    within: Csr  # L_0, L_1, ... one below the other
    sizes: tuple[int, int, int]  # The input's rows and columns, and the output's columns.
    interior: tuple[int, int]  # The output columns where every L_k is a filter.
    taps: int  # The most input entries that an output entry sums.


def plan(products: Sequence[tuple[Entries, Entries]], groups: int, dtype: Any) -> Plan:
    """Prepare the pairs of matrices (R, L), whose output has ``groups`` components."""
    (out_rows, in_rows), (columns, in_columns) = (M.shape for M in products[0])
    # A gap between the blocks keeps the end of one from passing for the start of the next.
    wide, tall = (out_rows, len(products) * (in_rows + 1)), (len(products) * columns, in_columns)
    beside = [
        Entries(R.row, R.column + k * (in_rows + 1), R.value, wide)
        for k, (R, _) in enumerate(products)
    ]
    below = [
        Entries(L.row + k * columns, L.column, L.value, tall) for k, (_, L) in enumerate(products)
    ]
    rows, within = Entries.sum(beside).by_rows(dtype), Entries.sum(below).by_rows(dtype)

    rows_in_group = np.arange(out_rows) % (out_rows // groups)
    longest = max(_RUN // columns, 1) if columns == in_columns else 1
    starts = np.flatnonzero(_changes(rows) | (rows_in_group % longest == 0))
    runs = np.stack([starts, np.diff(starts, append=out_rows)], axis=1)
    runs = runs[np.argsort(rows_in_group[starts], kind="stable")]  # Components share their input.

    changes = _changes(within).reshape(-1, columns).any(axis=0)
    edges = np.append(np.flatnonzero(changes), columns)
    widest = np.argmax(np.diff(edges))
    return Plan(
        np.ascontiguousarray(runs, np.int64),
        rows,
        within,
        (in_rows, in_columns, columns),
        (int(edges[widest]), int(edges[widest + 1])),
        int(np.diff(rows[0]).max()) * int(np.diff(within[0]).max()),
    )


def _changes(M: Csr) -> Array:
    """The rows that do not repeat the row above, one column further on."""
    starts, columns, values = M
    counts = np.diff(starts)
    changes = np.append(True, counts[1:] != counts[:-1])
    row = np.repeat(np.arange(len(counts)), counts)
    above = np.maximum(np.arange(len(row)) - counts[row], 0)
    changes[row[(columns != columns[above] + 1) | (values != values[above])]] = True
    return changes


def apply(plan: Plan, x: Array, out: Array, scale: float, keep: float) -> None:
    """``out = keep * out + scale * A x`` for real arrays; ``keep = 0`` ignores ``out``."""
    number = out.dtype.type
    x = x.reshape(-1)
    x.flags.writeable = False  # One signature to compile, whatever the caller's flag.
    arguments = (x, out.reshape(-1), number(scale), number(keep), *plan)
    spread(_apply, len(plan.runs), x.size + out.size, *arguments)


@loop
def _apply(
    start: int,
    stop: int,
    x: Array,
    out: Array,
    scale: Any,
    keep: Any,
    runs: Array,
    rows: Csr,
    within: Csr,
    sizes: tuple[int, int, int],
    interior: tuple[int, int],
    taps: int,
) -> None:
    (_, in_columns, columns), (first, last) = sizes, interior
    ends = columns - (last - first)
    offsets, weights = np.zeros(taps, np.uint64), np.zeros(taps, x.dtype)
    saved = np.zeros(max(_RUN, columns), x.dtype)
    for run in range(start, stop):
        row, height = runs[run, 0], runs[run, 1]
        for end in range(ends):
            column = end if end < first else end + last - first
            count = _gather_taps(row, column, scale, rows, within, sizes, offsets, weights)
            for i in range(height):
                value = keep * out[np.uint64((row + i) * columns + column)] if keep != 0 else keep
                for t in range(np.uint64(count)):
                    value += weights[t] * x[offsets[t] + np.uint64(i * in_columns)]
                saved[np.uint64(end * height + i)] = value

        count = _gather_taps(row, first, scale, rows, within, sizes, offsets, weights)
        at, length = row * columns + first, (height - 1) * columns + last - first
        _sum_stretches(out, at, length, keep, x, offsets, weights, count)

        for end in range(ends):
            column = end if end < first else end + last - first
            for i in range(height):
                out[np.uint64((row + i) * columns + column)] = saved[np.uint64(end * height + i)]


@piece
def _gather_taps(
    row: int,
    column: int,
    scale: Any,
    rows: Csr,
    within: Csr,
    sizes: tuple[int, int, int],
    offsets: Array,
    weights: Array,
) -> int:
    """List the flat positions and weights that one output entry sums, and count them."""
    in_rows, in_columns, columns = sizes
    count = 0
    for entry in range(rows[0][row], rows[0][row + 1]):
        k, source = 0, rows[1][entry]
        while source > in_rows:
            k, source = k + 1, source - in_rows - 1
        for t in range(within[0][k * columns + column], within[0][k * columns + column + 1]):
            offsets[count] = source * in_columns + within[1][t]
            weights[count] = scale * rows[2][entry] * within[2][t]
            count += 1
    return count


@piece
def _sum_stretches(
    out: Array, at: Any, n: Any, keep: Any, x: Array, offsets: Array, weights: Array, count: int
) -> None:
    """Add ``count`` weighted stretches of ``x`` to one of ``out``, four registers at a time."""
    w, kept, j = BYTES // out.itemsize, pairs(keep, keep), 0
    while j + 4 * w <= n:
        a = b = c = d = kept
        if keep != 0:
            a, b = kept * load(out, at + j), kept * load(out, at + j + w)
            c, d = kept * load(out, at + j + 2 * w), kept * load(out, at + j + 3 * w)
        for t in range(np.uint64(count)):
            weight, i = pairs(weights[t], weights[t]), np.int64(offsets[t]) + j
            a, b = a + weight * load(x, i), b + weight * load(x, i + w)
            c, d = c + weight * load(x, i + 2 * w), d + weight * load(x, i + 3 * w)
        for k, value in enumerate((a, b, c, d)):
            store(out, at + j + k * w, value)
        j += 4 * w
    while j + w <= n:
        a = kept * load(out, at + j) if keep != 0 else kept
        for t in range(np.uint64(count)):
            a = a + pairs(weights[t], weights[t]) * load(x, np.int64(offsets[t]) + j)
        store(out, at + j, a)
        j += w
    for rest in range(np.uint64(j), np.uint64(n)):
        total = keep * out[np.uint64(at) + rest] if keep != 0 else keep
        for t in range(np.uint64(count)):
            total += weights[t] * x[offsets[t] + rest]
        out[np.uint64(at) + rest] = total
