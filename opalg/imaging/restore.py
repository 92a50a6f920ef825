"""Restoration in one call: these functions only build an objective and solve it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from opalg._arrays import Array, as_float, namespace, per_axis, positive, require_broadcast, scalar
from opalg.functionals import Box, Functional, Indicator
from opalg.imaging.blur import blur, unit_sum
from opalg.imaging.noise import NoiseModel, PoissonNoise
from opalg.imaging.priors import Grid, Prior, as_prior
from opalg.operators import LinearOperator
from opalg.solvers import Problem, Solution, Solver, solve
from opalg.solvers.loop import DEFAULT_TOL
from opalg.solvers.start import back_projection


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored image and how it came about.

    Attributes
    ----------
    image : array
        In the input's units above the offset, without the background.
    weight : float
        The prior's weight.
    noise : NoiseModel
    solution : Solution
        The solver's result. Its ``x`` is in photons, and covers the scene beyond the frame too.

    Examples
    --------
    >>> deconvolve(np.ones((8, 8)), np.ones((3, 3)), weight=0.1).weight
    0.1
    """

    image: Array = field(repr=False)
    weight: float
    noise: NoiseModel
    solution: Solution


def deconvolve(
    image: Array,
    psf: Array,
    *,
    prior: str | Prior | None = "hessian",
    weight: float | None = None,
    noise: NoiseModel | None = None,
    background: Array = 0,
    boundary: str = "unknown",
    mask: Array | None = None,
    spacing: float | Sequence[float] | None = None,
    bounds: tuple[Array | None, Array | None] | None = (0, None),
    solver: Solver | None = None,
    max_iter: int | None = None,
    tol: float = DEFAULT_TOL,
    progress: bool = False,
) -> Restoration:
    """Undo a blur, by minimizing ``likelihood @ K + weight * prior + Indicator(Box(*bounds))``.

    Parameters
    ----------
    image : array
        The recorded image or stack.
    psf : array
        The point spread function, with as many axes and its center at ``n // 2``. It is scaled to
        unit sum.
    prior : str, callable or None
        ``"hessian"``, ``"tv"``, ``"tikhonov"``, a function from a :class:`Grid` to a functional,
        or ``None`` for maximum likelihood.
    weight : float
        The prior's weight. Under a Poisson model it applies to the image in photons.
    noise : NoiseModel, optional
        :class:`PoissonNoise` by default.
    background : float or array
        Known light that adds to the blurred scene, in the image's units above the offset.
    boundary : {"unknown", "periodic", "reflect", "zero"}
        What lies beyond the frame. By default that is estimated too.
    mask : array of bool, optional
        True where a pixel was measured.
    spacing : sequence of float, optional
        The voxel size along each axis, in any unit.
    bounds : (lower, upper)
        Limits on the result, in its units: numbers, arrays, or ``None`` for no limit.
    solver, max_iter, tol, progress
        As for :func:`solve`.

    Examples
    --------
    >>> scene = np.zeros((16, 16))
    >>> scene[8, 8] = 900
    >>> psf = opalg.psf.gaussian((5, 5), 1.0)
    >>> blurred = Convolution(scene.shape, psf) @ scene
    >>> restored = deconvolve(blurred.round(), psf, weight=1e-4).image
    >>> print(round(blurred.max()), round(restored.max(), -2))
    146 900.0
    """
    image, prior = as_float(image), as_prior(prior)
    noise = PoissonNoise() if noise is None else noise
    if not isinstance(noise, NoiseModel):
        raise TypeError(
            f"noise must be a model, such as PoissonNoise() or GaussianNoise(2.0); got {noise!r}"
        )
    if image.ndim == 0 or 0 in image.shape:
        raise ValueError(f"image has shape {tuple(image.shape)}, so there is nothing to restore")
    if prior is not None and (weight is None or isinstance(weight, str)):
        raise ValueError(
            f"weight must be a number, such as 0.05, unless prior=None; got {weight!r}"
        )
    K, frame, prior_boundary = blur(tuple(image.shape), unit_sum(psf, image.ndim), boundary)

    objective = noise.likelihood(image, background=background, mask=mask) @ K
    if prior is not None:
        guide = back_projection(Problem(objective))
        grid = Grid(
            K.in_shape, None, _relative(spacing, image.ndim), guide, boundary=prior_boundary
        )
        if not isinstance(penalty := prior(grid), Functional):
            raise TypeError(
                f"prior must return a functional, such as L1Norm() @ operator; got {penalty!r}"
            )
        objective = objective + weight * penalty
    if bounds is not None:
        objective = sum(_constraints(bounds, noise.gain, frame), objective)

    solution = solve(objective, solver, max_iter=max_iter, tol=tol, progress=progress)
    used = 0.0 if prior is None else scalar(weight)
    return Restoration(noise.gain * frame(solution.x), used, noise, solution)


def _relative(spacing: float | Sequence[float] | None, ndim: int) -> tuple[float, ...]:
    """The spacing divided by its smallest entry, so that its unit does not change the weight."""
    steps = [
        positive(h, "spacing")
        for h in per_axis(1.0 if spacing is None else spacing, ndim, "spacing")
    ]
    return tuple(h / min(steps) for h in steps)


def _constraints(bounds: Any, gain: float, frame: LinearOperator) -> list[Functional]:
    """The bounds in photons, as one indicator on the whole scene or as none."""
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a pair (lower, upper), such as (0, None); got {bounds!r}"
        ) from None
    if lower is None and upper is None:
        return []

    def extended(bound: Array | None, loosest: str) -> Array | None:
        """Beyond the frame, a bound that varies by pixel keeps its loosest value."""
        if bound is None:
            return None
        bound = as_float(bound) / gain
        if bound.ndim == 0:
            return bound
        require_broadcast(bound, frame.out_shape, "an entry of bounds")
        xp = namespace(bound)
        bound = xp.broadcast_to(bound, frame.out_shape)
        inside = frame.H(xp.ones_like(bound)) > 0
        return xp.where(inside, frame.H(bound), getattr(xp, loosest)(bound))

    return [Indicator(Box(extended(lower, "min"), extended(upper, "max")))]
