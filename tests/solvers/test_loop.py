"""What `solve` and `explain` promise, whichever algorithm runs."""

import pickle

import array_api_strict as xs
import numpy as np
import pytest

import opalg
from opalg import (
    ADMM,
    Box,
    ConjugateGradient,
    ConvergenceWarning,
    Convolution,
    ForwardBackwardForward,
    Functional,
    Gradient,
    Hessian,
    Indicator,
    L1Norm,
    MixedNorm,
    NonNegative,
    Point,
    PoissonKL,
    PrimalDual,
    RichardsonLucy,
    SchattenNorm,
    Select,
    Solver,
    SquaredL2,
    Subsample,
    explain,
    solve,
)
from tests.solvers.reference import deblurring, lopsided_kernel, scene

SHAPE = (8, 9)
K = Convolution(SHAPE, lopsided_kernel(2))
COUNTS = np.random.default_rng(0).poisson(K @ (20 * scene(SHAPE)) + 1).astype(float)


def objective_for(solver, y, weight=0.1):
    if isinstance(solver, RichardsonLucy):
        return PoissonKL(y) @ K
    if isinstance(solver, ConjugateGradient):
        return SquaredL2(y) @ K + weight * SquaredL2() @ Gradient(SHAPE)
    return PoissonKL(y) @ K + weight * SchattenNorm(1) @ Hessian(SHAPE) + Indicator(NonNegative())


every_solver = pytest.mark.parametrize(
    "solver",
    [ADMM(), PrimalDual(), ForwardBackwardForward(), ConjugateGradient(), RichardsonLucy()],
    ids=lambda s: type(s).__name__,
)


@every_solver
@pytest.mark.parametrize("dtype", [np.float32, np.uint16, np.float64])
def test_precision_follows_the_data(solver, dtype):
    objective = objective_for(solver, COUNTS.astype(dtype), np.float64(0.1))
    assert solve(objective, solver, max_iter=1).x.dtype == np.result_type(dtype, np.float32)


@every_solver
def test_one_read_only_array_as_data_and_start(solver):
    y = COUNTS.copy()
    y.flags.writeable = False
    x = solve(objective_for(solver, y), solver, x0=y, max_iter=5).x
    apart = solve(objective_for(solver, COUNTS.copy()), solver, x0=COUNTS.copy(), max_iter=5).x
    np.testing.assert_array_equal(x, apart)
    np.testing.assert_array_equal(y, COUNTS)
    assert not np.shares_memory(x, y)


@every_solver
def test_tol_zero_runs_exactly_max_iter(solver):
    seen = []
    solution = solve(
        objective_for(solver, COUNTS), solver, tol=0, max_iter=150, callback=seen.append
    )
    assert [state.iteration for state in seen] == list(range(1, 151))
    assert (solution.iterations, solution.converged) == (150, False)
    np.testing.assert_array_equal(seen[-1].x, solution.x)
    assert (
        seen[0].objective > seen[-1].objective == pytest.approx(solution.history["objective"][-1])
    )


@every_solver
def test_the_array_api_path_agrees_with_the_compiled_one(solver):
    compiled = solve(objective_for(solver, COUNTS), solver, tol=0, max_iter=6).x
    plain = solve(objective_for(solver, xs.asarray(COUNTS)), solver, tol=0, max_iter=6).x
    assert type(plain) is type(xs.asarray(COUNTS))
    np.testing.assert_allclose(np.asarray(plain), compiled, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "solver", [ADMM(), ADMM(0.1), PrimalDual(), ForwardBackwardForward(), RichardsonLucy()]
)
def test_resuming_equals_one_run(solver):
    objective = objective_for(solver, COUNTS)
    first = pickle.loads(pickle.dumps(solve(objective, solver, tol=0, max_iter=7)))
    whole = solve(objective, solver, tol=0, max_iter=20).x
    for _ in range(2):  # The earlier solution stays usable.
        x = solve(objective, solver, tol=0, max_iter=13, resume=first).x
        np.testing.assert_allclose(x, whole, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("solver", [ADMM(), PrimalDual(), ForwardBackwardForward()])
def test_resuming_with_another_weight_or_objective(solver):
    first = solve(deblurring("poisson", "tv", 100).objective, solver)
    for case in (
        deblurring("poisson", "tv", 100, strength=30),
        deblurring("gaussian", "hessian", 30),
    ):
        assert case.gap(solve(case.objective, solver, resume=first).x) < 1e-3


def test_a_callback_stops_the_run():
    solution = solve(objective_for(None, COUNTS), callback=lambda state: state.iteration == 2)
    assert (solution.iterations, solution.converged) == (2, False)
    assert "callback" in solution.reason


def test_only_the_default_limit_warns(monkeypatch):
    monkeypatch.setattr(opalg.solvers.loop, "DEFAULT_MAX_ITER", 3)
    assert not solve(objective_for(None, COUNTS), max_iter=3).converged
    with pytest.warns(ConvergenceWarning, match="3 iterations"):
        solve(objective_for(None, COUNTS))


def test_constraints_on_the_unknown_hold_after_any_iteration():
    mask = COUNTS > 15
    fixed = Indicator(Point(np.full(mask.sum(), 7.0))) @ Select(mask)
    x = solve(SquaredL2(COUNTS) @ K + Indicator(Box(2, 9)) + fixed, max_iter=2).x
    assert (x.min(), x.max()) == (2, 9)
    assert (x[mask] == 7).all()


def test_an_order_constraint_makes_the_unknown_real():
    y = np.array([1 + 2j, -1 + 1j], np.complex64)
    assert solve(SquaredL2(y)).x.dtype == np.complex64
    x = solve(SquaredL2(y) + Indicator(NonNegative()), tol=1e-6).x
    assert x.dtype == np.float32
    np.testing.assert_allclose(x, [1, 0], atol=1e-3)


@pytest.mark.parametrize("level", [0, 1000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_start_that_is_the_minimizer_converges(level, dtype):
    solution = solve(objective_for(None, np.full(SHAPE, level, dtype)))
    assert solution.converged
    np.testing.assert_allclose(solution.x, level, rtol=1e-4, atol=1e-6)


def test_a_non_finite_iterate_is_an_error():
    class Broken(Functional):
        def _value(self, x):
            return 0.0

        def _prox(self, x, step):
            return x * np.nan

    with pytest.raises(FloatingPointError, match="NaN"):
        solve(SquaredL2(COUNTS) + Broken())


def test_a_users_own_solver():
    class ProximalPoint(Solver):
        def iterate(self, problem, x, memory):
            (term,) = problem.terms
            while True:
                x = term.f.prox(x, term.weight)
                yield x

    solution = solve(L1Norm().shift(COUNTS), ProximalPoint(), x0=np.zeros(SHAPE))
    assert solution.converged
    np.testing.assert_allclose(solution.x, COUNTS)


def test_progress_is_shown_only_on_request(capsys):
    solve(objective_for(None, COUNTS))
    assert capsys.readouterr() == ("", "")
    solve(objective_for(None, COUNTS), progress=True)
    assert "solving" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("A", "R", "expected"),
    [
        (K, Hessian(SHAPE, boundary="periodic"), "exact, one division in the Fourier"),
        (
            Subsample(SHAPE, 2) @ K,
            Hessian(SHAPE, boundary="valid"),
            "exact, one division in the Fourier",
        ),
        (
            Convolution(SHAPE, np.ones((3, 3)), boundary="reflect"),
            Hessian(SHAPE, stencil="centered"),
            "exact, one division in the cosine",
        ),
        (Select(COUNTS > 5), Gradient(SHAPE), "exact, one division in the cosine"),
        (K, Hessian(SHAPE), "preconditioned in the Fourier"),
    ],
)
def test_explain_names_the_linear_step(A, R, expected):
    text = explain(PoissonKL(np.ones(A.out_shape)) @ A + MixedNorm() @ R)
    assert text.startswith("ADMM")
    assert expected in text


class ValueOnly(Functional):
    def _value(self, x):
        return 0.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(K), "must be a Functional"),
        (lambda: solve(L1Norm()), "pass x0"),
        (lambda: solve(SquaredL2(COUNTS), x0=np.ones(3)), r"x0 has shape \(3,\)"),
        (lambda: solve(SquaredL2(COUNTS), x0=COUNTS * np.nan), "72 NaN"),
        (lambda: solve(SquaredL2(COUNTS), ADMM), "Solver object"),
        (lambda: solve(SquaredL2(COUNTS), tol=-1), "tol"),
        (lambda: solve(SquaredL2(COUNTS), max_iter=2.5), "max_iter"),
        (lambda: solve(SquaredL2(COUNTS), dtype=int), "dtype must be"),
        (lambda: solve(SquaredL2(COUNTS), resume=COUNTS), "as x0"),
        (lambda: solve(SquaredL2(COUNTS), ADMM([1, 2])), "2 penalties for 1 terms"),
        (lambda: solve(SquaredL2(COUNTS) + ValueOnly()), "ValueOnly has neither"),
        (lambda: solve(PoissonKL(COUNTS), ConjugateGradient()), "PoissonKL is not quadratic"),
        (lambda: solve(PoissonKL(COUNTS) + L1Norm(), RichardsonLucy()), "L1Norm is neither"),
        (lambda: solve(PoissonKL(COUNTS) @ -K, RichardsonLucy()), "negative"),
        (lambda: ADMM(relaxation=2), "between 0 and 2"),
        (lambda: ADMM(penalty=0), "penalty must be positive"),
    ],
)
def test_a_wrong_call_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
