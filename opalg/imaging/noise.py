"""Noise models: how a camera turns light into pixel values, and the data term that follows."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from opalg._arrays import (
    Array,
    as_float,
    clip,
    finite,
    is_complex,
    like,
    namespace,
    positive,
    require_broadcast,
    to_numpy,
    zeros,
)
from opalg.functionals import Functional, PoissonKL, SquaredL2
from opalg.operators import Select
from opalg.operators.sampling import as_mask


class NoiseModel(ABC):
    """A camera with pixel = ``gain`` · photons + ``offset`` + noise.

    Examples
    --------
    >>> isinstance(PoissonNoise(), NoiseModel)
    True
    """

    gain: float = 1.0
    offset: float = 0.0

    def likelihood(
        self, image: Array, *, background: Array = 0, mask: Array | None = None
    ) -> Functional:
        """The negative log-likelihood of ``image``, as a functional of the rates in photons.

        Parameters
        ----------
        image : array
            Pixel values, in the camera's units.
        background : float or array
            Light that adds to the rates, in the camera's units above the offset.
        mask : array of bool, optional
            True where a pixel was measured; the others may hold anything.
        """
        image = as_float(image)
        xp, shape = namespace(image), tuple(image.shape)
        background = like(as_float(background), image)
        require_broadcast(background, shape, "background")
        pick = None
        if mask is not None:
            require_broadcast(mask := as_mask(mask), shape, "mask")
            if not mask.any():
                raise ValueError("mask is false everywhere; it must be true at the measured pixels")
            pick = Select(np.broadcast_to(mask, shape))

        def measured(values: Array) -> Array:
            return pick(values + zeros(shape, image)) if pick and np.ndim(values) else values

        image = measured(image)
        if bad := int(xp.count_nonzero(~xp.isfinite(image))):
            raise ValueError(
                f"image has {bad} NaN or infinite pixel(s); "
                "leave them out with mask=np.isfinite(image)"
            )
        background = finite(measured(background), "background")
        f = self._data_term((image - self.offset) / self.gain, background / self.gain)
        return f if pick is None else f @ pick

    @abstractmethod
    def _data_term(self, photons: Array, background: Array) -> Functional:
        """The functional for the measured pixels and their background, both in photons."""

    @abstractmethod
    def sample(self, photons: Array, rng: Any = None) -> Array:
        """Noisy pixel values for these mean photon counts; ``rng`` is a seed or a generator."""


@dataclass(frozen=True)
class PoissonNoise(NoiseModel):
    """Photon noise alone: pixel = ``gain`` · Poisson(rate) + ``offset``.

    Pixels below the offset cannot occur under this model. They count as zero, with a warning.

    Examples
    --------
    >>> PoissonNoise(gain=2).likelihood(np.array([20]))(np.array([10.0]))
    0.0
    """

    gain: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", positive(self.gain, "gain"))
        object.__setattr__(self, "offset", float(self.offset))
        if not math.isfinite(self.offset):
            raise ValueError(f"offset must be finite, got {self.offset}")

    def _data_term(self, photons: Array, background: Array) -> Functional:
        if is_complex(photons):
            raise TypeError("photon counts must be real; for complex data, use GaussianNoise")
        if below := int(namespace(photons).count_nonzero(photons < 0)):
            warnings.warn(
                f"{below} pixel(s) lie below the offset {self.offset:g} and were clipped to zero "
                "photons; if that is read noise, use a model that has it",
                stacklevel=3,
            )
        return PoissonKL(clip(photons, 0.0), background=background)

    def sample(self, photons: Array, rng: Any = None) -> Array:
        photons = as_float(photons)
        rates = finite(to_numpy(photons), "the array of photon rates")
        if not rates.min() >= -1e-4 * max(rates.max(), 1):  # An FFT leaves a little below zero.
            raise ValueError(f"photon rates must not be negative, got {rates.min()}")
        counts = np.random.default_rng(rng).poisson(np.maximum(rates, 0))
        return like(self.gain * counts + self.offset, photons)


@dataclass(frozen=True)
class GaussianNoise(NoiseModel):
    r"""Additive white noise of standard deviation ``sigma``.

    The likelihood of pixels :math:`y` is :math:`\frac12 \|x - y\|^2 / \sigma^2`.

    Examples
    --------
    >>> GaussianNoise(2.0).likelihood(np.array([1.0]))(np.array([5.0]))
    2.0
    """

    sigma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", positive(self.sigma, "sigma"))

    def _data_term(self, photons: Array, background: Array) -> Functional:
        return SquaredL2(photons - background, weights=self.sigma**-2)

    def sample(self, photons: Array, rng: Any = None) -> Array:
        photons = as_float(photons)
        noise = np.random.default_rng(rng).standard_normal(photons.shape)
        return photons + like(self.sigma * noise, photons)
