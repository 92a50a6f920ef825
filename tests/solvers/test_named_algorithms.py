"""The code of docs/algorithms.md, against CVXPY's minima."""

import functools
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import opalg
from tests.solvers.reference import Case, image_of, lopsided_kernel, minimize, regularizer, scene

PAGE = Path(__file__).parents[2] / "docs" / "algorithms.md"
PEAK, WEIGHT = 20, 0.1
TOL, GAP = 1e-5, 1e-4


@pytest.fixture(scope="module")
def page():
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    return names


@functools.cache
def photon_problem(prior, shape=(12, 11), background=0, upper=None, boundary="reflect"):
    """The counts, the blur, and the plainly written objective with its minimum."""
    K = opalg.Convolution(shape, lopsided_kernel(len(shape)))
    rates = np.maximum(K @ (PEAK * scene(shape)), 0) + background
    y = np.random.default_rng(0).poisson(rates).astype(float)
    x = cp.Variable(y.size)
    R, penalty = regularizer(prior, shape, x, boundary)
    fit = cp.sum(cp.kl_div(y.ravel(), image_of(K, x) + background))
    minimum = minimize(fit + WEIGHT * penalty, [x >= 0] + ([x <= upper] if upper else []))
    objective = opalg.PoissonKL(y, background=background) @ K + WEIGHT * R
    return y, K, Case(objective + opalg.Indicator(opalg.Box(0, upper or np.inf)), minimum)


@pytest.mark.parametrize("name", ["hspiral1", "hspiral2"])
@pytest.mark.parametrize(("p", "prior"), [(1, "nuclear"), (2, "frobenius")])
def test_hspiral(page, name, p, prior):
    y, K, case = photon_problem(prior)
    assert abs(case.gap(page[name](y, K, WEIGHT, PEAK, p, tol=TOL))) < GAP


@pytest.mark.parametrize(("penalty", "iterations"), [(0.3, 500), (None, 4000)])
def test_hspiral_on_a_stack_with_background(page, penalty, iterations):
    y, K, case = photon_problem("frobenius", (5, 6, 4), background=2)
    x = page["hspiral_3d"](y, K, WEIGHT, 2, penalty, p=2, tol=0, max_iter=iterations)
    assert abs(case.gap(x)) < GAP


def test_monotone_fista_with_continuation(page):
    shape, weights = (12, 11), np.geomspace(1e-1, 1e-3, 3)
    A = opalg.Select(np.random.default_rng(0).random(shape) < 0.4)
    y, x = A @ scene(shape), cp.Variable(A.shape[1])
    R, penalty = regularizer("nuclear", shape, x)
    fit = cp.sum_squares(image_of(A, x) - y) / 2
    minimum = minimize(fit + weights[-1] * penalty, [x >= 0, x <= 1])
    objective = opalg.SquaredL2(y) @ A + weights[-1] * R + opalg.Indicator(opalg.Box(0, 1))
    result = page["monotone_fista"](y, A, weights, tol=0, max_iter=100)
    assert abs(Case(objective, minimum).gap(result)) < GAP


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("admm_1", {}),
        ("admm_2", {}),
        ("primal_dual_1", {}),
        ("primal_dual_2", {}),
        ("primal_dual_1", {"s": 3.0, "t": 0.03}),
        ("primal_dual_2", {"s": 3.0, "t": 0.03}),
    ],
)
def test_total_variation_with_background_and_box(page, name, steps):
    upper = 0.7 * PEAK  # Low enough to bind.
    y, K, case = photon_problem("tv", background=2, upper=upper, boundary="periodic")
    x = page[name](y, K, WEIGHT, 2, upper, **steps, tol=TOL, max_iter=5000)
    assert abs(case.gap(x)) < GAP
    assert x.max() == pytest.approx(upper)
