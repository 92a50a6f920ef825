"""Small recordings whose truth is known."""

import warnings

import numpy as np
import pywt.data
from scipy import ndimage, signal

import opalg

PSF = opalg.psf.gaussian((11, 11), 1.5)
PSF_3D = opalg.psf.gaussian((5, 7, 7), (1.0, 1.2, 1.2))


def cells(shape, psf=PSF):
    """Patches and ridges of 5 to 400 photons, with the margin that the PSF reaches."""
    rng, size = np.random.default_rng(3), np.add(shape, psf.shape) - 1
    a, b = (ndimage.gaussian_filter(rng.normal(size=size), 5) for _ in "ab")
    x = ndimage.gaussian_filter((a > 0.4 * a.std()) + np.exp(-((7 * b / b.std()) ** 2)), 0.6)
    return 5 + 395 * x / x.max()


def photograph(side):
    return pywt.data.camera().reshape(256, 2, 256, 2).mean((1, 3))[30 : 30 + side, 70 : 70 + side]


def inside(scene, psf=PSF):
    return scene[tuple(slice(n // 2, -(n // 2) or None) for n in psf.shape)]


def blurred(scene, psf=PSF):
    return np.maximum(signal.fftconvolve(scene, psf, "valid"), 0)


def recorded(scene, psf=PSF, seed=0):
    """The pixels of a camera with gain 2 and offset 100, and the truth in the same units."""
    pixels = opalg.PoissonGaussianNoise(3, 2, 100).sample(blurred(scene, psf), seed)
    return pixels.round().astype(np.float32), 100 + 2 * inside(scene, psf)


def eight_bits(values):
    noisy = values + np.random.default_rng(0).normal(0, 1.5, values.shape)
    return noisy.round().clip(0, 255).astype(np.uint8)


def decibels(x, truth, where=...):
    return -10 * np.log10(np.mean((np.asarray(x, float) - truth)[where] ** 2))


def restored(y, psf=PSF, **options):
    """The result in the input's units, the restoration, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = opalg.deconvolve(y, psf, **options)
    return result.image + result.noise.offset, result, [str(w.message) for w in caught]
