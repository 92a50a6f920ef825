"""One noise model and one weight for a whole volume, from a few small crops of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opalg._arrays import Array
from opalg.imaging.model import Model
from opalg.imaging.noise import NoiseModel
from opalg.imaging.restoration import _estimated_noise
from opalg.imaging.tiles.plan import Region
from opalg.imaging.tiles.source import read
from opalg.imaging.weight import common_weight, weight_for
from opalg.imaging.weight.crops import _contrast, _crop_shape, _cropped
from opalg.solvers import Solver

_PROBES, _CROPS, _CROP_PIXELS = 32, 4, 2**16


def sample_regions(shape: Sequence[int], count: int = _PROBES) -> list[Region]:
    """Up to ``count`` small regions of one shape, spread over an image; all of a small image.

    Examples
    --------
    >>> len(sample_regions((50, 4000, 4000))), sample_regions((90,))
    (32, [(slice(0, 90, None),)])
    """
    if math.prod(shape) <= _CROPS * _CROP_PIXELS:
        return [tuple(slice(0, n) for n in shape)]
    size = _crop_shape(tuple(shape), _CROP_PIXELS)
    starts = [
        np.linspace(0, n - m, -(-n // m), dtype=int) for n, m in zip(shape, size, strict=True)
    ]
    counts = tuple(map(len, starts))
    # One is drawn from each of equal runs, since a fixed stride could stay in a single column.
    runs = np.linspace(0, math.prod(counts), min(count, math.prod(counts)) + 1).astype(int)
    drawn = np.random.default_rng(0).integers(runs[:-1], runs[1:])
    corners = np.transpose(
        [s[i] for s, i in zip(starts, np.unravel_index(drawn, counts), strict=True)]
    )
    return [tuple(map(slice, corner.tolist(), (corner + size).tolist())) for corner in corners]


def sample_crops(array: Array, count: int = _CROPS) -> list[np.ndarray]:
    """Up to ``count`` crops of one channel of a lazy array, in memory, by rising contrast.

    They have one shape. Among 32 that are looked at, they are drawn in proportion to their
    contrast, so that an empty field does not stand for the objects in it.

    Examples
    --------
    >>> [crop.shape for crop in sample_crops(np.ones((2000, 2000)), 2)]
    [(256, 256), (256, 256)]
    """
    crops = [read(array, region) for region in sample_regions(array.shape, max(count, _PROBES))]
    if len(crops) <= count:
        return crops
    contrast = [np.where(np.isfinite(c), c, 0).std(dtype=float) + 1e-100 for c in crops]
    return [crops[i] for i in _drawn(contrast, count)[0]]


def common_noise(crops: Sequence[Model], solver: Solver | None) -> NoiseModel:
    """The noise model of crops, which are laid end to end along their first spatial axis."""
    axis = int(crops[0].channel_axis is not None)
    image, mask = np.concatenate([crop.image for crop in crops], axis), None
    if any(crop.mask is not None for crop in crops):
        masks = [np.broadcast_to(True if c.mask is None else c.mask, c.image.shape) for c in crops]
        mask = np.concatenate(masks, axis)
    return _estimated_noise(replace(crops[0], image=image, mask=mask), solver)


def crop_weight(crops: Sequence[Model], rule: str, **options: Any) -> float:
    """The weight that a rule chooses for the volume from which the crops come."""
    if len(crops) == 1:
        return float(weight_for(crops[0], rule, **options)[0])
    whole = tuple(slice(0, n) for n in crops[0].image.shape)
    chosen, shares = _drawn([_contrast(crop, whole) for crop in crops], _CROPS)
    models = [_cropped(crops[i], whole) for i in chosen]
    return float(common_weight(models, rule, shares=shares, **options)[0])


def _drawn(contrast: Sequence[float], count: int) -> tuple[list[int], list[float]]:
    """Indices drawn in proportion to the contrast, and shares that undo this preference."""
    order = np.argsort(contrast)
    chance = np.sort(contrast) / np.sum(contrast)
    drawn = np.searchsorted(np.cumsum(chance), (np.arange(count) + 0.5) / count)
    chosen, times = np.unique(drawn, return_counts=True)
    return list(order[chosen]), list(times / count / chance[chosen])
