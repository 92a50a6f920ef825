"""The operator that cuts one part from an array, with which a separable sum splits into terms."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from opalg._arrays import Array, Shape, namespace, zeros
from opalg.operators import LinearOperator
from opalg.operators.sampling import Sampling

if TYPE_CHECKING:
    from opalg.functionals.base import Term


class Part(Sampling):
    """The entries from ``start`` on, in C order, as an array of shape ``out_shape``."""

    def __init__(self, in_shape: Shape, start: int, out_shape: Shape) -> None:
        super().__init__(in_shape, out_shape, complex_entries=False)
        self.start, self.stop = start, start + math.prod(out_shape)

    def _forward(self, x: Array) -> Array:
        xp = namespace(x)
        return xp.reshape(xp.reshape(x, (-1,))[self.start : self.stop], self.out_shape)

    def _adjoint(self, y: Array) -> Array:
        xp = namespace(y)
        before, after = zeros((self.start,), y), zeros((self.shape[1] - self.stop,), y)
        return xp.reshape(xp.concat([before, xp.reshape(y, (-1,)), after]), self.in_shape)

    def row_gram(self) -> float:
        return 1.0

    def _picked(self) -> np.ndarray:
        return self._adjoint(np.ones(self.out_shape, bool))


def on_shape(terms: list[Term], shape: Shape | None) -> list[Term]:
    """The terms, made to take ``shape`` where they take as many entries as a flat vector."""

    def reshaped(A: LinearOperator | None) -> LinearOperator | None:
        if A is None or not shape or len(shape) == 1 or A.in_shape != (math.prod(shape),):
            return A
        return A @ Part(shape, 0, A.in_shape)

    return [term._replace(operator=reshaped(term.operator)) for term in terms]
