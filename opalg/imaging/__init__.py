"""Imaging problems in one call, and their parts: PSFs, noise models, priors and metrics."""

from opalg.imaging.noise import GaussianNoise, NoiseModel, PoissonNoise
from opalg.imaging.priors import Grid, hessian_schatten, tikhonov, total_variation
from opalg.imaging.restore import Restoration, deconvolve

__all__ = [
    "GaussianNoise",
    "Grid",
    "NoiseModel",
    "PoissonNoise",
    "Restoration",
    "deconvolve",
    "hessian_schatten",
    "tikhonov",
    "total_variation",
]
