"""What is often wrong with a measured PSF, and shows in the PSF alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft

from opalg.imaging.psf.measured import focal_background, is_wrapped, offset

_MOST_BACKGROUND = 0.1  # As a share of the light.
_MOST_SHIFT = 0.75  # Half a voxel is a matter of convention for even sizes.
_SYMMETRIC = 0.9  # The least correlation of a bead's image with its mirror image.


class Faults(NamedTuple):
    """A PSF's faults; each field is empty if it does not have that one."""

    wrapped: bool = False  # Its peak lies in the corner, as FFT code keeps it.
    background: float = 0.0  # The share of its light that is an even background.
    shift: tuple[float, ...] = ()  # Of its peak from the center.

    @classmethod
    def of(cls, psf: np.ndarray) -> Faults:
        """The faults of a finite, real PSF with a positive sum.

        Examples
        --------
        >>> Faults.of(np.roll(opalg.psf.gaussian((15, 15), 1.0), 2, axis=1))
        Faults(wrapped=False, background=0.0, shift=(0.0, 2.0))
        """
        psf = np.asarray(psf, float)
        if is_wrapped(psf):
            return cls(wrapped=True)
        level = focal_background(psf)
        share = float(level * psf.size / psf.sum())
        return cls(False, share if share > _MOST_BACKGROUND else 0.0, _shift(psf - level))

    def sentences(self, name: str, axes: str, prepare: str, center: str) -> list[str]:
        """What to tell the user; ``prepare`` and ``center`` name the remedies."""
        texts = []
        if self.wrapped:
            texts.append(
                f"{name} has its peak in the corner, as FFT code keeps it, but its center must be "
                f"at index n // 2; {center} moves it there"
            )
        if self.background:
            texts.append(
                f"about {min(self.background, 1):.0%} of the light in {name} is background, which "
                f"ruins the result; {prepare} removes it"
            )
        if self.shift:
            where = ", ".join(f"{n:+.1f} in {a}" for a, n in zip(axes, self.shift, strict=False))
            texts.append(
                f"the peak of {name} is off center by {where} (voxels), which displaces the "
                f"result; {center} centers it"
            )
        return texts


def _shift(psf: np.ndarray) -> tuple[float, ...]:
    """The peak's distance from the center. Camera shake has none, as it is not symmetric."""
    bright = np.argwhere(psf > psf.max() / 4)
    middle = (bright.min(0) + bright.max(0)) / 2 - np.array(psf.shape) // 2
    if abs(middle).max() <= 0.5:
        return ()
    core = psf[tuple(map(slice, bright.min(0), bright.max(0) + 1))]
    size = [2 * n for n in core.shape]
    mirrored = scipy.fft.irfftn(scipy.fft.rfftn(core, size) ** 2, size).max()
    if mirrored < _SYMMETRIC * np.sum(core**2):
        return ()
    shift = offset(psf)
    return shift if max(map(abs, shift)) > _MOST_SHIFT else ()
