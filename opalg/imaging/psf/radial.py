"""Round patterns: tabulated along the radius, then averaged over pixels or a pinhole."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

Rule = list[tuple[float, float, float]]  # Points (y, x), each with its weight in a mean.
POINT: Rule = [(0.0, 0.0, 1.0)]

_DEGREE, _SAMPLES_PER_PERIOD = 5, 8


class Pattern(Protocol):
    """An intensity that is symmetric about the z axis, with no detail finer than ``period``."""

    @property
    def period(self) -> float: ...

    def intensity(self, z: np.ndarray, r: np.ndarray) -> np.ndarray: ...


class Profiles:
    """The radial profiles of a pattern in the planes ``z``, as splines out to ``radius``."""

    def __init__(self, pattern: Pattern, z: np.ndarray, radius: float) -> None:
        step = pattern.period / _SAMPLES_PER_PERIOD
        self.radii = step * np.arange(math.ceil(radius / step) + 2 * _DEGREE)
        self.values = pattern.intensity(z, self.radii)

    def light(self) -> np.ndarray:
        """The light within each radius (rows) of each plane (columns), up to a common factor."""
        return np.cumsum(self.radii[:, None] * self.values, axis=0)

    def mean(self, y: np.ndarray, x: np.ndarray, rule: Rule) -> np.ndarray:
        """The mean around each point (rows) in each plane (columns)."""
        from scipy.interpolate import BSpline, make_interp_spline

        # A mirror image beyond the axis makes the spline as good there as anywhere.
        mirror = slice(2 * _DEGREE - 1, 0, -1)
        radii = np.concatenate([-self.radii[mirror], self.radii])
        spline = make_interp_spline(radii, np.vstack([self.values[mirror], self.values]), _DEGREE)
        # All planes share one sparse matrix from the spline's coefficients to the means.
        matrix = sum(
            weight * BSpline.design_matrix(np.hypot(y + dy, x + dx), spline.t, _DEGREE, True)
            for dy, dx, weight in rule
        )
        return np.maximum(matrix @ spline.c, 0)


def gauss_legendre(count: int, *, panels: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], with ``count`` of them in each of some equal panels."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes = np.add.outer(np.arange(panels), (nodes + 1) / 2)
    return nodes.ravel() / panels, np.tile(weights, panels) / (2 * panels)


def pixel_rule(height: float, width: float, period: float) -> Rule:
    """The mean over a rectangle, of a pattern with no detail finer than ``period``."""
    rows, columns = (list(zip(*_resolving(h, period), strict=True)) for h in (height, width))
    return [((y - 0.5) * height, (x - 0.5) * width, u * v) for y, u in rows for x, v in columns]


def disk_rule(radius: float, period: float) -> Rule:
    """The mean over a disk, of a pattern that is also even in y, so that half the disk does."""
    count = math.ceil(math.pi * radius / period) + 5
    angles = math.pi * (np.arange(count) + 0.5) / count
    return [
        (radius * t * math.sin(angle), radius * t * math.cos(angle), 2 * t * dt / count)
        for t, dt in zip(*_resolving(radius, period), strict=True)
        for angle in angles
    ]


def _resolving(length: float, period: float) -> tuple[np.ndarray, np.ndarray]:
    return gauss_legendre(math.ceil(2 * length / period) + 3)
