import cvxpy as cp
import numpy as np
import pytest

from opalg import Convolution, Indicator, NonNegative, PoissonKL, RichardsonLucy, solve
from tests.solvers.reference import image_of, lopsided_kernel, minimize, scene


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "zero", "valid"])
@pytest.mark.parametrize("axis", range(3))
def test_one_step_equals_the_matrix_formula(axis, boundary):
    rng = np.random.default_rng(0)
    psf = np.moveaxis(np.ones((3, 3, 1)) * [1, 2, 6], 2, axis) / 81
    K = Convolution((5, 5, 5), psf, boundary=boundary)
    y, x0, M = rng.poisson(9, K.out_shape), rng.uniform(1, 2, K.in_shape), K.todense()
    expected = x0.ravel() * (M.T @ (y.ravel() / (M @ x0.ravel() + 0.5))) / M.sum(axis=0)
    x = solve(PoissonKL(y, background=0.5) @ K, RichardsonLucy(), x0=x0, max_iter=1).x
    np.testing.assert_allclose(x.ravel(), expected, rtol=1e-10)


def test_a_flat_integer_image_stays_flat():
    y = np.full((8, 8), 1000, np.uint16)
    x = solve(PoissonKL(y) @ Convolution(y.shape, np.ones((3, 3)) / 9), RichardsonLucy()).x
    assert x.dtype == np.float32
    np.testing.assert_allclose(x, 1000, rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [0, 100])
def test_black_images(count, dtype):
    y = np.zeros((16, 16), dtype)
    y[5, 6] = count
    objective = PoissonKL(y) @ Convolution(y.shape, lopsided_kernel(2))
    x = solve(objective, RichardsonLucy(), max_iter=20, tol=0).x
    assert x.min() >= 0
    assert x.sum() == pytest.approx(count, rel=1e-4)


def test_it_reaches_the_maximum_likelihood():
    K, x = Convolution((8, 7), lopsided_kernel(2)), cp.Variable(56)
    y = np.random.default_rng(0).poisson(K @ (10 * scene(K.in_shape)) + 1)
    minimum = minimize(cp.sum(cp.kl_div(y.ravel(), image_of(K, x))), [x >= 0])
    objective = PoissonKL(y) @ K + Indicator(NonNegative())
    assert objective(solve(objective, RichardsonLucy()).x) == pytest.approx(minimum, rel=1e-3)
