"""One noise model and one weight for a whole volume, from a few small crops of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opalg.imaging.model import Model
from opalg.imaging.noise import NoiseModel
from opalg.imaging.restoration import estimated_noise
from opalg.imaging.tiles.plan import Region
from opalg.imaging.weight import common_weight, weight_for
from opalg.imaging.weight.crops import CROP_PIXELS, CROPS, crop_shape, crop_starts, draw_by_contrast
from opalg.solvers import Solver


def sample_regions(shape: Sequence[int], count: int = 32) -> list[Region]:
    """Up to ``count`` small regions of one shape, spread over an image; all of a small image.

    Examples
    --------
    >>> len(sample_regions((50, 4000, 4000))), sample_regions((90,))
    (32, [(slice(0, 90, None),)])
    """
    if math.prod(shape) <= CROPS * CROP_PIXELS:
        return [tuple(slice(0, n) for n in shape)]
    size = crop_shape(tuple(shape), CROP_PIXELS)
    starts = crop_starts(shape, size)
    counts = tuple(map(len, starts))
    # One is drawn from each of equal runs, since a fixed stride could stay in a single column.
    runs = np.linspace(0, math.prod(counts), min(count, math.prod(counts)) + 1).astype(int)
    drawn = np.random.default_rng(0).integers(runs[:-1], runs[1:])
    corners = np.transpose(
        [s[i] for s, i in zip(starts, np.unravel_index(drawn, counts), strict=True)]
    )
    return [tuple(map(slice, corner.tolist(), (corner + size).tolist())) for corner in corners]


def common_noise(crops: Sequence[Model], solver: Solver | None) -> NoiseModel:
    """The noise model of crops, which are laid end to end along their first spatial axis."""
    axis = int(crops[0].channel_axis is not None)
    image, mask = np.concatenate([crop.image for crop in crops], axis), None
    if any(crop.mask is not None for crop in crops):
        masks = [np.broadcast_to(True if c.mask is None else c.mask, c.image.shape) for c in crops]
        mask = np.concatenate(masks, axis)
    return estimated_noise(replace(crops[0], image=image, mask=mask), solver)


def crop_weight(crops: Sequence[Model], rule: str, **options: Any) -> float:
    """The weight that a rule chooses for the volume from which the crops come."""
    if len(crops) == 1:
        return float(weight_for(crops[0], rule, **options)[0])
    whole = tuple(slice(0, n) for n in crops[0].image.shape)
    models, shares = draw_by_contrast([(crop, whole) for crop in crops])
    return float(common_weight(models, rule, shares=shares, **options)[0])
