"""Adjoints, multiples, sums and products of operators, and the structure that they inherit."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from opalg._arrays import Array, abs2, conj, frozen, is_complex, is_numpy, like, to_numpy
from opalg._blas import update
from opalg.operators.base import LinearOperator
from opalg.operators.basis import Basis, Fit, Spectrum


def any_complex(operators: Sequence[LinearOperator]) -> bool | None:
    """Whether a combination has complex entries; ``None`` if a trial must find out."""
    known = [A._complex_entries for A in operators]
    return True if any(known) else None if None in known else False


class Identity(LinearOperator):
    """The identity, :math:`Ix = x`.

    Examples
    --------
    >>> Identity((2,)) @ np.array([3.0, 4.0])
    array([3., 4.])
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        super().__init__(shape, shape, complex_entries=False)

    def _forward(self, x: Array) -> Array:
        return x

    _adjoint = _forward

    @property
    def H(self) -> LinearOperator:
        return self

    def eigenvalues(self, basis: Basis) -> Array:
        return 1.0

    def row_gram(self) -> float:
        return 1.0

    def factorize(self) -> tuple[LinearOperator, ...]:
        return ()

    def apply_into(
        self, x: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        return update(out, keep, x, scale)

    adjoint_into = apply_into


class _Mirror(LinearOperator):
    """An operator made by reversing another, whose norm it shares."""

    def __init__(self, A: LinearOperator) -> None:
        super().__init__(A.out_shape, A.in_shape, complex_entries=A._complex_entries)
        self.A = A

    def norm(self) -> float:
        return self.A.norm()

    def _exact_norm(self) -> float | None:
        return self.A._exact_norm()

    def _known_bound(self) -> float | None:
        return self.A._known_bound()


class Adjoint(_Mirror):
    """:math:`A^H`."""

    def __repr__(self) -> str:
        return f"({self.A}).H" if " " in repr(self.A) else f"{self.A}.H"

    def _forward(self, x: Array) -> Array:
        return self.A._adjoint(x)

    def _adjoint(self, y: Array) -> Array:
        return self.A._forward(y)

    @property
    def H(self) -> LinearOperator:
        return self.A

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.A.dtype

    def eigenvalues(self, basis: Basis) -> Array | None:
        values = self.A.eigenvalues(basis) if self.in_shape == self.out_shape else None
        return None if values is None else conj(values)

    def gram_spectrum(self, basis: Basis) -> Spectrum | None:
        c = self.A.row_gram()
        return super().gram_spectrum(basis) if c is None else Spectrum(c)

    def row_gram(self) -> float | None:
        spectrum = self.A.gram_spectrum(Basis("pixel", self.out_shape, np.complex128))
        exact = spectrum is not None and spectrum.fit == Fit.EXACT
        return (
            float(spectrum.values) if exact and spectrum and np.ndim(spectrum.values) == 0 else None
        )

    def apply_into(
        self, x: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        return self.A.adjoint_into(x, out, scale, keep)

    def adjoint_into(
        self, y: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        return self.A.apply_into(y, out, scale, keep)


class Transpose(_Mirror):
    """:math:`A^T` of a complex operator."""

    def __repr__(self) -> str:
        return f"({self.A}).T"

    def _forward(self, x: Array) -> Array:
        return conj(self.A.H(conj(x)))

    def _adjoint(self, y: Array) -> Array:
        return conj(self.A(conj(y)))

    @property
    def T(self) -> LinearOperator:
        return self.A


def scale(c: Any, A: LinearOperator) -> LinearOperator:
    """:math:`cA`, with nested factors merged."""
    if isinstance(c, numbers.Number) or is_numpy(c):
        c = complex(c) if is_complex(c) else float(c)  # type: ignore[arg-type]
        if not cmath.isfinite(c):
            raise ValueError(f"an operator can only be scaled by a finite number, got {c}")
    else:
        c = frozen(c)
    return Scaled(c * A.c, A.A) if isinstance(A, Scaled) else Scaled(c, A)


class Scaled(LinearOperator):
    """:math:`cA`, for a number or a 0-d array :math:`c`."""

    def __init__(self, c: Any, A: LinearOperator) -> None:
        super().__init__(
            A.in_shape, A.out_shape, complex_entries=is_complex(c) or A._complex_entries
        )
        self.c, self.A = c, A
        self._number = to_numpy(c).item()

    def __repr__(self) -> str:
        return f"{self._number:g} * {self.A}"

    def _forward(self, x: Array) -> Array:
        return like(self.c, x) * self.A(x)

    def _adjoint(self, y: Array) -> Array:
        return like(conj(self.c), y) * self.A.H(y)

    def norm(self) -> float:
        return float(abs(self._number) * self.A.norm())

    def _exact_norm(self) -> float | None:
        norm = self.A._exact_norm()
        return None if norm is None else abs(self._number) * norm

    def _known_bound(self) -> float | None:
        bound = self.A._known_bound()
        return None if bound is None else abs(self._number) * bound

    def eigenvalues(self, basis: Basis) -> Array | None:
        values = None if basis.is_real and is_complex(self.c) else self.A.eigenvalues(basis)
        return None if values is None else self._number * values

    def gram_spectrum(self, basis: Basis) -> Spectrum | None:
        spectrum = self.A.gram_spectrum(basis)
        return None if spectrum is None else spectrum * abs(self._number) ** 2

    def row_gram(self) -> float | None:
        c = self.A.row_gram()
        return None if c is None or self._number == 0 else c * abs(self._number) ** 2

    def factorize(self) -> tuple[LinearOperator, ...]:
        *outer, inner = self.A.factorize() or (self.A,)
        return (*outer, scale(self.c, inner)) if outer else (self,)

    def apply_into(
        self, x: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        if isinstance(self.c, float):
            return self.A.apply_into(x, out, self.c * scale, keep)
        return super().apply_into(x, out, scale, keep)

    def adjoint_into(
        self, y: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        if isinstance(self.c, float):
            return self.A.adjoint_into(y, out, self.c * scale, keep)
        return super().adjoint_into(y, out, scale, keep)


class Sum(LinearOperator):
    """:math:`A + B`."""

    def __init__(self, A: LinearOperator, B: LinearOperator) -> None:
        if (A.in_shape, A.out_shape) != (B.in_shape, B.out_shape):
            raise ValueError(
                f"cannot add {A}, which maps {A.in_shape} to {A.out_shape}, "
                f"and {B}, which maps {B.in_shape} to {B.out_shape}"
            )
        super().__init__(A.in_shape, A.out_shape, complex_entries=any_complex([A, B]))
        self.A, self.B = A, B

    def __repr__(self) -> str:
        return f"({self.A} + {self.B})"

    def _forward(self, x: Array) -> Array:
        return self.A(x) + self.B(x)

    def _adjoint(self, y: Array) -> Array:
        return self.A.H(y) + self.B.H(y)

    def eigenvalues(self, basis: Basis) -> Array | None:
        a, b = self.A.eigenvalues(basis), self.B.eigenvalues(basis)
        return None if a is None or b is None else a + b


def compose(*operators: LinearOperator) -> LinearOperator:
    """The product of operators, flattened and without identities."""
    for A, B in zip(operators, operators[1:], strict=False):
        if A.in_shape != B.out_shape:
            raise ValueError(
                f"cannot compose {A}, which takes shape {A.in_shape}, "
                f"with {B}, which gives shape {B.out_shape}"
            )
    flat = [B for A in operators for B in (A.parts if isinstance(A, Product) else (A,))]
    parts = [A for A in flat if not isinstance(A, Identity)] or flat[:1]
    return parts[0] if len(parts) == 1 else Product(parts)


class Product(LinearOperator):
    """:math:`A_1 A_2 \\cdots A_n`."""

    def __init__(self, parts: Sequence[LinearOperator]) -> None:
        super().__init__(parts[-1].in_shape, parts[0].out_shape, complex_entries=any_complex(parts))
        self.parts = tuple(parts)

    def __repr__(self) -> str:
        return " @ ".join(map(repr, self.parts))

    def _forward(self, x: Array) -> Array:
        return self.apply_into(x, None)

    def _adjoint(self, y: Array) -> Array:
        return self.adjoint_into(y, None)

    def apply_into(
        self, x: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        for A in self.parts[:0:-1]:
            x = A(x)
        return self.parts[0].apply_into(x, out, scale, keep)

    def adjoint_into(
        self, y: Array, out: Array | None, scale: Array = 1.0, keep: float = 0.0
    ) -> Array:
        for A in self.parts[:-1]:
            y = A.H(y)
        return self.parts[-1].adjoint_into(y, out, scale, keep)

    def _exact_norm(self) -> float | None:
        half = len(self.parts) // 2
        pairs = zip(self.parts[:half], self.parts[::-1], strict=False)
        if len(self.parts) % 2 == 0 and all(A.H is B for A, B in pairs):
            norm = compose(*self.parts[half:])._exact_norm()
            return None if norm is None else norm**2
        return super()._exact_norm()

    def _known_bound(self) -> float | None:
        # Factors that pick or pad have norm 1 and leave the bound near the norm. Others need not.
        bounds = [A._known_bound() for A in self.parts]
        known = [bound for bound in bounds if bound is not None]
        if len(known) == len(bounds) and sum(not math.isclose(b, 1) for b in known) <= 1:
            return math.prod(known)
        return self._exact_norm()

    def eigenvalues(self, basis: Basis) -> Array | None:
        if any(A.out_shape != basis.shape for A in self.parts):
            return None
        values = [A.eigenvalues(basis) for A in self.parts]
        return None if any(v is None for v in values) else math.prod(values)  # type: ignore[arg-type]

    def gram_spectrum(self, basis: Basis) -> Spectrum | None:
        outer, inner = compose(*self.parts[:-1]), self.parts[-1]
        if (values := inner.eigenvalues(basis)) is not None:
            spectrum = outer.gram_spectrum(basis)
            if spectrum is not None:
                return spectrum * abs2(values)
        spectrum = inner.gram_spectrum(basis)
        if spectrum is None:
            return None
        # The outer factor counts as a multiple of the identity: exactly so, or at its largest.
        weights = outer.gram_spectrum(Basis("pixel", outer.in_shape, np.complex128))
        if weights is not None and np.ndim(weights.values) == 0:
            return Spectrum(spectrum.values * float(weights.values), min(spectrum.fit, weights.fit))
        if (bound := outer._known_bound()) is not None:
            return Spectrum(spectrum.values * bound**2, min(spectrum.fit, Fit.BOUND))
        return None

    def row_gram(self) -> float | None:
        factors = [A.row_gram() for A in self.parts]
        return None if None in factors else math.prod(factors)  # type: ignore[arg-type]

    def factorize(self) -> tuple[LinearOperator, ...]:
        return tuple(B for A in self.parts for B in A.factorize())
