"""A noise model, fitted to the image that it describes."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from opalg._arrays import Array, as_float, positive, to_numpy
from opalg.imaging.blocks import FEWEST_BLOCKS, lattice_step, roughness, sample_blocks, unsaturated
from opalg.imaging.noise import (
    GaussianNoise,
    NoiseModel,
    PoissonGaussianNoise,
    PoissonNoise,
    measured_pixels,
    require_finite_pixels,
)
from opalg.imaging.variance import Levels, Line

# Read noise in photons. Below the least, the exact likelihood would round pixels to whole photons,
# which an estimated gain does not warrant. Its cost grows with the read noise, so from the second
# value on an approximation, which is close by then, takes its place.
_LEAST_READ_NOISE, _SLOW_READ_NOISE = 0.3, 5.0
# A line with a larger misfit misses most levels.
_POOR_FIT = 6.0


class NoiseWarning(UserWarning):
    """The image fits no camera model, so its estimated noise is only an approximation.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=NoiseWarning):
    ...     estimate_noise(np.zeros((32, 32)))
    GaussianNoise(sigma=0.001)
    """


def estimate_noise(
    image: Array,
    *,
    gain: float | None = None,
    offset: float | None = None,
    sigma: float | None = None,
    mask: Array | None = None,
) -> NoiseModel:
    """The simplest noise model that fits one channel of an image.

    It fits variance = ``gain`` · (mean − ``offset``) + ``sigma**2`` to the finest detail of the
    image's quietest blocks. That line does not tell the offset from the read noise. Unless one of
    them is given, the offset is the level of the dark background if the image is a stack or mostly
    dark, and else low enough to clip nothing.

    Parameters
    ----------
    image : array
        A signal, an image or a stack, in the camera's units.
    gain, offset, sigma : float, optional
        What is known of the camera, in pixel values; ``sigma=0`` rules out read noise.
    mask : array of bool, optional
        True where a pixel was measured; the others may hold anything.

    Returns
    -------
    GaussianNoise, PoissonNoise or PoissonGaussianNoise

    Warns
    -----
    NoiseWarning
        If the image is resampled, stretched, saturated, processed, free of noise or tiny.

    Examples
    --------
    >>> scene = np.linspace(0, 50, 128) * np.ones((128, 1))
    >>> estimate_noise(PoissonNoise().sample(scene, 0))
    PoissonNoise(gain=1.0, offset=0.0)
    >>> camera = PoissonGaussianNoise(6.0, gain=2, offset=100)
    >>> found = estimate_noise(camera.sample(scene, 0), offset=100)
    >>> round(found.gain), round(found.sigma)
    (2, 6)
    """
    gain = None if gain is None else positive(gain, "gain")
    offset = None if offset is None else PoissonNoise(offset=offset).offset
    sigma = None if sigma is None else 0.0 if sigma == 0 else positive(sigma, "sigma")
    image = to_numpy(image)
    if image.dtype.kind not in "biufc" or image.size == 0:
        raise ValueError(f"image must hold numbers, got shape {image.shape} of {image.dtype}")
    image = np.atleast_1d(image)
    mask = None if mask is None else measured_pixels(mask, image.shape)
    require_finite_pixels(pixels := image if mask is None else image[mask])
    blocks = as_float(sample_blocks(image, mask))

    if np.iscomplexobj(image):
        if gain is not None:
            raise TypeError("complex data have no gain, as they count no photons; leave gain out")
        # The likelihood's sigma is that of the real and of the imaginary part.
        parts = [part for part in (blocks.real, blocks.imag) if part.any()] or [blocks.real]
        fit = _Fit(abs(pixels), np.concatenate(parts).astype(float), None, offset, sigma)
        if not sigma:
            levels = fit.levels()
            sigma = fit.even_noise(fit.decorrelated(levels)) if levels else fit.nominal_noise()
        model: NoiseModel = fit.gaussian(sigma)
    else:
        fit = _Fit(pixels, blocks.astype(float), gain, offset, sigma, np.squeeze(image).ndim > 2)
        model = fit.model()
    if fit.doubts:
        warnings.warn(
            f"the image fits no camera model: {'; '.join(fit.doubts)}. The estimated noise is an "
            "approximation; if you know the noise, give it",
            NoiseWarning,
            stacklevel=2,
        )
    return model


@dataclass
class _Fit:
    """The choice of a model for real pixels, and the reasons to doubt it."""

    pixels: np.ndarray
    blocks: np.ndarray
    gain: float | None  # These three are what the user gave.
    offset: float | None
    sigma: float | None
    stack: bool = False
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.lowest, self.highest = float(self.pixels.min()), float(self.pixels.max())
        self.step = lattice_step(self.blocks)

    def model(self) -> NoiseModel:
        if self.gain and self.offset is not None and self.sigma is not None:
            return self.camera(self.gain, self.offset, self.sigma**2)
        if (levels := self.levels()) is None:
            return self.guess()
        levels = self.decorrelated(measured := levels)
        if levels is measured and (counts := self.photon_counts(levels)):
            return counts
        if self.step > 1 and self.step == round(self.step) and math.log2(self.step) % 1:
            self.doubts.append(f"its values are stretched, to steps of {self.step:g}")
        if levels.fit().misfit > _POOR_FIT and not self.doubts:
            self.doubts.append(
                "its variance is no straight line in its mean, as after processing, or is hidden "
                "by texture"
            )
        # Noise below half a step hides in the rounding, whose error then counts in its place.
        levels = levels._replace(power=np.maximum(levels.power, self.step**2 / 12)).loosened()
        known = None if self.offset is None or self.sigma is None else (self.offset, self.sigma**2)
        line = levels.fit(self.gain, known)
        if line.slope > 0 and (self.gain or self.sigma == 0 or self.grows(levels, line)):
            return self.split(levels, line)
        return self.gaussian(self.sigma or self.even_noise(levels))

    def even_noise(self, levels: Levels) -> float:
        """The standard deviation of noise that does not depend on the signal."""
        return math.sqrt(max(levels.fit(slope=0).intercept, self.step**2 / 12))

    def levels(self) -> Levels | None:
        """The noise in the blocks that show it; None, with the reason, if too few do."""
        if self.lowest == self.highest:
            self.doubts.append("it is constant")
            return None
        if len(self.blocks) < FEWEST_BLOCKS:
            self.doubts.append(f"it is too small, with {self.pixels.size} measured pixels")
            return None
        blocks, saturated = unsaturated(self.blocks)
        if saturated > 1e-3:
            self.doubts.append(f"{saturated:.1%} of it is saturated at {self.highest:g}")
        # Black blocks tell nothing: they are padding, or hold no photon.
        blocks = blocks[blocks.max(tuple(range(1, blocks.ndim))) > self.blocks.min()]
        rounding = 1e-6 * np.ptp(self.blocks)
        noisy = blocks[roughness(blocks) > rounding]
        if len(noisy) < max(FEWEST_BLOCKS, len(blocks) / 2):
            self.doubts.append("it shows no noise")
            return None
        self.blocks, levels = noisy, Levels.of(noisy)
        return levels._replace(power=np.maximum(levels.power, rounding**2))

    def nominal_noise(self) -> float:
        """A standard deviation for an image whose noise cannot be measured."""
        span = self.highest - self.lowest or abs(self.highest) or 1.0
        steps = np.diff(self.pixels.ravel()[:4096].astype(float))
        # The median of |a − b| is 0.954 for independent standard normal a and b.
        tiny = 1 < self.pixels.size < 256
        return max(span / 1000, float(np.median(abs(steps))) / 0.954 if tiny else 0)

    def guess(self) -> NoiseModel:
        """A model from the given parts alone."""
        if self.gain is None:
            return self.gaussian(self.sigma or self.nominal_noise())
        offset = min(self.lowest, 0) if self.offset is None else self.offset
        return self.camera(self.gain, offset, (self.sigma or 0) ** 2)

    def photon_counts(self, levels: Levels) -> PoissonNoise | None:
        """The model in which each step between the values is one photon, if the variance agrees."""
        step = self.step
        if not step or self.sigma or not math.isclose(self.gain or step, step, rel_tol=1e-4):
            return None
        origins = [0.0]
        photons = max(round(levels.fit(slope=step)(self.lowest) / step**2), 0)
        if step != 1 and photons < 100:  # Steps of one are no evidence: cameras round to them.
            origins.append(self.lowest - step * photons)
        for origin in origins if self.offset is None else [self.offset]:
            least = (self.lowest - origin) / step
            whole = least >= 0 and abs(least - round(least)) < 0.01 + 1e-5 * least
            if whole and levels.agree_with_counts(step, origin):
                return PoissonNoise(self.gain or step, origin)
        return None

    def decorrelated(self, levels: Levels) -> Levels:
        """The levels of the white noise that disturbs a restoration as much as this noise."""
        if (factor := levels.correlation(self.step)) == 1:
            return levels
        self.doubts.append(
            "its noise is correlated between pixels, as after resampling, smoothing or "
            "compression, or is hidden by texture"
        )
        return levels._replace(power=levels.power * factor)

    def grows(self, levels: Levels, line: Line) -> bool:
        """Whether the variance grows with the mean, surely and enough to matter."""
        if line.slope < 4 * line.slope_error or line.misfit > levels.fit(slope=0).misfit:
            return False
        # A photograph's texture can pass for a slope, but does not rise level after level.
        ranks = levels.power[:, 0].argsort().argsort()
        if len(ranks) > 2 and np.corrcoef(ranks, range(len(ranks)))[0, 1] < 0.8:
            return False
        dark, bright = line(levels.mean.min()), line(levels.mean.max())
        if dark < (_SLOW_READ_NOISE * line.slope) ** 2:
            return bright > 1.25 * dark
        return bright > (5 if self.doubts else 1.5) * dark

    def split(self, levels: Levels, line: Line) -> NoiseModel:
        """The model with this line, whose intercept is shared between offset and read noise."""
        root = -line.intercept / line.slope
        offset = self.offset
        if offset is None:
            darkest, typical = self.dark_levels(levels.power[0, 0])
            if self.sigma is not None:
                offset = min(root + self.sigma**2 / line.slope, darkest)
            else:
                # Blur fills in the scene's darkest parts, the more the stronger its contrast. In a
                # stack it is haze that lifts the median, and the darkest parts are empty.
                safe = darkest if self.stack else 2 * darkest - typical
                least = max(root - 2 * line.error(root) / line.slope, min(darkest, 0))
                offset = min(max(least, safe), darkest)
            if not self.sigma and offset - self.lowest < _LEAST_READ_NOISE * line.slope:
                offset = min(offset, self.lowest)
        if self.sigma is not None:
            return self.camera(line.slope, offset, self.sigma**2)
        if line(offset) < 0 and self.gain is None and offset < levels.mean.min():
            line = levels.fit(point=(offset, 0))
        if offset <= self.lowest and line(offset) < max(
            0.2 * line(levels.mean.min()), (_LEAST_READ_NOISE * line.slope) ** 2
        ):
            return PoissonNoise(line.slope, offset)
        return self.camera(
            line.slope, offset, max(line(offset), (_LEAST_READ_NOISE * line.slope) ** 2)
        )

    def dark_levels(self, variance: float) -> tuple[float, float]:
        """The lowest and the median brightness of the blocks, without their noise."""
        means = self.blocks.reshape(len(self.blocks), -1).mean(1)
        typical = float(np.median(means))
        # The least of n normal numbers lies about √(2 log n) deviations below their mean.
        darkest = means.min() + math.sqrt(2 * math.log(len(means)) * variance / self.blocks[0].size)
        return min(float(darkest), typical), typical

    def camera(self, gain: float, offset: float, read_variance: float) -> NoiseModel:
        if read_variance == 0:
            return PoissonNoise(gain, offset)
        sigma = math.sqrt(read_variance)
        return PoissonGaussianNoise(sigma, gain, offset, exact=sigma <= _SLOW_READ_NOISE * gain)

    def gaussian(self, sigma: float) -> GaussianNoise:
        return GaussianNoise(sigma, offset=self.offset or 0.0)
