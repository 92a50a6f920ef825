"""The weight of an imaging model; for a large one, from a few crops that stand for it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opalg._arrays import Array, Shape, to_numpy
from opalg.imaging.model import Model
from opalg.imaging.weight.choose import Found, search
from opalg.imaging.weight.experiment import Experiment, Objective

Region = tuple[slice, ...]

CROPS = 4
CROP_PIXELS = 2**16


def weight_for(model: Model, rule: str = "risk", **options: Any) -> Found:
    """Search on the model itself, or on its crops if those are much less work.

    ``options`` are ``solver``, ``progress`` and ``start``, as for :func:`choose_weight`.
    """
    crops, shares = representative_crops(model)
    if not crops or 1.5 * sum(map(_work, crops)) > _work(model):
        return search([_experiment(model)], rule, **options)
    return common_weight(crops, rule, shares=shares, **options)


def common_weight(
    models: Sequence[Model],
    rule: str = "risk",
    *,
    shares: Sequence[float] | None = None,
    **options: Any,
) -> Found:
    """One weight for several models, whose errors count in proportion to ``shares``."""
    pairs = zip(models, [1.0] * len(models) if shares is None else shares, strict=True)
    return search([_experiment(*pair) for pair in pairs], rule, **options)._replace(resume=None)


def representative_crops(model: Model) -> tuple[list[Model], list[float]]:
    """A few crops, and how many tiles each stands for; none if the image is small."""
    shape, channels = tuple(model.image.shape), int(model.channel_axis is not None)
    if math.prod(shape) <= CROPS * CROP_PIXELS:
        return [], []
    size = shape[:channels] + crop_shape(
        shape[channels:], CROP_PIXELS // math.prod(shape[:channels])
    )
    tiles = [
        tuple(slice(int(i), int(i) + m) for i, m in zip(corner, size, strict=True))
        for corner in itertools.product(*crop_starts(shape, size))
    ]
    return draw_by_contrast([(model, tile) for tile in tiles])


def draw_by_contrast(candidates: Sequence[tuple[Model, Region]]) -> tuple[list[Model], list[float]]:
    """A few of these regions as models, and how many of the candidates each stands for.

    They are drawn in proportion to their contrast, so that a small object in an empty field is
    not missed. The shares undo that preference.
    """
    contrast = np.array([_contrast(*candidate) for candidate in candidates])
    order = np.argsort(contrast)
    chance = contrast[order] / contrast.sum()
    drawn = np.searchsorted(np.cumsum(chance), (np.arange(CROPS) + 0.5) / CROPS)
    chosen, times = np.unique(drawn, return_counts=True)
    return [_cropped(*candidates[i]) for i in order[chosen]], list(times / CROPS / chance[chosen])


def crop_starts(shape: Sequence[int], size: Shape) -> list[np.ndarray]:
    """For each axis, where the fewest crops of this size that cover it begin."""
    return [np.linspace(0, n - m, -(-n // m), dtype=int) for n, m in zip(shape, size, strict=True)]


def crop_shape(shape: Shape, pixels: float) -> Shape:
    """As near to a cube as the image allows, so that a stack keeps its depth."""
    size = list(shape)
    for done, axis in enumerate(np.argsort(shape)):
        size[axis] = min(shape[axis], max(round(pixels ** (1 / (len(shape) - done))), 16))
        pixels /= size[axis]
    return tuple(size)


def _contrast(model: Model, tile: Region) -> float:
    """The norm of the tile's measured pixels about their mean; zero only if there are none."""
    values = to_numpy(model.image[tile])
    if model.mask is not None:
        values = values[np.broadcast_to(model.mask, tuple(model.image.shape))[tile]]
    return values.size and math.sqrt(values.size) * float(np.std(values + np.float64(0))) + 1e-100


def _cropped(model: Model, tile: Region) -> Model:
    def cut(array: Any, region: Region = tile) -> Any:
        return array if array is None or array.ndim == 0 else array[region]

    zoomed = tuple(slice(s.start * f, s.stop * f) for s, f in zip(tile, model.factor, strict=True))
    return replace(
        model,
        **{name: cut(getattr(model, name)) for name in ("image", "background", "mask")},
        psf=None if model.psf is None else _core(model.psf, zoomed),
        noise=model.camera.with_maps(lambda values, _: cut(values)),
        bounds=(cut(model.bounds[0], zoomed), cut(model.bounds[1], zoomed)),
        boundary="reflect" if model.psf is None else "unknown",
        channel_axis=None if model.channel_axis is None else 0,
    )


def _core(psf: np.ndarray, region: Region) -> np.ndarray:
    """The middle of a PSF, no larger than the region.

    The rest makes a smooth haze, which a prior hardly sees. The core keeps its height, so that
    fine detail keeps its scale, and with it the weight.
    """
    widths = [min(n, s.stop - s.start) for n, s in zip(psf.shape, region, strict=True)]
    starts = [n // 2 - m // 2 for n, m in zip(psf.shape, widths, strict=True)]
    core = psf[tuple(slice(i, i + m) for i, m in zip(starts, widths, strict=True))]
    return core if core.max() == psf.max() else psf  # A PSF far off center has no such core.


def _work(model: Model) -> int:
    return math.prod(model.operators.K.in_shape)


def _experiment(model: Model, share: float = 1.0) -> Experiment:
    def build(image: Array, mask: np.ndarray | None) -> Objective:
        return model.with_data(image, model.mask if mask is None else mask).objective

    K = model.operators.K
    return Experiment(build, model.image, K, model.camera, model.background, model.mask, share)
