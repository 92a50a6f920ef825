"""Recordings with time points and channels, restored frame by frame on one intensity scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opalg._arrays import Array
from opalg.imaging.estimate import estimate_noise
from opalg.imaging.model import Model
from opalg.imaging.noise import GaussianNoise, NoiseModel, PoissonGaussianNoise, PoissonNoise
from opalg.imaging.restoration import Restoration
from opalg.imaging.restore import deconvolve
from opalg.imaging.tiles import deconvolve_tiled, sample_regions
from opalg.imaging.tiles.sample import crop_weight
from opalg.imaging.weight import weight_for

NOISE_KINDS = {
    "gaussian": GaussianNoise,
    "poisson": PoissonNoise,
    "poisson-gaussian": PoissonGaussianNoise,
    "shifted-poisson": PoissonGaussianNoise,
}
# Of lazy frames: how many crops are read, and from how many time points at most.
_CROPS, _TIMES = 32, 4


def noise_kind(noise: NoiseModel) -> str:
    """The key of ``NOISE_KINDS`` that names a model."""
    if isinstance(noise, PoissonGaussianNoise) and not noise.exact:
        return "shifted-poisson"
    return next(name for name, model in NOISE_KINDS.items() if isinstance(noise, model))


def by_channel(pixels: Array, axes: str) -> list[Array]:
    """A view of each channel or color, with the axes T[Z]YX. Writing to it changes ``pixels``.

    Examples
    --------
    >>> [frames.shape for frames in by_channel(np.zeros((5, 2, 8, 9)), "ZCYX")]
    [(1, 5, 8, 9), (1, 5, 8, 9)]
    """
    missing = "".join(axis for axis in "CST" if axis not in axes)
    pixels, axes = pixels[(np.newaxis,) * len(missing)], missing + axes
    ordered = pixels.transpose([axes.index(axis) for axis in "CSTZYX" if axis in axes])
    return [frames for colors in ordered for frames in colors]


@dataclass(frozen=True, eq=False)
class Series:
    """The time points of one channel, along the first axis of ``frames`` and ``mask``.

    They share the PSF, the noise model and the weight. Estimates made frame by frame would differ
    by chance, and show as flicker. ``settings`` holds further arguments of :func:`deconvolve`
    that shape the objective, such as ``prior`` and ``spacing``. If ``frames`` is a lazy array, the
    estimates come from a few crops.

    Examples
    --------
    >>> frames = np.multiply.outer([10.0, 50.0], np.ones((8, 8)))
    >>> series = Series(frames, np.ones((3, 3)), noise=PoissonNoise(), weight=0.1)
    >>> [round(series.restore(t).image.mean()) for t in range(2)]
    [10, 50]
    """

    frames: Array
    psf: np.ndarray
    mask: Array | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    noise: NoiseModel | None = None
    weight: float | None = None

    def with_noise(
        self,
        kind: str | None = None,
        *,
        gain: float | None = None,
        offset: float | None = None,
        sigma: float | None = None,
    ) -> Series:
        """The series with a model of this kind, if any; parts not given come from all frames."""
        if kind == "gaussian" and gain is not None:
            raise ValueError("Gaussian noise has no gain; leave out the gain or the kind of noise")
        if kind is not None and sigma is not None and (sigma == 0) != (kind == "poisson"):
            raise ValueError(f"{kind} noise cannot have sigma {sigma:g}; leave out one of the two")
        if kind == "gaussian" and sigma is not None:
            return replace(self, noise=GaussianNoise(sigma, offset=offset or 0))
        exact = kind != "shifted-poisson"
        if gain is not None and offset is not None:
            if kind == "poisson":
                return replace(self, noise=PoissonNoise(gain, offset))
            if kind is not None and sigma is not None:
                return replace(self, noise=PoissonGaussianNoise(sigma, gain, offset, exact=exact))
        pixels, mask = self._sample()
        sigma = 0 if kind == "poisson" else sigma
        noise = estimate_noise(pixels, gain=gain, offset=offset, sigma=sigma, mask=mask)
        if kind is not None and isinstance(noise, PoissonGaussianNoise):
            noise = replace(noise, exact=exact)
        if kind is None or isinstance(noise, NOISE_KINDS[kind]):
            return replace(self, noise=noise)
        if kind == "gaussian":  # The variance at the mean brightness stands for all pixels.
            light = max(_mean(pixels, mask) - noise.offset, 0)
            variance = noise.gain * light + getattr(noise, "sigma", 0) ** 2
            return replace(self, noise=GaussianNoise(math.sqrt(variance), offset=offset or 0))
        lacking = "gain" if isinstance(noise, GaussianNoise) else "read noise (sigma)"
        raise ValueError(f"the image does not show the {lacking} that {kind} noise needs; give it")

    def with_weight(self, weight: float | str, *, progress: bool = False) -> Series:
        """The series with this weight, or a rule's choice for the frame of median brightness."""
        if not isinstance(weight, str):
            return replace(self, weight=weight)
        if not isinstance(self.frames, np.ndarray):
            shared = {"psf": self.psf, "noise": self.noise, **self.settings}
            crops = [Model.of(crop, mask=mask, **shared) for crop, mask in self._crops()]
            return replace(self, weight=crop_weight(crops, weight, progress=progress))
        means = [_mean(frame, self._mask(t)) for t, frame in enumerate(self.frames)]
        t = int(np.argsort(means)[len(means) // 2])
        model = Model.of(
            self.frames[t], psf=self.psf, noise=self.noise, mask=self._mask(t), **self.settings
        )
        return replace(self, weight=float(weight_for(model, weight, progress=progress)[0]))

    def restore(self, t: int, **options: Any) -> Restoration:
        """One time point. It starts afresh, so the noise model and the weight alone decide it."""
        return deconvolve(np.asarray(self.frames[t]), self.psf, **self._settled(t), **options)

    def tiled(self, t: int, **options: Any) -> Array:
        """One time point as a lazy Dask array; ``options`` are for :func:`deconvolve_tiled`."""
        return deconvolve_tiled(self.frames[t], self.psf, **self._settled(t, True), **options)

    def _settled(self, t: int, lazy: bool = False) -> dict[str, Any]:
        if self.noise is None or self.weight is None:
            raise ValueError("the noise or the weight is open; call with_noise and with_weight")
        mask = self.mask[t] if lazy and self.mask is not None else self._mask(t)
        return {"noise": self.noise, "weight": self.weight, "mask": mask, **self.settings}

    def _mask(self, *index: Any) -> np.ndarray | None:
        if self.mask is None or (mask := np.asarray(self.mask[index])).all():
            return None
        return mask

    def _crops(self) -> list[tuple[np.ndarray, np.ndarray | None]]:
        """Small parts of a few time points, each with its mask."""
        times = np.linspace(0, len(self.frames) - 1, min(len(self.frames), _TIMES), dtype=int)
        regions = sample_regions(self.frames.shape[1:], _CROPS // len(times))
        masks = [((t, *region), self._mask(t, *region)) for t in times for region in regions]
        crops = [(np.asarray(self.frames[i]), m) for i, m in masks if m is None or m.any()]
        if not crops:
            raise ValueError("the mask leaves out every sampled crop; give the noise and weight")
        return crops

    def _sample(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The pixels that show the noise, and their mask: all frames, or crops end to end."""
        if isinstance(self.frames, np.ndarray):
            times = 0 if len(self.frames) == 1 else slice(None)
            return self.frames[times], None if self.mask is None else self.mask[times]
        crops = self._crops()
        mask = np.concatenate([np.ones(c.shape, bool) if m is None else m for c, m in crops])
        return np.concatenate([crop for crop, _ in crops]), None if mask.all() else mask


def _mean(pixels: np.ndarray, mask: np.ndarray | None) -> float:
    return float(pixels.mean(dtype=float, where=True if mask is None else mask))
