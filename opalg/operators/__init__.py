"""Linear operators and their algebra."""

from opalg.operators.base import LinearOperator  # isort: skip  It loads the algebra after itself.
from opalg.operators.algebra import Identity
from opalg.operators.basis import Basis, Fit, Spectrum
from opalg.operators.convolution import Convolution
from opalg.operators.derivatives import Gradient, Hessian, Hessian2D, Hessian3D, Laplacian
from opalg.operators.diagonal import Diagonal
from opalg.operators.fourier import Fourier
from opalg.operators.framed import FramedConvolution
from opalg.operators.interop import asoperator, dottest
from opalg.operators.nonlocal_gradient import NonlocalGradient
from opalg.operators.sampling import Crop, Mask, Select, Subsample
from opalg.operators.stack import Stack
from opalg.operators.wavelets import WaveletFrame

__all__ = [
    "Basis",
    "Convolution",
    "Crop",
    "Diagonal",
    "Fit",
    "Fourier",
    "FramedConvolution",
    "Gradient",
    "Hessian",
    "Hessian2D",
    "Hessian3D",
    "Identity",
    "Laplacian",
    "LinearOperator",
    "Mask",
    "NonlocalGradient",
    "Select",
    "Spectrum",
    "Stack",
    "Subsample",
    "WaveletFrame",
    "asoperator",
    "dottest",
]
