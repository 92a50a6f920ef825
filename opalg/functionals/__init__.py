"""Functionals, their calculus, and convex sets."""

from opalg.functionals.base import Functional  # isort: skip  It loads the calculus after itself.
from opalg.functionals.approximate import PoissonGaussianApprox
from opalg.functionals.color import ColorTVNorm
from opalg.functionals.denoiser import Denoiser
from opalg.functionals.indicator import Indicator
from opalg.functionals.iterative import IterativeProx
from opalg.functionals.named import Huber, L2Norm, Linear, NuclearNorm
from opalg.functionals.nonconvex import L0Norm, LogNorm
from opalg.functionals.norms import L1Norm, MixedNorm
from opalg.functionals.pointwise import Pointwise
from opalg.functionals.poisson import PoissonKL
from opalg.functionals.poisson_gaussian import PoissonGaussianExact
from opalg.functionals.polyhedra import HalfSpace, Simplex
from opalg.functionals.quadratic import SquaredL2
from opalg.functionals.schatten import SchattenNorm
from opalg.functionals.separable import SeparableSum
from opalg.functionals.sets import Ball, Box, NonNegative, PixelwiseBall, Point

__all__ = [
    "Ball",
    "Box",
    "ColorTVNorm",
    "Denoiser",
    "Functional",
    "HalfSpace",
    "Huber",
    "Indicator",
    "IterativeProx",
    "L0Norm",
    "L1Norm",
    "L2Norm",
    "Linear",
    "LogNorm",
    "MixedNorm",
    "NonNegative",
    "NuclearNorm",
    "PixelwiseBall",
    "Point",
    "Pointwise",
    "PoissonGaussianApprox",
    "PoissonGaussianExact",
    "PoissonKL",
    "SchattenNorm",
    "SeparableSum",
    "Simplex",
    "SquaredL2",
]
