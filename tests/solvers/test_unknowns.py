"""Problems with several unknowns, against CVXPY."""

import array_api_strict as strict
import cvxpy as cp
import numpy as np
import pytest

import opalg
from opalg import Indicator, L1Norm, MixedNorm, SquaredL2, explain, solve, unknowns
from tests.solvers.reference import lopsided_kernel, minimize, scene

SHAPE = (12, 11)
K = opalg.Convolution(SHAPE, lopsided_kernel(2))
Y = K @ scene(SHAPE) + 0.03 * np.random.default_rng(0).standard_normal(SHAPE)
u, w = unknowns(u=SHAPE, w=(2, *SHAPE))


def tgv(boundary, y=Y):
    D, E = (kind(SHAPE, boundary=boundary) for kind in (opalg.Gradient, opalg.SymmetrizedGradient))
    prior = 0.01 * MixedNorm() @ (D @ u - w) + 0.02 * MixedNorm() @ E @ w
    return SquaredL2(y) @ K @ u + prior + Indicator(opalg.NonNegative()) @ u


@pytest.mark.parametrize(("boundary", "step"), [("periodic", "exact"), ("reflect", "conjugate")])
def test_total_generalized_variation(boundary, step):
    objective, x = tgv(boundary), cp.Variable(u.shape[1])
    fit, first, second, bound = (A.todense() @ x for _, _, A in objective.split_terms())
    norms = (
        cp.sum(cp.norm(cp.reshape(z, (-1, Y.size), order="C"), axis=0)) for z in (first, second)
    )
    value = cp.sum_squares(fit - Y.ravel()) / 2 + 0.01 * next(norms) + 0.02 * next(norms)
    least = minimize(value, [bound >= 0])
    assert f"linear step: {step}" in explain(objective)
    assert "3×3 matrix" in explain(objective)
    for dtype in (np.float32, np.float64):
        solution = solve(objective, dtype=dtype)
        assert solution.converged
        assert solution.iterations < 400
        assert objective(solution.x) == pytest.approx(least, rel=1e-3)
        assert (u @ solution.x).min() >= 0


def test_another_library_takes_the_same_steps():
    ours, theirs = (solve(tgv("reflect", y), max_iter=3, tol=0).x for y in (Y, strict.asarray(Y)))
    np.testing.assert_allclose(np.from_dlpack(theirs), ours, atol=1e-8)


def test_robust_pca_finds_the_outliers():
    rng = np.random.default_rng(0)
    low, outliers = np.outer(*rng.standard_normal((2, 24))), 5.0 * (rng.random((24, 24)) < 0.04)
    L, S = unknowns(L=low.shape, S=low.shape)
    fit = Indicator(opalg.Point(low + outliers)) @ (L + S)
    solution = solve(opalg.NuclearNorm() @ L + 0.25 * L1Norm() @ S + fit)
    assert solution.converged
    np.testing.assert_allclose(L @ solution.x, low, atol=0.02)


def test_unknowns_of_unlike_shapes():
    y = 3 + 4.0 * (np.random.default_rng(0).random((20, 20)) < 0.05)
    spots, level = unknowns(spots=y.shape, level=1)
    even = opalg.AxisSum(y.shape, (0, 1)).H
    solution = solve(SquaredL2(y) @ (spots + even @ level) + 0.01 * L1Norm() @ spots)
    assert (level @ solution.x)[0] == pytest.approx(3, abs=0.01)


def test_one_unknown_can_be_given_a_start():
    x = solve(tgv("periodic"), x0={u: abs(Y)}, max_iter=0).x
    np.testing.assert_array_equal(u @ x, abs(Y))
    assert not (w @ x).any()
