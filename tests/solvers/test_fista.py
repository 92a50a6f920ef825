"""FISTA against CVXPY's minimum, and against its own formulas."""

import array_api_strict as strict
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from opalg import (
    FISTA,
    Ball,
    Convolution,
    Diagonal,
    Gradient,
    Identity,
    Indicator,
    IterativeProx,
    L1Norm,
    MixedNorm,
    NonNegative,
    PoissonKL,
    SquaredL2,
    asoperator,
    explain,
    solve,
)
from tests.solvers.reference import Case, deblurring, lopsided_kernel, minimize, scene
from tests.solvers.test_minima import HuberByGradient, reaches

both = pytest.mark.parametrize("solver", [FISTA(False), FISTA(True)], ids=["plain", "monotone"])
rng = np.random.default_rng(0)
M, Y = rng.standard_normal((12, 20)), rng.standard_normal(12)
LASSO = SquaredL2(Y) @ asoperator(M) + 0.3 * L1Norm()


def wrapped(case, iterations=5):
    data, prior, constraint = case.objective.parts
    return Case(data + IterativeProx(prior + constraint, iterations=iterations), case.minimum)


@both
@pytest.mark.parametrize(
    ("noise", "prior", "peak"),
    [("gaussian", "hessian", 30), ("gaussian", "tv", 60_000), ("poisson", "tv", 30)],
)
def test_deblurring_through_an_inexact_prox(solver, noise, prior, peak):
    case = wrapped(deblurring(noise, prior, peak))
    default = solve(case.objective, solver)
    tight = solve(case.objective, solver, tol=3e-6)
    assert default.converged
    assert tight.converged
    assert case.gap(default.x) < 1e-3
    assert -1e-6 < case.gap(tight.x) < 1e-5


@both
@pytest.mark.parametrize("peak", [1, 60_000])
@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_single_precision(solver, noise, peak):
    case = wrapped(deblurring(noise, "hessian", peak))
    solution = solve(case.objective, solver, dtype=np.float32)
    assert (solution.converged, solution.x.dtype) == (True, np.float32)
    assert case.gap(solution.x) < 1e-3


@pytest.mark.parametrize("restart", [True, False])
def test_a_poor_prox_neither_raises_the_objective_nor_passes_for_convergence(restart):
    case, values = wrapped(deblurring("gaussian", "tv", 100, strength=30), iterations=1), []
    solution = solve(
        case.objective,
        FISTA(restart=restart),
        max_iter=3000 if restart else 500,
        callback=lambda state: values.append(state.objective),
    )
    assert np.diff(values).max() <= 0
    assert solution.converged or not restart
    assert case.gap(solution.x) < 1e-3 or not solution.converged


@both
@pytest.mark.parametrize("dtype", [np.complex128, np.float64])
def test_complex_data(solver, dtype):
    A, y = M + 1j * M[::-1, ::-1], Y + 1j * Y[::-1]
    x = cp.Variable(20, complex=dtype is np.complex128)
    minimum = minimize(cp.sum_squares(A @ x - y) / 2 + cp.norm1(x))
    case = Case(SquaredL2(y) @ asoperator(A) + L1Norm(), minimum)
    assert solve(case.objective, solver, dtype=dtype).x.dtype == dtype
    reaches(case, solver=solver, dtype=dtype)


@both
@pytest.mark.parametrize("scale", [1e-4, 1e4])
@pytest.mark.parametrize("lipschitz", [None, 1e200])
def test_backtracking_needs_no_usable_constant(solver, scale, lipschitz):
    x, huber = cp.Variable(20), HuberByGradient(scale * Y, 0.1 * scale)
    huber.lipschitz = lipschitz
    minimum = minimize(cp.sum(cp.huber(M @ x - Y, 0.1)) / 2 + 0.1 * cp.norm1(x))
    objective = huber @ asoperator(M) + 0.1 * scale * L1Norm()
    reaches(Case(objective, scale**2 * minimum), solver=solver)


def test_a_start_outside_the_domain_is_replaced():
    case = wrapped(deblurring("poisson", "tv", 30))
    assert case.gap(solve(case.objective, FISTA(), x0=np.zeros((12, 11))).x) < 1e-3


def test_a_minimum_on_the_edge_of_a_smooth_terms_domain_is_reported():
    K = Convolution((12, 11), lopsided_kernel(2))
    y = np.random.default_rng(0).poisson(np.abs(K @ scene((12, 11))))
    with pytest.raises(ValueError, match="edge of the domain of PoissonKL"):
        solve(PoissonKL(y) @ K + 0.01 * SquaredL2(), FISTA())


def test_terms_that_all_have_a_prox_need_no_gradient():
    x = solve(PoissonKL(np.array([4.0, 0.0])) + Indicator(NonNegative()), FISTA(), x0=np.ones(2)).x
    assert_allclose(x, [4, 0], atol=0.01)


@pytest.mark.parametrize("monotone", [False, True])
def test_without_restart_it_is_beck_and_teboulles_iteration(monotone):
    s, x, y, t = asoperator(M).norm_bound() ** -2, np.zeros(20), np.zeros(20), 1
    for _ in range(150):
        v = y - s * M.T @ (M @ y - Y)
        z, t_next = v - np.clip(v, -0.3 * s, 0.3 * s), (1 + np.sqrt(1 + 4 * t * t)) / 2
        new = x if monotone and LASSO(z) > LASSO(x) else z
        x, y, t = new, new + t / t_next * (z - new) + (t - 1) / t_next * (new - x), t_next
    solver = FISTA(monotone, restart=False)
    assert_allclose(solve(LASSO, solver, x0=np.zeros(20), tol=0, max_iter=150).x, x, atol=1e-9)


@both
def test_resuming_goes_on_as_one_run_and_allows_a_new_weight(solver):
    half = solve(LASSO, solver, tol=0, max_iter=15)
    whole = solve(LASSO, solver, tol=0, max_iter=30)
    assert_allclose(solve(LASSO, solver, tol=0, max_iter=15, resume=half).x, whole.x, atol=1e-12)
    x = cp.Variable(20)
    minimum = minimize(cp.sum_squares(M @ x - Y) / 2 + 0.1 * cp.norm1(x))
    reaches(
        Case(SquaredL2(Y) @ asoperator(M) + 0.1 * L1Norm(), minimum), solver=solver, resume=half
    )


@both
@pytest.mark.parametrize("data", [SquaredL2, PoissonKL])
def test_any_array_library_and_a_read_only_start(solver, data):
    def run(y):
        prior = IterativeProx(np.float64(0.1) * L1Norm() @ Gradient(8) + Indicator(NonNegative()))
        objective = data(y) @ Convolution(8, lopsided_kernel(1)) + prior
        return solve(objective, solver, x0=y, tol=0, max_iter=4).x

    y = np.float32([1, 0, 3, 9, 8, 9, 2, 1])
    y.flags.writeable = False
    assert not np.shares_memory(run(y), y)
    assert run(y).dtype == np.float32
    assert_allclose(np.asarray(run(strict.asarray(y))), run(y), atol=1e-3, strict=True)


@both
def test_default_steps_respect_the_true_norm(solver):
    d = np.linspace(0.01, 1, 200)
    for A, y, norm in [(10 * Identity(1), np.array([10.0]), 10), (Diagonal(d), d, 1)]:
        solution = solve(SquaredL2(y) @ A, solver, x0=np.zeros(y.shape))
        assert solution.converged
        # The minimum is zero, so the objective counts relative to its decrease.
        assert np.sum((A @ solution.x - y) ** 2) < 1e-6 * np.sum(y**2)
        assert 0.9 < solution._memory["state"].length * norm**2 <= 1 + 1e-12


def test_it_says_what_it_does_and_what_a_term_lacks():
    assert "by its prox: 0.3 * L1Norm" in explain(LASSO, FISTA())
    with pytest.raises(ValueError, match=r"L1Norm @ Gradient has no gradient.*IterativeProx"):
        solve(SquaredL2(Y) + L1Norm() @ Gradient(12), FISTA())
    with pytest.raises(ValueError, match=r"no prox together.*IterativeProx"):
        solve(LASSO + Indicator(Ball(MixedNorm(2, 2), 1)), FISTA())
