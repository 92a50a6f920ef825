"""Inputs of the kinds that broke similar software, where they cut across several packages."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import opalg
from opalg import FISTA, Convolution, L1Norm, SquaredL2, solve
from tests.operators.strategies import noise

SOLVERS = [
    opalg.ADMM(),
    opalg.PrimalDual(),
    opalg.ForwardBackwardForward(),
    opalg.ConjugateGradient(),
    FISTA(),
    FISTA(monotone=False),
]


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
def test_one_step_keeps_single_precision_under_a_double_weight_and_kernel(solver, dtype):
    data = SquaredL2(noise((4, 4), dtype)) @ Convolution((4, 4), np.ones((3, 3)) / 9)
    prior = SquaredL2() if isinstance(solver, opalg.ConjugateGradient) else L1Norm()
    assert solve(data + np.float64(0.1) * prior, solver, max_iter=1).x.dtype == dtype


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_double_scalar_does_not_widen_an_operator_or_a_prox(dtype):
    x, weight = noise((4, 4), dtype), np.float64(0.1)
    A = weight * opalg.Gradient(x.shape)
    assert (A @ x).dtype == (A.H @ (A @ x)).dtype == dtype
    assert (weight * L1Norm()).prox(x, weight).dtype == dtype


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "zero"])
@pytest.mark.parametrize("shape", [(5, 7), (6, 7), (3, 11, 13)])
def test_convolution_keeps_odd_and_even_shapes(shape, boundary):
    K = Convolution(shape, noise((3,) * len(shape)), boundary=boundary)
    assert (K @ noise(shape)).shape == shape
    assert opalg.dottest(K)


@pytest.mark.parametrize("axis", range(3))
def test_the_adjoint_of_a_convolution_mirrors_every_axis(axis):
    psf, y = np.moveaxis(np.ones((3, 3, 1)) * [1, 2, 6], 2, axis), noise((5, 5, 5))
    expected = scipy.signal.convolve(y, np.flip(psf), "same")
    assert_allclose(Convolution(y.shape, psf, boundary="zero").H @ y, expected, atol=1e-12)


@pytest.mark.parametrize("A", [opalg.Identity(6), opalg.Subsample(6, 2), opalg.Subsample(6, 1)])
def test_writing_into_a_result_leaves_the_argument_alone(A):
    x = np.arange(6.0)
    (A @ x)[...] = -1
    assert_array_equal(x, np.arange(6))


@pytest.mark.parametrize("monotone", [True, False])
def test_fista_takes_one_read_only_array_as_data_and_start(monotone):
    def run(data, start):
        objective = SquaredL2(data) @ Convolution(data.shape, np.ones((3, 3)) / 9) + L1Norm()
        return solve(objective, FISTA(monotone=monotone), x0=start, max_iter=5).x

    y = 9 * noise((4, 4))
    before = y.copy()
    y.flags.writeable = False
    x = run(y, y)
    assert_array_equal(x, run(before.copy(), before.copy()))
    assert_array_equal(y, before)
    assert not np.shares_memory(x, y)
