"""Pixels that are sharper than the PSF allows: hot and dead pixels, cosmic rays, bad lines.

Such a flaw is a peak or a pit, at most three pixels wide, that stands far out of the noise and the
texture around it. So may a star or a bead. Either of two tests shows that it is not light:

- Light lifts a peak's neighbors too. Behind a PSF that fades out gently, a peak stands above its
  flanks by at most some multiple of the relief around it (:func:`_steepest`).
- Behind any PSF, a point source explains the image less well than one wrong pixel does
  (:func:`_evidence`).

Flaws belong to the detector, so each plane of a stack is examined by itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from opalg.imaging.psf.measured import has_hard_edges

_WIDEST, _AROUND = 3, 3  # The widest flaw, and how far beyond it the relief is measured.
_NEAR = 10  # The radius of a peak's surroundings.
# In standard deviations. White noise has one such peak in 10¹⁰ pixels.
_SIGNIFICANT = 7.5
# Stars must stay if the PSF is a little wrong. So the steepest peak is twice as steep as this
# power of the PSF, which for a Gaussian is 1.6 times narrower. For a star that is as much narrower
# than the PSF, the evidence of a wrong pixel is up to 1.2 times that of a source.
_NARROWING, _MARGIN, _PREFERENCE = 2.5, 2, 1.4
_CHUNK = 2**14  # So many peaks are examined at once.

Index = tuple[np.ndarray, ...]


def spikes(
    values: np.ndarray, psf: np.ndarray, deviation: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """True at the flaws. ``values`` is NaN where nothing was measured."""
    if values.ndim == 1:
        return np.asarray(spikes(values[None], psf[None], deviation)[0])
    planes = psf.reshape(-1, *psf.shape[-2:])
    focus = planes[np.square(planes).sum((1, 2)).argmax()]
    lines = list(itertools.product((0, 1), range(1, _WIDEST + 1)))
    limits = {line: _steepest(focus, *line) for line in lines}
    least = _SIGNIFICANT * deviation(np.linspace(np.nanmin(values), np.nanmax(values), 256)).min()
    found = np.zeros(values.shape, bool)
    for index in np.ndindex(values.shape[:-2]):
        found[index] = _in_plane(values[index], focus, limits, deviation, float(least))
    # A bad line goes on where the scene's edges hide it.
    for axis in (-2, -1) if found.any() else ():
        if values.shape[axis] > 2 * _NEAR:
            found |= found.mean(axis, keepdims=True) > 0.5
    return np.asarray(found & ~np.isnan(values))


def _in_plane(
    plane: np.ndarray,
    psf: np.ndarray,
    limits: dict[tuple[int, int], float],
    deviation: Callable[[np.ndarray], np.ndarray],
    least: float,
) -> np.ndarray:
    found, evidence = np.zeros(plane.shape, bool), None
    for ((axis, width), limit), sign in itertools.product(limits.items(), (1, -1)):
        at, height, relief = _peaks(sign * plane, axis, width, least)
        # A few photons on black are no flaw, so the noise is that halfway up the peak.
        high = height > _SIGNIFICANT * deviation(plane[at] - sign * height / 2)
        if not high.any():
            continue
        at, height, relief = _some(at, high), height[high], relief[high]
        cores = [_moved(at, axis, i) for i in range(width)]
        evidence = _evidence(plane, psf) if evidence is None else evidence
        wrong = np.max([sign * evidence[0][core] for core in cores], axis=0)
        flaw = wrong > _PREFERENCE * evidence[1][at]
        flaw[flaw] = ~_leaves_frame(sign * plane, _some(at, flaw), height[flaw], psf)
        flaw |= height / limit > relief
        flaw[flaw] = height[flaw] > _SIGNIFICANT * _texture(plane, _some(at, flaw))
        for core in cores:
            found[_some(core, flaw)] = True
    return found


def _leaves_frame(plane: np.ndarray, at: Index, height: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Whether each peak is part of a trail that the frame cuts off, and so hides its source."""
    from scipy import ndimage

    result, places = np.zeros(len(height), bool), np.transpose(at)
    room = np.minimum(places, np.subtract(plane.shape, 1) - places)
    for i in np.flatnonzero((room < psf.shape).any(1) & has_hard_edges(psf)):
        corner = np.maximum(places[i] - psf.shape, 0)
        window = tuple(map(slice, corner, places[i] + psf.shape + 1))
        high = plane[window] > plane[tuple(places[i])] - 0.75 * height[i]
        labels = ndimage.label(high, np.ones((3, 3)))[0]
        trail = np.argwhere(labels == labels[tuple(places[i] - corner)]) + corner
        result[i] = (trail == 0).any() or (trail + 1 == plane.shape).any()
    return result


def _some(at: Index, chosen: np.ndarray | slice) -> Index:
    return tuple(index[chosen] for index in at)


def _moved(at: Index, axis: int, distance: int) -> Index:
    return tuple(index + distance * (a == axis) for a, index in enumerate(at))


def _peaks(
    plane: np.ndarray, axis: int, width: int, least: float
) -> tuple[Index, np.ndarray, np.ndarray]:
    """Where runs of this width stand above both flanks, by how much, and the relief beside them."""
    lines = np.moveaxis(plane, axis, 0)
    count = max(len(lines) - width - 1, 0)
    height = lines[1 : 1 + count]
    for i in range(2, width + 1):
        height = np.minimum(height, lines[i : i + count])
    height = height - np.maximum(lines[:count], lines[width + 1 :])
    along, across = np.nonzero(height > least)
    steps = np.r_[-_AROUND:0, width : width + _AROUND][:, None]
    around = lines[(along + 1 + steps).clip(0, len(lines) - 1), across]
    relief = np.fmax.reduce(around) - np.fmin.reduce(around)
    # At the frame's edge, and beside pixels that were not measured, only part of the relief shows.
    cut = (along < _AROUND - 1) | (along > count - _AROUND) | np.isnan(around).any(0)
    at = (along + 1, across)
    return at[:: -1 if axis else 1], height[along, across], np.where(cut, 4 * relief, relief)


def _steepest(psf: np.ndarray, axis: int, width: int) -> float:
    """The most that light can make a peak's height exceed the relief beside it."""
    if has_hard_edges(psf):  # Two of them together make any peak.
        return math.inf
    point = np.pad(psf.clip(0), _NEAR)
    if width == 2:  # A source between two pixels fits this width best.
        point = (point + np.roll(point, 1, axis)) / 2
    point = (point / point.max()) ** _NARROWING
    _, height, relief = _peaks(point, axis, width, 0)
    high = height > height.max(initial=0) / 20
    if not (high.any() and relief[high].all()):
        return math.inf
    return float(np.max(_MARGIN * height[high] / relief[high], initial=1))


def _evidence(plane: np.ndarray, psf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the evidence that it is wrong, and the most for a source that lights it.

    Each is the matched filter of its hypothesis, in a scene that is white before the blur. The
    scales are equal, so the larger one wins a test of likelihoods.
    """
    from scipy import ndimage

    if (missing := np.isnan(plane)).any():
        nearest = ndimage.distance_transform_edt(missing, False, False, return_indices=True)
        plane = plane[tuple(nearest)]
    # An odd reflection continues the slopes, and the rim lets the plane's edges meet smoothly.
    rim = _NEAR
    size = [scipy.fft.next_fast_len(n + 4 * rim, True) for n in plane.shape]
    padded = np.pad(plane - plane.mean(), rim, "reflect", reflect_type="odd")
    padded = np.pad(
        padded,
        [(rim, m - n - 3 * rim) for m, n in zip(size, plane.shape, strict=True)],
        "linear_ramp",
    )
    kernel = np.zeros(size, plane.dtype)
    places = [(np.arange(n) - n // 2) % m for n, m in zip(psf.shape, size, strict=True)]
    np.add.at(kernel, np.ix_(*places), psf / psf.sum())
    transfer = scipy.fft.rfft2(kernel)
    weights = 1 / (abs(transfer) ** 2 + 0.03 * np.sum(kernel**2))
    spectrum, frame = (
        weights * scipy.fft.rfft2(padded),
        tuple(slice(2 * rim, 2 * rim + n) for n in plane.shape),
    )
    wrong = scipy.fft.irfft2(spectrum, size) / np.sqrt(weights.mean())
    source = scipy.fft.irfft2(spectrum * transfer.conj(), size)
    source = abs(source) / np.sqrt(np.mean(weights * abs(transfer) ** 2))
    bright = abs(np.argwhere(psf > psf.max() / 4) - np.array(psf.shape) // 2).max(0)
    if missing.any():  # What was put in their place is no evidence.
        wrong[frame][ndimage.maximum_filter(missing, 5)] = 0
    return wrong[frame], ndimage.maximum_filter(source, 2 * bright + 3)[frame]


def _texture(plane: np.ndarray, at: Index) -> np.ndarray:
    """The standard deviation of the detail around each of these pixels, which no few can sway.

    It compares pixels two apart, so that it counts smoothed noise too.
    """
    steps, result = np.arange(-_NEAR, _NEAR + 1), np.zeros(len(at[0]))
    for start in range(0, len(result), _CHUNK):
        rows, columns = _some(at, part := slice(start, start + _CHUNK))
        rows = (
            rows.clip(_NEAR, max(plane.shape[0] - _NEAR - 1, _NEAR))[:, None] + steps
        ) % plane.shape[0]
        columns = (
            columns.clip(_NEAR, max(plane.shape[1] - _NEAR - 1, _NEAR))[:, None] + steps
        ) % plane.shape[1]
        patches = plane[rows[:, :, None], columns[:, None, :]]
        for lines in (patches, patches.swapaxes(1, 2)):
            bends = abs(lines[:, 2:-2] - (lines[:, :-4] + lines[:, 4:]) / 2).reshape(len(lines), -1)
            bends.sort(axis=1)  # NaN goes last.
            middle = (~np.isnan(bends)).sum(1, keepdims=True) // 2
            median = np.take_along_axis(bends, middle, 1)[:, 0]
            # For white noise the median is 0.826 standard deviations.
            result[part] += (median / 0.826) ** 2 / 2
    return np.sqrt(result)
