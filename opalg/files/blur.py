"""Measured PSFs: read from their files, and fitted to the image's grid."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from opalg import io, psf
from opalg.files.inputs import dimensions, space, squeezed, voxel_text
from opalg.files.settings import Settings
from opalg.imaging.psf.faults import Faults
from opalg.imaging.series import by_channel
from opalg.io import Header, Image
from opalg.io.image import unnamed_axes

# Calibrations are often rounded, so voxel sizes this close count as equal.
_SAME_SIZE = 0.02


def read_psfs(paths: Sequence[Path | np.ndarray]) -> list[tuple[str, Image]]:
    """Each PSF with its name. A file with channels holds several; any other planes count as z."""
    found = []
    for given in paths:
        if isinstance(given, np.ndarray):
            path, image = "that was given", Image(given, unnamed_axes(given.ndim))
        else:
            path, image = str(given), squeezed(io.read(given))
        if len([axis for axis in image.axes if axis not in "CS"]) not in (2, 3):
            raise ValueError(f"the PSF {path} is {dimensions(image.shape)}, not a plane or a stack")
        axes = image.axes.replace("Q", "Z").replace("T", "Z")
        channels = by_channel(image.pixels, axes)
        for i, (pixels,) in enumerate(channels):
            name = f"{path}, channel {i}" if len(channels) > 1 else str(path)
            if not (np.isrealobj(pixels) and np.isfinite(pixels).all() and pixels.sum() > 0):
                raise ValueError(f"the PSF {name} must be real and finite, with a positive sum")
            found.append((name, Image(pixels, "ZYX"[-pixels.ndim :], image.voxel_size)))
    return found


def fitted(name: str, measured: Image, image: Header, settings: Settings) -> tuple[np.ndarray, str]:
    """A file's PSF on the image's grid, and an account of what was done to it."""
    axes, h = space(image), measured.pixels
    if measured.axes != axes:
        other = (
            "to restore plane by plane, call them T" if "Z" in axes else "name the image's z axis"
        )
        raise ValueError(
            f"the PSF {name} has {h.ndim} axes ({dimensions(h.shape)}) but the image has "
            f"{len(axes)} in space ({image.axes}); pass a {len(axes)}D PSF, or {other} with --axes"
        )
    if "Z" in (settings.psf_voxel_size or {}) and "Z" not in axes:
        raise ValueError(f"--psf-voxel-size has a z step, but the PSF {name} is one plane")
    own = {**measured.voxel_size, **(settings.psf_voxel_size or {})}
    ratios = _ratios(own, image.voxel_size, axes)
    resample, center = set(ratios) != {1}, settings.center_psf or settings.prepare_psf
    done = [f"{name} ({dimensions(h.shape)})"]

    faults, letters = Faults.of(h), axes.lower()
    if faults.wrapped and center:
        faults = Faults.of(h := np.fft.fftshift(h))
    if settings.prepare_psf:
        done.append("background removed")
        faults = faults._replace(background=0)
    if center:
        where = ", ".join(f"{n:+.1f} in {a}" for a, n in zip(letters, psf.offset(h), strict=True))
        done.append(f"centered (its peak was off by {where})")
        faults = faults._replace(shift=())
    for text in faults.sentences(f"the PSF {name}", letters, "--prepare-psf", "--center-psf"):
        if faults.wrapped:
            raise ValueError(text)
        warnings.warn(text, stacklevel=1)
    sizes = voxel_text(own, axes), voxel_text(image.voxel_size, axes)
    if not all(1 / 20 < ratio < 20 for ratio in ratios):
        raise ValueError(
            f"the PSF {name} has voxel size {sizes[0]} but the image has {sizes[1]}; "
            "correct one with --psf-voxel-size or --voxel-size"
        )
    if resample:
        done.append(text := "resampled from {} to {}".format(*sizes))
        warnings.warn(f"the PSF {name} is {text}; --psf-voxel-size corrects it", stacklevel=1)
    elif not set(axes) <= own.keys() & image.voxel_size.keys():
        done.append("taken to have the image's voxel size")
    if resample or center:
        level: Any = "auto" if settings.prepare_psf else 0
        h = psf.prepare(h, spacing=1, image_spacing=ratios, background=level, center=center)
    return h, ", ".join(done)


def _ratios(own: Mapping[str, float], wanted: Mapping[str, float], axes: str) -> list[float]:
    ratios = [wanted[axis] / own[axis] if axis in own and axis in wanted else 1 for axis in axes]
    return [1 if math.isclose(ratio, 1, rel_tol=_SAME_SIZE) else ratio for ratio in ratios]
