"""The noise's variance against the mean, measured in an image's quietest blocks."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MOST_BLOCKS = 16384
FEWEST_BLOCKS = 12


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
