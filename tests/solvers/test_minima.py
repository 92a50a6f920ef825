"""`solve` against CVXPY's minimum."""

import cvxpy as cp
import numpy as np
import pytest

import opalg
from opalg import (
    ADMM,
    Ball,
    Box,
    ConjugateGradient,
    Convolution,
    Diagonal,
    Functional,
    Gradient,
    Identity,
    Indicator,
    L1Norm,
    LinearOperator,
    Mask,
    MixedNorm,
    NonNegative,
    Point,
    PoissonKL,
    Select,
    SeparableSum,
    SquaredL2,
    Stack,
    Subsample,
    asoperator,
    solve,
)
from tests.solvers.reference import (
    Case,
    deblurring,
    image_of,
    lopsided_kernel,
    minimize,
    regularizer,
    scene,
)

SHAPE = (12, 11)


def reaches(case, **options):
    default = solve(case.objective, **options)
    assert default.converged
    assert -1e-6 < case.gap(default.x) < 1e-3
    tight = solve(case.objective, tol=1e-7, max_iter=20_000, **options)
    assert -1e-6 < case.gap(tight.x) < 1e-5


@pytest.mark.parametrize("peak", [1, 30, 1000, 60_000])
@pytest.mark.parametrize("prior", ["tv", "hessian"])
@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_deblurring_at_every_scale(noise, prior, peak):
    reaches(deblurring(noise, prior, peak))


@pytest.mark.parametrize("boundary", ["periodic", "zero", "valid"])
@pytest.mark.parametrize("blur", ["periodic", "reflect", "zero", "valid"])
def test_every_pair_of_boundaries(blur, boundary):
    reaches(deblurring("poisson", "hessian", 30, blur, boundary))


@pytest.mark.parametrize("strength", [0.03, 30])
@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_weak_and_strong_priors(noise, strength):
    reaches(deblurring(noise, "tv", 100, strength=strength))


@pytest.mark.parametrize(("shape", "prior"), [((40,), "tv"), ((5, 6, 4), "frobenius")])
def test_one_and_three_dimensions(shape, prior):
    reaches(deblurring("poisson", prior, 30, shape=shape))


@pytest.mark.parametrize("peak", [1, 60_000])
@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_single_precision(noise, peak):
    case = deblurring(noise, "hessian", peak)
    solution = solve(case.objective, dtype=np.float32)
    assert solution.x.dtype == np.float32
    assert case.gap(solution.x) < 1e-3


def test_the_papers_fixed_penalty_reaches_it_too():
    case = deblurring("poisson", "hessian", 30)
    x = solve(case.objective, ADMM(penalty=0.1, relaxation=1), tol=1e-7).x
    assert case.gap(x) < 1e-5


class RunningMean(LinearOperator):
    """A user's operator, with only the required methods."""

    def __init__(self, shape):
        super().__init__(shape, shape)

    def _forward(self, x):
        return (x + np.roll(x, 1, 0) + np.roll(x, 2, 1)) / 3

    def _adjoint(self, y):
        return (y + np.roll(y, -1, 0) + np.roll(y, -2, 1)) / 3


class Huber(Functional):
    def __init__(self, data, delta):
        self.data, self.delta = data, delta

    def _value(self, x):
        r = np.abs(x - self.data)
        return np.where(r < self.delta, r**2 / 2, self.delta * (r - self.delta / 2)).sum()


class HuberByProx(Huber):
    def _prox(self, x, step):
        return x - step * np.clip((x - self.data) / (1 + step), -self.delta, self.delta)


class HuberByGradient(Huber):
    def _grad(self, x):
        return np.clip(x - self.data, -self.delta, self.delta)


@pytest.mark.parametrize("peak", [1, 60_000])
@pytest.mark.parametrize("kind", [HuberByProx, HuberByGradient])
@pytest.mark.parametrize("role", ["data", "prior"])
def test_a_users_own_operator_and_functional(kind, peak, role):
    rng, A, x = np.random.default_rng(0), RunningMean(SHAPE), cp.Variable(np.prod(SHAPE))
    if role == "data":
        y = A @ scene(SHAPE) + 0.02 * rng.standard_t(2, SHAPE)
        R, penalty = regularizer("hessian", SHAPE, x)
        objective = kind(peak * y, 0.03 * peak) @ A + 0.005 * peak * R
        fit = cp.sum(cp.huber(image_of(A, x) - y.ravel(), 0.03)) / 2
        minimum = peak**2 * minimize(fit + 0.005 * penalty)
    else:
        y, D = rng.poisson(A @ (peak * scene(SHAPE))), Gradient(SHAPE)
        prior = peak**-1.5 * 3 * kind(0, 0.1 * peak) @ D
        objective = PoissonKL(y) @ A + prior + Indicator(NonNegative())
        fit = np.sqrt(peak) * cp.sum(cp.kl_div(y.ravel() / peak, image_of(A, x)))
        minimize(fit + 1.5 * cp.sum(cp.huber(image_of(D, x), 0.1)), [x >= 0])
        minimum = objective(peak * np.maximum(x.value, 0).reshape(SHAPE))
    reaches(Case(objective, minimum))


@pytest.mark.parametrize("form", ["select", "mask", "exact", "zoom"])
def test_sampling(form):
    truth, x = scene(SHAPE), cp.Variable(np.prod(SHAPE))
    mask = np.random.default_rng(0).random(SHAPE) < 0.3
    R, penalty = regularizer("hessian", SHAPE, x)
    A = {"mask": Mask(mask), "zoom": Subsample(SHAPE, 2) @ Convolution(SHAPE, lopsided_kernel(2))}
    A = A.get(form, Select(mask))
    y = A @ truth
    miss = image_of(A, x) - y.ravel()
    if form == "exact":
        case = Case(Indicator(Point(y)) @ A + R, minimize(penalty, [miss == 0]))
    else:
        minimum = 1e-3 * minimize(500 * cp.sum_squares(miss) + penalty)
        case = Case(SquaredL2(y) @ A + 1e-3 * R, minimum)
    reaches(case)


def test_two_views_through_a_stack():
    rng, x = np.random.default_rng(0), cp.Variable(np.prod(SHAPE))
    K, (R, penalty) = Convolution(SHAPE, lopsided_kernel(2)), regularizer("tv", SHAPE, x)
    y, z = rng.poisson(K @ (20 * scene(SHAPE)) + 1), rng.normal(20 * scene(SHAPE), 4)
    data = SeparableSum([PoissonKL(y, background=1), SquaredL2(z, weights=1 / 16)])
    fit = cp.sum(cp.kl_div(y.ravel(), image_of(K, x) + 1)) + cp.sum_squares(x - z.ravel()) / 32
    objective = data @ Stack([K, Identity(SHAPE)]) + 0.1 * R + Indicator(Box(0, 18))
    reaches(Case(objective, minimize(fit + 0.1 * penalty, [x >= 0, x <= 18])))


@pytest.mark.parametrize("dtype", [None, np.float64])
def test_complex_data(dtype):
    rng = np.random.default_rng(0)
    M, y = (rng.standard_normal(s) + 1j * rng.standard_normal(s) for s in [(12, 20), 12])
    x = cp.Variable(20, complex=dtype is None)
    minimum = minimize(cp.sum_squares(M @ x - y) / 2 + cp.norm1(x))
    case = Case(SquaredL2(y) @ asoperator(M) + L1Norm(), minimum)
    assert solve(case.objective, dtype=dtype).x.dtype == (dtype or np.complex128)
    reaches(case, dtype=dtype)


def test_a_constraint_on_the_residual():
    K, x = Convolution(SHAPE, lopsided_kernel(2)), cp.Variable(np.prod(SHAPE))
    y = np.random.default_rng(0).normal(K @ scene(SHAPE), 0.03)
    R, penalty = regularizer("tv", SHAPE, x)
    minimum = minimize(penalty, [cp.norm(image_of(K, x) - y.ravel()) <= 0.35])
    solution = solve(Indicator(Ball(MixedNorm(2, 2), 0.35)).shift(y) @ K + R)
    assert R(solution.x) == pytest.approx(minimum, rel=1e-3)
    assert np.linalg.norm(K @ solution.x - y) < 0.35 * (1 + 1e-3)


@pytest.mark.parametrize("weights", [None, np.linspace(0, 3, 132).reshape(SHAPE)])
@pytest.mark.parametrize("blur", ["periodic", "reflect", "zero"])
@pytest.mark.parametrize("solver", [ConjugateGradient(), ADMM()])
def test_quadratics_against_the_normal_equations(solver, blur, weights):
    K, D = Convolution(SHAPE, lopsided_kernel(2), boundary=blur), Gradient(SHAPE)
    y = np.random.default_rng(0).normal(K @ scene(SHAPE), 0.03)
    k, d, w = K.todense(), D.todense(), 1 if weights is None else weights.ravel()
    best = np.linalg.solve((k.T * w) @ k + 0.01 * d.T @ d, (k.T * w) @ y.ravel()).reshape(SHAPE)
    objective = SquaredL2(y, weights=weights) @ K + 0.01 * SquaredL2() @ D
    reaches(Case(objective, objective(best)), solver=solver)


@pytest.mark.parametrize("solver", [None, ADMM()])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_minimum_of_zero(solver, dtype):
    d = np.linspace(0.01, 1, 200).astype(dtype)
    solution = solve(SquaredL2(d) @ Diagonal(d), solver)
    assert solution.converged
    np.testing.assert_allclose(solution.x, 1, atol=1e-3)


def test_a_large_image_whose_edges_lag_behind():
    """A periodic blur of unlike edges, with the reflecting Hessian, needs accurate steps."""
    truth = 25 * np.linspace(0.1, 1, 384)[:, None] * np.linspace(1, 0.6, 384)
    K = Convolution(truth.shape, opalg.psf.gaussian((9, 9), 4))
    y = np.random.default_rng(0).poisson(K @ truth).astype(np.float32)
    objective = PoissonKL(y) @ K + 0.3 * opalg.hessian_schatten(y.shape) + Indicator(NonNegative())
    first = solve(objective)
    assert (
        Case(objective, objective(solve(objective, tol=2e-5, resume=first).x)).gap(first.x) < 1e-3
    )
