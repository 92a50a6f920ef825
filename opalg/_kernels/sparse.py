"""The little sparse algebra that sets up a stencil. SciPy's checks would take longer than it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]


class Entries(NamedTuple):
    """A sparse matrix as a list of entries, which may repeat. ``@`` is the Kronecker product."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    shape: tuple[int, int]

    @staticmethod
    def of(M: Any) -> Entries:
        M = M.tocsr()
        return Entries(
            np.repeat(np.arange(M.shape[0]), np.diff(M.indptr)), M.indices, M.data, M.shape
        )

    @staticmethod
    def eye(n: int) -> Entries:
        return Entries(np.arange(n), np.arange(n), np.ones(n), (n, n))

    @staticmethod
    def sum(parts: Sequence[Entries]) -> Entries:
        row, column, value = (np.concatenate([part[i] for part in parts]) for i in range(3))
        return Entries(row, column, value, parts[0].shape)

    @property
    def T(self) -> Entries:
        return Entries(self.column, self.row, self.value, (self.shape[1], self.shape[0]))

    def by_rows(self, dtype: Any) -> Csr:
        """Where each row starts, and the columns and values in the order of the rows."""
        order = np.argsort(self.row * np.int64(self.shape[1]) + self.column, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(self.row, minlength=self.shape[0])))
        return starts, self.column[order].astype(np.int64), self.value[order].astype(dtype)

    def __matmul__(self, other: Entries) -> Entries:
        m, n = other.shape
        return Entries(
            np.add.outer(self.row.astype(np.int64) * m, other.row).ravel(),
            np.add.outer(self.column.astype(np.int64) * n, other.column).ravel(),
            np.multiply.outer(self.value, other.value).ravel(),
            (self.shape[0] * m, self.shape[1] * n),
        )
