"""Norms that are a sum, over pixels, of a norm at each pixel."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opalg import _kernels
from opalg._arrays import Array, Shape, as_axes, divide, namespace, rounding, scalar, total
from opalg.functionals.base import Functional
from opalg.functionals.fused import Twin
from opalg.functionals.level_set import project_level_set
from opalg.functionals.lp import PROX_ORDERS, as_order, dual_order, lp_norm, project_lp, widened

# The sizes at each pixel, along the first axis, and the way back from changed sizes to an array.
Polar = tuple[Array, Callable[[Array], Array]]


class PixelNorm(Functional):
    r""":math:`\sum_n \|s(x_n)\|_p`, where the sizes :math:`s` are magnitudes or singular values.

    Its prox subtracts the projection on the dual norm's ball, which acts on the sizes alone.
    """

    p: float
    _is_norm = True

    @abstractmethod
    def _polar(self, x: Array) -> Polar: ...

    def pixel_norms(self, x: Array) -> Array:
        """The norm at each pixel, as a flat array."""
        return lp_norm(widened(self._polar(x)[0]), self.p)

    def project_pixels(self, x: Array, p: float, radius: Array) -> Array:
        """Project each pixel's sizes on the ℓp ball."""
        sizes, rebuild = self._polar(x)
        return rebuild(project_lp(sizes, p, radius))

    def _value(self, x: Array) -> Array:
        return total(self.pixel_norms(x))

    @property
    def has_prox(self) -> bool:
        return self.p in PROX_ORDERS

    def _instead_of_prox(self) -> str:
        return "the orders that have one are p = 1, 2 and np.inf"

    def _prox(self, x: Array, step: Array) -> Array:
        sizes, rebuild = self._polar(x)
        return rebuild(sizes - project_lp(sizes, dual_order(self.p), step))

    def dual_norm(self, y: Array) -> Array:
        """The dual of the whole norm: the largest dual norm of a pixel."""
        return namespace(y).max(lp_norm(widened(self._polar(y)[0]), dual_order(self.p)))

    def _conjugate_value(self, y: Array) -> Array:
        return 0.0 if scalar(self.dual_norm(y)) <= 1 + rounding(y) else math.inf

    def _conjugate_prox(self, y: Array, step: Array) -> Array:
        return self.project_pixels(y, dual_order(self.p), 1.0)

    def suggest_penalty(self, size: float) -> float | None:
        return 1 / size if size > 0 else None

    def project_domain(self, x: Array) -> Array:
        return x


def vector_polar(x: Array, axes: Sequence[int]) -> Polar:
    """The magnitudes of ``x`` as a matrix: ``axes`` merged into its rows, the rest into columns."""
    xp = namespace(x)
    order = (*axes, *(a for a in range(x.ndim) if a not in axes))
    arranged = xp.permute_dims(x, order)
    matrix = xp.reshape(arranged, (math.prod(x.shape[a] for a in axes), -1))
    sizes = xp.abs(matrix)

    def rebuild(new: Array) -> Array:
        changed = xp.reshape(divide(matrix, sizes) * new, arranged.shape)
        return xp.permute_dims(changed, tuple(order.index(a) for a in range(x.ndim)))

    return sizes, rebuild


def vector_twin(p: float, components: int, shape: Shape, dtype: Any) -> Twin | None:
    """The compiled form of the sum of ℓp norms of the first ``components`` rows."""
    if p not in _kernels.norms.ORDERS or components > 64:  # More would not fit the cache.
        return None
    loops = _kernels.norms.vector_prox, _kernels.norms.vector_value
    return Twin.build(loops, shape, dtype, [p], components)


class L1Norm(PixelNorm):
    r""":math:`\sum_i |x_i|`. Its prox is soft thresholding.

    Examples
    --------
    >>> L1Norm().prox(np.array([3.0, -2.0, 0.5]), 1.0)
    array([ 2., -1.,  0.])
    """

    p = 1.0
    is_elementwise = True

    def _polar(self, x: Array) -> Polar:
        return vector_polar(x, ())

    def _twin(self, shape: Shape, dtype: Any) -> Twin | None:
        return vector_twin(1.0, 1, shape, dtype)


class MixedNorm(PixelNorm):
    r"""The ℓp norm along ``axis``, then the ℓq norm over the rest.

    .. math:: \Big(\sum_n \|x_{:,n}\|_p^q\Big)^{1/q}

    The default, on a :class:`Gradient`, is the total variation. There is a prox for p = 1, 2 and ∞
    with q = 1 or ∞, and for p = q = 2.

    Examples
    --------
    >>> MixedNorm()(np.array([[3.0, 0.0], [4.0, 1.0]]))
    6.0
    """

    def __init__(self, p: float = 2, q: float = 1, *, axis: int | Sequence[int] = 0) -> None:
        self.p, self.q = as_order(p), as_order(q, "q")
        axes = np.atleast_1d(axis)
        if axes.dtype.kind not in "iu" or axes.ndim > 1:
            raise TypeError(f"axis must be an integer or a tuple of integers, got {axis!r}")
        self.axis = tuple(map(int, axes))
        self.is_elementwise = self.p == self.q == 1

    def __repr__(self) -> str:
        return f"MixedNorm({self.p:g}, {self.q:g})"

    def _check_shape(self, shape: Shape) -> None:
        as_axes(self.axis, len(shape))

    def _polar(self, x: Array) -> Polar:
        return vector_polar(x, as_axes(self.axis, x.ndim))

    def _value(self, x: Array) -> Array:
        return super()._value(x) if self.q == 1 else lp_norm(self.pixel_norms(x), self.q)

    def dual_norm(self, y: Array) -> Array:
        return lp_norm(lp_norm(widened(self._polar(y)[0]), dual_order(self.p)), dual_order(self.q))

    @property
    def has_prox(self) -> bool:
        return super().has_prox and (self.q in (1, math.inf) or self.p == self.q == 2)

    def _instead_of_prox(self) -> str:
        return (
            "the orders that have one are p = 1, 2 and np.inf with q = 1 or np.inf, and p = q = 2"
        )

    def _project_dual(self, sizes: Array, radius: Array) -> Array:
        """Project on the ball of the dual norm, which is the mixed norm of the dual orders."""
        xp, p, q = namespace(sizes), dual_order(self.p), dual_order(self.q)
        if q == math.inf:
            return project_lp(sizes, p, radius)
        if p == q:
            return xp.reshape(project_lp(xp.reshape(sizes, (-1,)), p, radius), sizes.shape)
        if p == 2:
            norms = lp_norm(sizes, 2)
            return sizes * divide(project_lp(norms, q, radius), norms)
        return project_level_set(MixedNorm(p), sizes, scalar(radius))

    def _prox(self, x: Array, step: Array) -> Array:
        sizes, rebuild = self._polar(x)
        return rebuild(sizes - self._project_dual(sizes, step))

    def _conjugate_prox(self, y: Array, step: Array) -> Array:
        sizes, rebuild = self._polar(y)
        return rebuild(self._project_dual(sizes, 1.0))

    def _twin(self, shape: Shape, dtype: Any) -> Twin | None:
        axes = sorted(as_axes(self.axis, len(shape)))
        if self.q != 1 or axes != list(range(len(axes))):
            return None
        return vector_twin(self.p, math.prod(shape[: len(axes)]), shape, dtype)
