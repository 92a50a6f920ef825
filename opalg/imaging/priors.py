"""The named priors: functions from a grid to a functional."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from opalg._arrays import Array, Shape, as_axes, as_shape, per_axis, positive
from opalg.functionals import Functional, MixedNorm, SchattenNorm, SquaredL2
from opalg.operators import Gradient, Hessian


@dataclass(frozen=True, eq=False)
class Grid:
    """What a prior knows of the unknown image.

    Attributes
    ----------
    shape : tuple of int
    axes : tuple of int
        The spatial axes; all by default.
    spacing : tuple of float
        The sample distance along each of them; 1 by default.
    guide : array or None
        A rough estimate of the image, for priors that adapt to it.
    boundary : str
        How derivatives should treat the edges.

    Examples
    --------
    >>> Grid((8, 9), spacing=2).spacing
    (2.0, 2.0)
    """

    shape: Shape
    axes: Any = None
    spacing: Any = None
    guide: Array | None = field(default=None, repr=False)
    boundary: str = field(default="reflect", kw_only=True)

    def __post_init__(self) -> None:
        shape = as_shape(self.shape)
        axes = as_axes(self.axes, len(shape))
        steps = per_axis(1.0 if self.spacing is None else self.spacing, len(axes), "spacing")
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "spacing", tuple(positive(h, "spacing") for h in steps))


GridLike = Grid | Sequence[int]
Prior = Callable[[Grid], Functional]


def as_grid(grid: GridLike) -> Grid:
    """A grid as it is, and a bare shape as the plain grid of that shape."""
    return grid if isinstance(grid, Grid) else Grid(as_shape(grid))


def derivative(kind: Any, grid: GridLike) -> Any:
    """The derivative operator of class ``kind`` on a grid."""
    grid = as_grid(grid)
    return kind(grid.shape, boundary=grid.boundary, spacing=grid.spacing, axes=grid.axes)


def hessian_schatten(grid: GridLike, p: float = 1) -> Functional:
    r""":math:`\sum_n \|(Hx)_n\|_{S_p}`, which favors piecewise smooth images.

    From Lefkimmiatis, Ward and Unser, "Hessian Schatten-norm regularization for linear inverse
    problems".

    Examples
    --------
    >>> hessian_schatten((8, 8))
    SchattenNorm(1) @ Hessian
    """
    return SchattenNorm(p) @ derivative(Hessian, grid)


def total_variation(grid: GridLike) -> Functional:
    r""":math:`\sum_n \|(\nabla x)_n\|_2`, which favors piecewise constant images.

    From Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms".

    Examples
    --------
    >>> total_variation((3,))(np.array([0.0, 2.0, 1.0]))
    3.0
    """
    return MixedNorm() @ derivative(Gradient, grid)


def tikhonov(grid: GridLike) -> Functional:
    r""":math:`\frac12 \|\nabla x\|^2`, which favors smooth images.

    Examples
    --------
    >>> tikhonov((3,))(np.array([0.0, 2.0, 1.0]))
    2.5
    """
    return SquaredL2() @ derivative(Gradient, grid)


PRIORS: dict[str, Prior] = {
    "hessian": hessian_schatten,
    "tv": total_variation,
    "tikhonov": tikhonov,
}


def as_prior(prior: str | Prior | None) -> Prior | None:
    """The function that a prior's name stands for."""
    if isinstance(prior, str) and prior in PRIORS:
        return PRIORS[prior]
    if prior is None or (callable(prior) and not isinstance(prior, Functional)):
        return prior
    raise ValueError(
        f"prior must be one of {', '.join(map(repr, PRIORS))}, None, or a function from a Grid to "
        f"a functional; got {prior!r}"
    )
