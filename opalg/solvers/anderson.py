"""Anderson's acceleration of a fixed-point iteration, for small problems that converge slowly.

Near the solution of a linear program, ADMM's iterates circle slowly inward. A combination of the
last few lies much nearer the center. The safeguard is that of Zhang, O'Donoghue and Boyd, "Globally
convergent type-I Anderson acceleration for nonsmooth fixed-point iterations", in its simplest form:
a guess that raises the residual is taken back.
"""

from __future__ import annotations

from collections import deque

import numpy as np

_MEMORY = 20
_RIDGE = 1e-10  # Of the Gram matrix's trace.


class Anderson:
    """Call it with T(v), where v is what it returned last, to get the next point."""

    def __init__(self) -> None:
        self.v: np.ndarray | None = None
        self.past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY + 1)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        self.v = image if self.v is None else self._next(image, image - self.v)
        return self.v

    def _next(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        if len(self.past) > 1 and np.linalg.norm(residual) > np.linalg.norm(self.past[-1][1]):
            plain = self.past[-1][0]
            self.past.clear()
            return plain
        self.past.append((image, residual))
        images, residuals = (np.diff(column, axis=0) for column in zip(*self.past, strict=True))
        gram = (residuals.conj() @ residuals.T).real
        if not gram.trace() > 0:
            return image
        gram += _RIDGE * gram.trace() * np.eye(len(gram))
        return np.asarray(
            image - np.linalg.solve(gram, (residuals.conj() @ residual).real) @ images
        )
