"""Small crops, spread over a volume, from which its noise model and weight are found."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from opalg.imaging.tiles.plan import Region
from opalg.imaging.weight.crops import CROP_PIXELS, CROPS, crop_shape, crop_starts

SAMPLED = 32


def sample_regions(shape: Sequence[int], count: int = SAMPLED) -> list[Region]:
    """Up to ``count`` small regions of one shape, spread over an image; all of a small image.

    Examples
    --------
    >>> len(sample_regions((50, 4000, 4000))), sample_regions((90,))
    (32, [(slice(0, 90, None),)])
    """
    return list(itertools.islice(spread_regions(shape, count), count))


def spread_regions(shape: Sequence[int], count: int = SAMPLED) -> Iterator[Region]:
    """The regions of :func:`sample_regions`, and then all others, in case those were blank."""
    if math.prod(shape) <= CROPS * CROP_PIXELS:
        yield tuple(slice(0, n) for n in shape)
        return
    size = crop_shape(tuple(shape), CROP_PIXELS)
    starts = crop_starts(shape, size)
    counts = tuple(map(len, starts))
    for number in spread(math.prod(counts), count):
        corner = [int(s[i]) for s, i in zip(starts, np.unravel_index(number, counts), strict=True)]
        yield tuple(slice(i, i + n) for i, n in zip(corner, size, strict=True))


def spread(total: int, count: int) -> list[int]:
    """The numbers below ``total``, of which the first ``count`` are spread over them all."""
    rng = np.random.default_rng(0)
    # One is drawn from each of equal runs, since a fixed stride could stay in a single column.
    runs = np.linspace(0, total, min(count, total) + 1).astype(int)
    drawn = rng.integers(runs[:-1], runs[1:])
    return [*drawn.tolist(), *rng.permutation(np.setdiff1d(range(total), drawn)).tolist()]
