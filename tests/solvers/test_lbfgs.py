"""L-BFGS and the smooth functionals that it takes, against SciPy and CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import opalg
from opalg import (
    LBFGS,
    Box,
    Hessian,
    Indicator,
    L1Norm,
    MixedNorm,
    Pointwise,
    PoissonKL,
    SquaredL2,
    asoperator,
    solve,
)
from tests.solvers.reference import image_of, lopsided_kernel, minimize, scene

SHAPE = (12, 11)
K, D = opalg.Convolution(SHAPE, lopsided_kernel(2)), opalg.Gradient(SHAPE)
Y = np.random.default_rng(0).poisson(np.abs(K @ (30 * scene(SHAPE)))).astype(float)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("substitute", [False, True])
@pytest.mark.parametrize("bounds", [(0, None), (2, 20), (1 + scene(SHAPE), None)], ids="abc")
def test_it_reaches_the_minimum_of_cvxpy(bounds, substitute, dtype):
    x = cp.Variable(Y.size)
    limits = [x >= np.ravel(bounds[0]), x <= (bounds[1] or 1e3)]
    fit = cp.sum(cp.kl_div(Y.ravel(), image_of(K, x) + 0.5))
    least = minimize(fit + 0.1 * cp.sum(cp.huber(image_of(D, x), 2)) / 4, limits)
    prior = 0.1 * L1Norm().smoothed(2) @ D
    objective = PoissonKL(Y, background=0.5) @ K + prior + Indicator(Box(*bounds))
    solution = solve(objective, LBFGS(substitute=substitute), dtype=dtype)
    assert solution.converged
    assert solution.x.dtype == dtype
    assert objective(solution.x) == pytest.approx(least, rel=1e-3)


class Rosenbrock(opalg.Functional):
    is_convex = False

    def _value(self, x):
        return scipy.optimize.rosen(x)

    def _grad(self, x):
        return scipy.optimize.rosen_der(x)


@pytest.mark.parametrize("upper", [0.7, 5.0])
def test_it_finds_the_point_that_scipy_finds(upper):
    x0 = np.array([0.3, 0.5, -0.3, 0.2])  # Far from the function's second, local minimum.
    theirs = scipy.optimize.minimize(scipy.optimize.rosen, x0, bounds=[(-2, upper)] * 4, tol=1e-14)
    ours = solve(Rosenbrock() + Indicator(Box(-2, upper)), x0=x0)
    assert isinstance(ours.solver, LBFGS)
    assert ours.converged
    assert "stationary" in ours.reason
    assert_allclose(ours.x, theirs.x, atol=1e-3)


def test_the_chain_rule_fits_transmission_data():
    rng = np.random.default_rng(0)
    A, x = rng.random((40, 5)), rng.random(5)
    objective = SquaredL2(np.exp(-A @ x)) @ Pointwise(np.exp, np.exp) @ asoperator(-A)
    assert_allclose(solve(pickle.loads(pickle.dumps(objective))).x, x, atol=1e-3)


@pytest.mark.parametrize(
    "f",
    [
        PoissonKL(Y, background=1) @ K,
        3 * PoissonKL(Y[Y > 9]) @ opalg.Select(Y > 9),
        SquaredL2(Y, weights=1 + Y) + 2 * MixedNorm().smoothed(0.5) @ D,
        opalg.SchattenNorm(1).smoothed(0.5) @ Hessian(SHAPE) @ Pointwise(np.sin, np.cos),
        Indicator(Box(0, 2)).smoothed(3),
    ],
    ids=str,
)
def test_value_and_gradient_together_meet_a_finite_difference(f):
    x, d = np.random.default_rng(1).uniform(1, 5, (2, *SHAPE))
    value, gradient = f.value_and_grad(x)
    assert value == pytest.approx(f(x))
    assert_allclose(gradient, f.grad(x), atol=1e-10)
    slope = (f(x + 1e-6 * d) - f(x - 1e-6 * d)) / 2e-6
    assert np.vdot(gradient, d) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("shape", [(3, 3), (9, 40), (3, 3, 3), (5, 6, 7), (30, 31, 37)])
def test_the_fused_smoothed_hessian_equals_its_plain_form(shape):
    H = Hessian(shape, boundary="valid", spacing=(2.5, 1, 1.3)[-len(shape) :])
    f, x = MixedNorm().smoothed(3), np.random.default_rng(0).standard_normal(shape)
    value, gradient = (f @ H).value_and_grad(x)
    assert value == pytest.approx(f(H @ x))
    assert_allclose(gradient, H.H @ f.grad(H @ x), atol=1e-12)


def test_what_is_lacking_is_named():
    with pytest.raises(ValueError, match=r"L1Norm has no gradient.*smoothed"):
        solve(SquaredL2(Y) + L1Norm(), LBFGS())
    with pytest.raises(ValueError, match="lower bound"):
        solve(SquaredL2(Y), LBFGS(substitute=True))
    with pytest.raises(TypeError, match="smoothed"):
        L1Norm() @ Pointwise(np.exp, np.exp)
