"""Regions that were filled in: the borders that registration leaves, dead lines, blank planes.

They hold one value, and end abruptly. A scene can be flat too, where it is black or its noise is
rounded away, but then the blur makes it leave that value gently.
"""

from __future__ import annotations

import numpy as np

from opalg.imaging.psf.measured import has_hard_edges

_RUN = 16  # So many equal pixels in a row make a flat region.
_RAY = 4  # The rise out of a region is followed for so many pixels.
# The first step of an abrupt rise, in steps between the values. Rounding and compression leave
# small ones everywhere, but a dim image's zero border has no larger one.
_JUMP, _JUMP_FROM_LOWEST = 7.5, 1.5
_ABRUPT = 0.15  # By how much the first two steps' share of the rise exceeds what light gives.


def fills(values: np.ndarray, psf: np.ndarray, step: float, is_noisy: bool) -> np.ndarray:
    """True in the filled regions. ``values`` is NaN where nothing was measured."""
    from scipy import ndimage

    flat = _runs(values)
    if not flat.any():
        return flat
    lowest = np.nanmin(values)
    if flat[values == lowest].any():  # The tips of a rotated frame's corners are too short to run.
        flat = ndimage.binary_propagation(flat, mask=flat | (values == lowest))
    labels, count = ndimage.label(flat)
    votes = np.zeros((3, count + 1))
    for axis in range(values.ndim):
        if (onset := _onset(psf, axis)) + _ABRUPT >= 1:  # Along this axis, light is abrupt too.
            continue
        for sign in (1, -1):
            ends, inner, rise = _rays(values, flat, axis, sign, min(psf.shape[axis] + 1, 4 * _RUN))
            jump = step * np.where(is_noisy & (inner == lowest), _JUMP_FROM_LOWEST, _JUMP)
            abrupt = (rise[0] > jump) & (rise[1] > (onset + _ABRUPT) * np.fmax.reduce(rise))
            abrupt &= rise[-1] != 0  # A point source under a box is abrupt, but soon over.
            blended = rise[0] < 0.7 * rise[1]
            abrupt &= ~blended | (inner == lowest)  # Else it is a contour line on a slope.
            for tally, weights in zip(votes, (~np.isnan(rise[0]), abrupt, blended), strict=True):
                tally += np.bincount(labels[ends], weights, count + 1)
    rays, abrupt, blended = votes
    is_fill = abrupt > rays / 2
    if is_noisy and (dark := flat & (values == lowest)).any():
        is_fill[labels[dark]] |= _stands_apart(values, lowest, step, has_hard_edges(psf))
    # Interpolation mixes the fill into the first pixels beside it.
    if (rim := (is_fill & (blended > rays / 3))[labels]).any():
        # It came from beyond the frame, so it is mixed into the frame's edge too.
        plane = np.ones((3,) * min(rim.ndim, 2), bool)[(np.newaxis,) * (rim.ndim - 2)]
        rim = ndimage.binary_dilation(rim, plane, border_value=1)
    return np.asarray((is_fill[labels] | rim) & ~np.isnan(values))


def _stands_apart(values: np.ndarray, lowest: float, step: float, hard_edges: bool) -> bool:
    """Whether the lowest value is a fill even if the PSF is too narrow to make it look abrupt.

    True black fades into the next values, and does not end along a whole line or plane at once.
    """
    others = values[values > lowest]
    if (
        not hard_edges
        and np.quantile(others[:: -(-len(others) // 10**5)], 1e-3) > lowest + _JUMP * step
    ):
        return True
    for axis in range(values.ndim):
        rest = tuple(a for a in range(values.ndim) if a != axis)
        blank = (values == lowest).all(rest)
        lit = (values > lowest + _JUMP_FROM_LOWEST * step).mean(rest) > 0.75
        light = np.pad(np.fmax(values - lowest, 0).mean(rest), 2, "edge")
        for way in (1, -1):
            ends = np.append(False, blank[::way][:-1]) & lit[::way]
            if rest and np.any(ends & (light[::way][2:-2] > light[::way][4:] / 2)):
                return True
    return False


def _runs(values: np.ndarray) -> np.ndarray:
    """True in long runs of equal values along the rows or columns of a plane."""
    from scipy import ndimage

    flat = np.zeros(values.shape, bool)
    for axis in range(values.ndim)[-2:]:
        lines, marks = np.moveaxis(values, axis, -1), np.moveaxis(flat, axis, -1)
        same = lines[..., 1:] == lines[..., :-1]
        if (some := same.sum(-1) >= _RUN - 1).any():
            middle = ndimage.minimum_filter1d(same[some], _RUN - 1, mode="constant")
            same = ndimage.maximum_filter1d(middle, _RUN - 1, mode="constant")
            marks[some] |= np.pad(same, ((0, 0), (0, 1))) | np.pad(same, ((0, 0), (1, 0)))
    return flat


def _onset(psf: np.ndarray, axis: int) -> float:
    """The largest share of its rise that a blurred edge makes in the first two steps that show."""
    spread = np.moveaxis(psf.clip(0), axis, 0).reshape(psf.shape[axis], -1).sum(1)
    shares = []
    for line in (spread, spread[::-1]):
        edge = np.pad(line, (1, _RAY)).cumsum()
        first = np.flatnonzero(edge[1:-_RAY] > 4 * edge[: -_RAY - 1]) + 1
        shares.append(np.max(edge[first + 1] / edge[first + _RAY - 1]))
    return float(max(shares))


def _rays(
    values: np.ndarray, flat: np.ndarray, axis: int, sign: int, far: int
) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Where flat regions end along an axis, their values there, and the rise beyond."""
    last = flat & ~np.roll(flat, -sign, axis)
    np.moveaxis(last, axis, 0)[-1 if sign > 0 else 0] = False
    ends = np.nonzero(last)

    def beyond(distance: int) -> np.ndarray:
        index = (ends[axis] + sign * distance).clip(0, values.shape[axis] - 1)
        return np.asarray(values[(*ends[:axis], index, *ends[axis + 1 :])])

    inner = values[ends]
    return ends, inner, abs(np.array([beyond(d) for d in (*range(1, _RAY + 1), far)]) - inner)
