r"""Cholesky factors of :math:`\sum_i \rho_i A_i^H A_i`, for small or banded matrices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opalg._arrays import Array, is_complex, scalar
from opalg.solvers.linear_step import LinearStep
from opalg.solvers.matrices import matrices, row_weights
from opalg.solvers.problem import PlacedTerm, Problem

# A factorization of so many operations takes about a tenth of a second, and a run needs some 20.
# That allows a full matrix of 2000 unknowns.
_CHEAP = 2000**3 / 3
_SHIFT = 1e-13  # Of the diagonal. It makes a singular matrix definite, and still moves no minimum.


def factorizable(problem: Problem) -> Gram | None:
    """The problem's Gram matrices, if their sum is cheap to factorize."""
    return problem._cached("gram", lambda: Gram.of(problem))


class Gram:
    """Each term's :math:`A^H A`, and the order of the unknowns that makes their band narrow."""

    def __init__(self, problem: Problem, found: Sequence[Any], order: Any, width: int) -> None:
        self.terms, self.found, self.order, self.width = problem.terms, found, order, width
        self.is_real = not is_complex(problem.zeros())
        self._parts: dict[tuple[int, bool], np.ndarray] = {}

    @classmethod
    def of(cls, problem: Problem) -> Gram | None:
        """See :func:`factorizable`."""
        from scipy import sparse

        if (found := matrices(problem)) is None:
            return None
        n = found[0].shape[1]
        if all(map(sparse.issparse, found)):
            pattern = abs(sparse.vstack(found, format="csr"))
            # A row of k entries puts k² in the product, and makes the band at least k / 2 wide.
            longest = np.diff(pattern.indptr).max(initial=0)
            if n * float(longest) ** 2 <= _CHEAP:
                order, width = _narrow_band((pattern.T @ pattern).tocsr())
                if width < n / 4 and n * float(width) ** 2 <= _CHEAP:
                    return cls(problem, found, order, width)
        return cls(problem, found, None, n) if n**3 / 3 <= _CHEAP else None

    def __repr__(self) -> str:
        return f"a {'dense' if self.order is None else 'banded'} Cholesky factorization"

    def _part(self, i: int, as_quadratic: bool) -> np.ndarray:
        """One Gram matrix, whole or as the diagonals of its lower band."""
        from scipy import sparse

        if (i, as_quadratic) not in self._parts:
            M, term = self.found[i], self.terms[i]
            weighted = M
            if as_quadratic:
                weighted = sparse.diags_array(scalar(term.weight) * row_weights(term)) @ M
            G = M.conj().T @ weighted
            G = G.real if self.is_real else G.astype(complex)
            if self.order is None:
                part = G.toarray() if sparse.issparse(G) else G
            else:
                lower = sparse.tril(G.tocsr()[self.order][:, self.order], format="coo")
                lower.eliminate_zeros()
                part = np.zeros((self.width + 1, len(self.order)), G.dtype)
                part[lower.row - lower.col, lower.col] = lower.data
            self._parts[i, as_quadratic] = part
        return self._parts[i, as_quadratic]

    def inverse(self, penalties: Sequence[float | None]) -> Callable[[Array], Array]:
        """The solver for the sum under these ρ. ``None`` takes a quadratic's second derivative."""
        from scipy import linalg

        total: Any = sum((rho or 1) * self._part(i, rho is None) for i, rho in enumerate(penalties))
        diagonal = np.diag_indices(len(total)) if self.order is None else 0
        sizes, shift = np.where(total[diagonal] == 0, 1, total[diagonal]), _SHIFT
        factorize = linalg.cholesky if self.order is None else linalg.cholesky_banded
        while True:
            total[diagonal] = sizes * (1 + shift)
            try:
                factor = factorize(total, lower=True)
                break
            except linalg.LinAlgError:  # Rounding has made it indefinite.
                shift *= 100
        substitute = linalg.cho_solve if self.order is None else linalg.cho_solve_banded
        solve = functools.partial(substitute, (factor, True), check_finite=False)
        order = slice(None) if self.order is None else self.order

        def apply(r: Array) -> Array:
            x = np.empty(r.size, r.dtype)
            x[order] = solve(r.ravel()[order])
            return x.reshape(r.shape)

        return apply


def _narrow_band(G: Any) -> tuple[np.ndarray, int]:
    """Cuthill and McKee's order of a sparse matrix's rows, and the width of its band in it."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(G, symmetric_mode=True)
    place, entries = order.argsort(), G.tocoo()
    return order, int(abs(place[entries.row] - place[entries.col]).max(initial=0))


class FactorizedStep(LinearStep):
    """Solves for the change of x, so that each step also mends the rounding of the last."""

    def __init__(
        self,
        problem: Problem,
        terms: Sequence[PlacedTerm],
        split: Sequence[int],
        x: Array,
        gram: Gram,
    ) -> None:
        super().__init__(problem, terms, split, x)
        self.gram, self.split = gram, split

    def set_penalties(self, penalties: Sequence[float]) -> None:
        self.penalties, given = penalties, dict(zip(self.split, penalties, strict=True))
        self.inverse = self.gram.inverse([given.get(i) for i in range(len(self.gram.terms))])

    def _solve(self, t: list[Array]) -> None:
        r = None
        for term, target, rho in zip(self.terms, t, self.penalties, strict=True):
            r = term.adjoint(target - term.A(self.x), r, rho)
        for term in self.quadratics:
            r = term.adjoint(term.f.grad(term.A(self.x)), r, -term.weight)
        self.x = self.x + self.inverse(r)
