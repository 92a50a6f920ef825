"""Deconvolution as a Dask graph with one task for each tile."""

from __future__ import annotations

import ctypes
import gc
import os
import sys
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opalg._arrays import Array, Shape
from opalg.imaging.arguments import Bounds, as_bounds, as_channel_axis, given_noise, is_auto
from opalg.imaging.blur import channel_psfs, unit_sum
from opalg.imaging.model import Model
from opalg.imaging.noise import NoiseModel
from opalg.imaging.priors import Prior, as_prior, couples_channels
from opalg.imaging.restoration import checked_weight, restore
from opalg.imaging.tiles.plan import Plan, Region, plan_tiles
from opalg.imaging.tiles.sample import common_noise, crop_weight, sample_regions
from opalg.imaging.tiles.source import Source
from opalg.solvers import Solver
from opalg.solvers.loop import DEFAULT_TOL

# The thread that solves the tiles, by process id, since a forked child inherits no threads.
_SOLVERS: dict[int, ThreadPoolExecutor] = {}


def deconvolve_tiled(
    image: Array,
    psf: Array,
    *,
    tile: int | Sequence[int] | None = None,
    memory: int | str | None = None,
    prior: str | Prior | None = "hessian",
    weight: float | str = "auto",
    noise: NoiseModel | str | None = "auto",
    background: Array = 0,
    boundary: str = "unknown",
    mask: Array | None = None,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    bounds: Bounds | None = (0, None),
    solver: Solver | None = None,
    max_iter: int | None = None,
    tol: float = DEFAULT_TOL,
    progress: bool = False,
) -> Array:
    """:func:`deconvolve` in overlapping tiles, as a lazy Dask array whose chunks are the tiles.

    One task reads a tile with its overlap, restores that, and keeps the middle. All tiles of a
    channel share one noise model and one weight. Where these are ``"auto"``, this call finds them
    from a few crops; all else happens when the result is computed or stored.

    Parameters not listed are those of :func:`deconvolve`. ``mask``, ``background`` and ``bounds``
    may be lazy arrays too.

    Parameters
    ----------
    image : NumPy, Dask or Zarr array
        It is not copied, so it must not change until the result is computed.
    tile : int or sequence of int, optional
        The size of a chunk of the result along each spatial axis. By default ``memory`` decides.
    memory : int or str, optional
        The budget of each process, in bytes or as text such as ``"1GiB"``; 2 GiB unless ``tile``
        is given. A process solves one tile at a time, however many threads Dask has.
    boundary : {"unknown", "reflect", "zero"}
        What lies beyond the image. What lies beyond a cut is always estimated.
    progress : bool
        Show the search for the weight, and each tile's solve.

    Examples
    --------
    >>> image = np.full((40, 60), 9.0)
    >>> lazy = deconvolve_tiled(image, np.ones((3, 3)), tile=40, weight=0.1, noise=PoissonNoise())
    >>> lazy.chunks
    ((40,), (40, 20))
    >>> round(lazy.compute().mean())
    9
    """
    try:
        import dask.array as da
    except ImportError as error:
        raise ImportError(
            'deconvolve_tiled needs Dask; install it with pip install "opalg[scale]"'
        ) from error
    if psf is None:
        raise TypeError("psf must be an array; for an image without blur, use denoise")
    image = image if hasattr(image, "shape") else np.asarray(image)
    ndim = len(image.shape)
    if ndim <= (channel_axis is not None) or 0 in image.shape:
        raise ValueError(f"image has shape {image.shape}, so there is nothing to restore")
    if channel_axis is None:
        count, psfs = 1, unit_sum(psf, ndim)[np.newaxis]
    else:
        count = image.shape[channel_axis := as_channel_axis(channel_axis, ndim)]
        psfs = channel_psfs(psf, ndim - 1, channel_axis, count)
    settings = {"prior": prior, "boundary": boundary, "spacing": spacing}
    source = Source(
        image, psfs, given_noise(noise), background, mask, as_bounds(bounds), channel_axis, settings
    )
    together = count if couples_channels(as_prior(prior)) else 1
    dtype = np.result_type(image.dtype, np.float32)
    costs: Any = {"prior": prior, "boundary": boundary, "dtype": dtype, "channels": together}
    # The channels share their tiles, so each PSF counts with the same energy towards the overlap.
    envelope = np.max([abs(h) / np.linalg.norm(h) for h in psfs], axis=0)
    plan = plan_tiles(source.shape, envelope, memory, tile=tile, **costs)

    options = {"solver": solver, "max_iter": max_iter, "tol": tol, "progress": progress}
    name = f"deconvolve-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    for group, first in enumerate(range(0, count, together)):
        channels = slice(first, first + together)
        own, own_weight = _settled(source, channels, weight, is_auto(noise), options)
        # The tasks share one job, so that a worker is sent the PSF only once.
        graph[job := f"job-{name}-{group}"] = _Job(own, channels, plan, own_weight, options)
        for index in np.ndindex(plan.counts):
            graph[name, *source.with_channels(index, group)] = (_restore_tile, job, index)
    chunks = da.core.normalize_chunks(source.with_channels(plan.tile, together), image.shape)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * ndim, dtype))


def _settled(
    source: Source, channels: slice, weight: Any, estimate: bool, options: dict[str, Any]
) -> tuple[Source, Any]:
    """The source with its noise model, and the weight. A wrong argument fails here, at once."""
    corner = source.model(tuple(slice(0, 8) for _ in source.shape), channels)
    weight = checked_weight(corner, weight, exact=source.noise is None and not estimate)
    if source.noise is None and not estimate:
        raise ValueError(
            "noise=None scales each tile by its own range, which would leave seams; "
            "pass a model with little noise, such as GaussianNoise(1e-3)"
        )
    if not (estimate or isinstance(weight, str)):
        return source, weight
    crops = [source.model(region, channels) for region in sample_regions(source.shape)]
    if not (crops := [crop for crop in crops if crop.mask is None or crop.mask.any()]):
        raise ValueError("mask is false in all the crops that were sampled; pass noise and weight")
    if estimate:
        source = replace(source, noise=common_noise(crops, options["solver"]))
        crops = [replace(crop, noise=source.noise) for crop in crops]
    if isinstance(weight, str):
        weight = crop_weight(crops, weight, solver=options["solver"], progress=options["progress"])
    return source, weight


@dataclass(frozen=True, eq=False)
class _Job:
    """What the tiles of one channel, or of coupled channels, have in common."""

    source: Source
    channels: slice
    plan: Plan
    weight: Any
    options: dict[str, Any]

    def restore(self, index: Shape) -> np.ndarray:
        region, kept = self.plan.regions(index)
        model = self.source.model(region, self.channels)
        if model.boundary != "unknown":
            model = self._with_open_cuts(model, region)
        if model.mask is None or model.mask.any():
            image = restore(model, self.weight, **self.options).image
        else:
            image = model.result(np.zeros(model.operators.K.in_shape, model.image.dtype))
        if model.channel_axis is None and self.source.channel_axis is not None:
            image = np.expand_dims(image, self.source.channel_axis)
        return image[self.source.with_channels(kept, slice(None))].copy()

    def _with_open_cuts(self, model: Model, region: Region) -> Model:
        """A fixed boundary is wrong at a cut, so the pixels that it affects count as unmeasured."""
        inner = [
            slice(r * (s.start > 0), s.stop - s.start - r * (s.stop < n))
            for s, n, r in zip(region, self.plan.shape, self.plan.reach, strict=True)
        ]
        mask = np.zeros(model.image.shape, bool)
        mask[(slice(None),) * (mask.ndim - len(inner)) + tuple(inner)] = True
        if mask.all():
            return model
        return replace(model, mask=mask if model.mask is None else mask & model.mask)


def _restore_tile(job: _Job, index: Shape) -> np.ndarray:
    # Dask's threads wait here with nothing read, while opalg's own threads use the cores. A lock
    # would not do: the C allocator keeps freed memory for each thread that has solved a tile.
    solver = _SOLVERS.setdefault(os.getpid(), ThreadPoolExecutor(1, "opalg-tiles"))
    return solver.submit(_restore_and_release, job, index).result()


def _restore_and_release(job: _Job, index: Shape) -> np.ndarray:
    tile = job.restore(index)
    gc.collect()  # Operators and their adjoints refer to each other, and hold large arrays.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)  # The gaps that glibc keeps need not fit the next tile's arrays.
    return tile
