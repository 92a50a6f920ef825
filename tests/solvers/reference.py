"""Small problems, each written twice: for opalg, and for CVXPY with dense matrices."""

import functools
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

import opalg


class Case(NamedTuple):
    objective: opalg.Functional
    minimum: float

    def gap(self, x):
        return self.objective(x) / self.minimum - 1


def scene(shape):
    """A ramp with a bright block and a black corner, with maximum 1."""
    x = 0.2 + 0.3 * sum(np.indices(shape)) / sum(shape)
    x[tuple(slice(n // 2, n - 1) for n in shape)] = 1
    x[tuple(slice(n // 3) for n in shape)] = 0
    return x


def lopsided_kernel(ndim):
    kernel = np.random.default_rng(1).uniform(0.5, 1, (3,) * ndim)
    return kernel / kernel.sum()


def image_of(A, x):
    """``A @ x`` for a flat CVXPY variable, with a row for each component."""
    matrix = A.todense()
    y = scipy.sparse.csr_array(np.where(np.abs(matrix) > 1e-14, matrix, 0)) @ x
    if len(A.out_shape) > len(A.in_shape):
        return cp.reshape(y, (A.out_shape[0], -1), order="C")
    return y


def nuclear_2x2(h):
    """|λ₁| + |λ₂| is the larger of |λ₁ + λ₂| and |λ₁ - λ₂|."""
    difference = cp.norm(cp.vstack([h[0] - h[1], np.sqrt(2) * h[2]]), axis=0)
    return cp.sum(cp.maximum(cp.abs(h[0] + h[1]), difference))


def regularizer(name, shape, x, boundary="reflect"):
    """A prior for opalg, and its value at the CVXPY variable ``x``."""
    if name == "tv":
        D = opalg.Gradient(shape, boundary=boundary)
        return opalg.MixedNorm() @ D, cp.sum(cp.norm(image_of(D, x), axis=0))
    H = opalg.Hessian(shape, boundary=boundary)
    if name == "frobenius":
        return opalg.SchattenNorm(2) @ H, cp.sum(cp.norm(image_of(H, x), axis=0))
    return opalg.SchattenNorm(1) @ H, nuclear_2x2(image_of(H, x))


def minimize(expression, constraints=()):
    problem = cp.Problem(cp.Minimize(expression), list(constraints))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-9, tol_feas=1e-10)
    if problem.status != cp.OPTIMAL and problem.objective.expr.is_pwl():
        problem.solve(solver=cp.SCIPY)  # A linear program can be solved exactly.
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value


@functools.cache
def deblurring(noise, prior, peak, blur="periodic", boundary="reflect", shape=(12, 11), strength=1):
    """Non-negative deblurring. CVXPY works on x / peak, where its cones are well scaled."""
    rng = np.random.default_rng(0)
    K = opalg.Convolution(shape, lopsided_kernel(len(shape)), boundary=blur)
    rates = np.maximum(K @ (peak * scene(shape)), 0)
    x = cp.Variable(K.shape[1])
    if noise == "poisson":
        y = rng.poisson(rates).astype(float)
        data, weight = opalg.PoissonKL(y), strength * 0.3 / np.sqrt(peak)
        fit = peak * cp.sum(cp.kl_div(y.ravel() / peak, image_of(K, x)))
    else:
        y = rates + 0.03 * peak * rng.standard_normal(rates.shape)
        data, weight = opalg.SquaredL2(y), strength * 0.01 * peak
        fit = peak**2 * cp.sum_squares(image_of(K, x) - y.ravel() / peak) / 2
    R, penalty = regularizer(prior, shape, x, boundary)
    objective = data @ K + weight * R + opalg.Indicator(opalg.NonNegative())
    minimize((fit + weight * peak * penalty) / (weight * peak), [x >= 0])
    return Case(objective, objective(peak * np.maximum(x.value, 0).reshape(shape)))
