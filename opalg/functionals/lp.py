"""The ℓp norm of magnitudes along the first axis, and the projection on its ball."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from opalg._arrays import Array, clip, divide, like, namespace, widest

PROX_ORDERS = (1, 2, math.inf)


def as_order(p: Any, name: str = "p") -> float:
    """The order of a norm, as a float in [1, ∞]."""
    try:
        order = float(p)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number from 1 to np.inf, got {p!r}") from None
    if not order >= 1:
        raise ValueError(f"{name} must be at least 1, or the result is no norm; got {p}")
    return order


def dual_order(p: float) -> float:
    """The q with 1/p + 1/q = 1."""
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


def widened(sizes: Array) -> Array:
    """A real array in double precision, in which long sums stay accurate."""
    return namespace(sizes).astype(sizes, widest(sizes), copy=False)


def lp_norm(sizes: Array, p: float) -> Array:
    """The ℓp norm along the first axis of a non-negative array."""
    xp = namespace(sizes)
    if p == 1:
        return xp.sum(sizes, axis=0)
    top = xp.max(sizes, axis=0)
    if p == math.inf:
        return top
    # Dividing by the largest keeps the powers from overflowing or vanishing.
    return top * clip(xp.sum(divide(sizes, top) ** p, axis=0), 1.0) ** (1 / p)


def project_lp(sizes: Array, p: float, radius: Array) -> Array:
    """The nearest non-negative array whose ℓp norms along the first axis are at most ``radius``."""
    xp = namespace(sizes)
    if p == math.inf:
        return clip(sizes, None, radius)
    if p == 2:
        norm = lp_norm(widened(sizes), 2)
        return like(sizes * divide(clip(norm, None, radius), norm), sizes)
    if p == 1:
        # The level to subtract is the largest excess of the k largest sizes, shared among them.
        count = np.arange(1.0, sizes.shape[0] + 1).reshape(-1, *[1] * (sizes.ndim - 1))
        wide = widened(sizes)
        sums = xp.cumulative_sum(-xp.sort(-wide, axis=0), axis=0)
        level = xp.max((sums - radius) / like(count, wide), axis=0)
        projected = clip(wide - clip(level, 0.0), 0.0)
        norm = lp_norm(projected, 1)  # Sizes far above the radius leave their rounding error.
        return like(projected * divide(clip(norm, None, radius), norm), sizes)
    raise ValueError(f"the projection on an ℓp ball is offered for p = 1, 2 and np.inf; got {p:g}")
