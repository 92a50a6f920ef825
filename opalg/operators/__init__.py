"""Linear operators and their algebra."""

from opalg.operators.base import LinearOperator  # isort: skip  It loads the algebra after itself.
from opalg.operators.algebra import Identity
from opalg.operators.axes import AlongAxis, AxisSum, Reshape
from opalg.operators.basis import Basis, Fit, Spectrum
from opalg.operators.convolution import Convolution
from opalg.operators.derivatives import Gradient, Hessian, Hessian2D, Hessian3D, Laplacian
from opalg.operators.diagonal import Diagonal
from opalg.operators.fourier import Fourier
from opalg.operators.framed import FramedConvolution
from opalg.operators.interop import asoperator, dottest
from opalg.operators.interpolate import Interpolate
from opalg.operators.nonlocal_gradient import NonlocalGradient
from opalg.operators.nonuniform import NonuniformFourier
from opalg.operators.parts import unknowns
from opalg.operators.radon import Radon
from opalg.operators.sampling import Crop, Mask, Select, Subsample
from opalg.operators.stack import Stack
from opalg.operators.symmetrized import SymmetrizedGradient
from opalg.operators.transforms import Cosine, Wavelet
from opalg.operators.varying import VaryingConvolution
from opalg.operators.wavelets import WaveletFrame

__all__ = [
    "AlongAxis",
    "AxisSum",
    "Basis",
    "Convolution",
    "Cosine",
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
    "Interpolate",
    "Laplacian",
    "LinearOperator",
    "Mask",
    "NonlocalGradient",
    "NonuniformFourier",
    "Radon",
    "Reshape",
    "Select",
    "Spectrum",
    "Stack",
    "Subsample",
    "SymmetrizedGradient",
    "VaryingConvolution",
    "Wavelet",
    "WaveletFrame",
    "asoperator",
    "dottest",
    "unknowns",
]
