"""The blocks of an image in which its noise can be measured."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FEWEST_BLOCKS = 6
_MOST_BLOCKS = 16384


def sample_blocks(image: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """Half-overlapping blocks of measured pixels, along the first axis of the result.

    They are 8×8 where the image and the mask leave room, and else runs of 16 measured pixels.
    """
    wide = [axis for axis, n in enumerate(image.shape) if n >= 8][-2:]
    if len(wide) == 2:
        blocks = _windows(image, 8, wide)
        whole = blocks if mask is None else blocks[_windows(mask, 8, wide).all((1, 2))]
        if len(whole) >= max(FEWEST_BLOCKS, len(blocks) * (mask is None or mask.mean()) / 10):
            return whole
    order = np.argsort(image.shape, kind="stable")  # Runs follow the longest axis.
    image = image.transpose(order)
    line = image.ravel() if mask is None else image[mask.transpose(order)]
    return _windows(line, 16, [0]) if line.size >= 16 else np.empty((0, 16))


def _windows(array: np.ndarray, side: int, axes: list[int]) -> np.ndarray:
    """A repeatable sample of the windows of this side along ``axes``."""
    windows = sliding_window_view(array, (side,) * len(axes), axes)  # type: ignore[call-overload]
    windows = windows[tuple(np.s_[:: side // 2 if a in axes else 1] for a in range(array.ndim))]
    grid = windows.shape[: array.ndim]
    count = int(np.prod(grid))
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_BLOCKS), replace=False)
    return np.asarray(windows[np.unravel_index(np.sort(chosen), grid)])


def unsaturated(blocks: np.ndarray) -> tuple[np.ndarray, float]:
    """The blocks without a saturated pixel, and the share of the pixels that are saturated."""
    top = blocks == blocks.max()
    below = blocks[~top]
    # A histogram thins out toward its end, unless the values were cut off there.
    if below.size and top.sum() > 3 * np.sum(below == below.max()) + 40:
        return blocks[~top.any(tuple(range(1, blocks.ndim)))], float(top.mean())
    return blocks, 0.0


def roughness(blocks: np.ndarray) -> np.ndarray:
    """The mean size of each block's second differences, which vanish on ramps and stripes."""
    axes = tuple(range(1, blocks.ndim))
    for axis in axes:
        blocks = np.diff(blocks, 2, axis)
    return np.asarray(abs(blocks).mean(axes))


def lattice_step(values: np.ndarray) -> float:
    """The step of which all differences between the values are multiples; 0 if there is none."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return 0.0
    gaps = np.diff(distinct)
    multiples = gaps / gaps.min()
    # Large single-precision numbers are all multiples of their last digit.
    last_digit = gaps.min() < min(1, 1e-6 * abs(distinct).max())
    if last_digit or abs(multiples - multiples.round()).max() > 0.05:
        return 0.0
    return float(f"{gaps.sum() / multiples.round().sum():.6g}")
