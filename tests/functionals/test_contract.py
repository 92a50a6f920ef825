"""What every functional of the catalogue must do."""

import dataclasses
import math
import pickle
import warnings

import array_api_strict as strict
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.functionals.catalogue import CASES

STEPS = (0.3, 3.0)
MIX = (0.9, -0.4, 1.3, -0.7, 0.2, 1.1)


def each(offer=""):
    cases = [case for case in CASES if offer in case.offers]
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])


def model(case, z):
    """The case's definition, as an expression and a list of constraints."""
    pieces = case.model(z)
    pieces = pieces if isinstance(pieces, list) else [pieces]
    constraints = [piece for piece in pieces if isinstance(piece, cp.Constraint)]
    return sum((p for p in pieces if isinstance(p, cp.Expression)), cp.Constant(0)), constraints


def nearest(case, x, step):
    """CVXPY's prox; with step 0, its projection on the constraints."""
    z = cp.Variable(x.size)
    value, constraints = model(case, z)
    distance = cp.sum_squares(z - x.ravel()) / 2
    problem = cp.Problem(cp.Minimize(distance + step * value if step else distance), constraints)
    with warnings.catch_warnings():  # It may stop just short of these tolerances.
        warnings.simplefilter("ignore")
        problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return z.value.reshape(x.shape)


def copied_case(case):
    return dataclasses.replace(case, f=pickle.loads(pickle.dumps(case.f)))


def dtypes(case):
    real = [np.float32, np.float64]
    return real if case.f.is_real_only else [*real, np.complex64, np.complex128]


def calls(case):
    """Each method that maps an array to an array."""
    f = case.f
    prox = [lambda x: f.prox(x, np.float64(0.7)), lambda x: f.conjugate.prox(x, 0.7)]
    return (prox if f.has_prox else []) + ([f.grad] if f.has_grad else [])


@each()
def test_offers_what_calculus_gives(case):
    f, x = case.f, case.point()
    assert (f.has_prox, f.has_grad) == ("prox" in case.offers, "grad" in case.offers)
    if not f.has_prox:
        for ask in (lambda: f.prox(x, 1), lambda: f.fused_prox(x), lambda: f.warm_prox()(x, 1)):
            with pytest.raises(TypeError, match="has no prox; "):
                ask()
    if not f.has_grad:
        with pytest.raises(TypeError, match="has no gradient; use"):
            f.grad(x)


@each()
def test_value_is_the_definition(case):
    x = case.point()
    for point in (x, abs(x) / 20, case.f.prox(x, 1.0) if case.f.has_prox else -x):
        z = cp.Variable(x.size, value=point.ravel())
        value, constraints = model(case, z)
        with np.errstate(all="ignore"):
            inside = all(np.max(c.violation()) < 1e-9 for c in constraints)
            expected = float(value.value) if inside else math.inf
        assert type(case.f(point)) is float
        assert case.f(point) == pytest.approx(expected, rel=1e-10, abs=1e-10)


@each("prox")
@pytest.mark.parametrize("step", STEPS)
def test_prox_is_the_minimizer(case, step):
    x = case.point()
    assert_allclose(case.f.prox(x, step), nearest(case, x, step), atol=5e-5)


@each("prox")
def test_no_complex_point_nearby_beats_the_prox(case):
    f, x = case.f, case.point(dtype=dtypes(case)[-1])
    z = f.prox(x, 0.3)
    # The optimality condition: (x - z) / step is a subgradient at z.
    for seed in range(1, 5):
        other = f.prox(x + 0.1**seed * case.point(seed, x.dtype), 0.3 + 0.1**seed)
        assert f(other) >= f(z) + np.vdot(x - z, other - z).real / 0.3 - 1e-9


@each("prox")
def test_value_is_finite_at_the_prox(case):
    for f in [case.f, case.f.conjugate] if "dual" in case.offers else [case.f]:
        for dtype in dtypes(case):
            for seed, step in enumerate(STEPS):
                assert math.isfinite(f(f.prox(case.point(seed, dtype), step)))


@each("prox")
@pytest.mark.parametrize("step", STEPS)
def test_conjugate_meets_fenchel_young(case, step):
    f, x = case.f, case.point(dtype=dtypes(case)[-1])
    z, y = f.prox(x, step), f.conjugate.prox(x / step, 1 / step)
    assert_allclose(z + step * y, x, atol=1e-9)
    if "dual" in case.offers:
        assert f(z) + f.conjugate(y) == pytest.approx(np.vdot(y, z).real, abs=1e-8)
    else:
        with pytest.raises(TypeError, match="no formula"):
            f.conjugate(y)
    if f.conjugate.lipschitz is not None:  # Else y may lie where there are many subgradients.
        assert_allclose(f.conjugate.grad(y), z, atol=1e-9)


@each("grad")
def test_gradient_is_the_slope(case):
    f, dtype = case.f, dtypes(case)[-1]
    x, h = case.smooth_point(0, dtype), 1e-6
    for seed in (1, 2, 3):
        v = case.point(seed, dtype)
        slope = (f(x + h * v) - f(x - h * v)) / (2 * h)
        assert np.vdot(f.grad(x), v).real == pytest.approx(slope, rel=1e-6, abs=1e-6)


@each("grad")
def test_lipschitz_constant_bounds_the_curvature(case):
    f, x = case.f, case.smooth_point()
    steps = np.eye(x.size).reshape(-1, *x.shape)
    curvature = np.array([(f.grad(x + e) - f.grad(x)).ravel() for e in steps])
    if f.lipschitz is None:  # Then it is no quadratic.
        assert not np.allclose(f.grad(2 * x) - f.grad(x), (x.ravel() @ curvature).reshape(x.shape))
    else:
        norm = np.linalg.norm(curvature, 2)
        assert norm * (1 - 1e-9) <= f.lipschitz <= 1.2 * norm


@each("prox")
def test_fused_prox_is_its_formula(case):
    a, b, c, d, e, f = MIX
    for dtype in dtypes(case):
        p, q = case.point(1, dtype), case.point(2, dtype)
        v = a * p + b * q
        z = case.f.prox(v, 0.7)
        fused = case.f.fused_prox(p)
        for order in "CF":
            given = np.array(p, order=order), np.array(q, order=order)
            result = fused(*given, np.float64(0.7), tuple(map(np.float64, MIX)))
            assert [r.dtype for r in result] == [dtype, dtype]
            tolerance = 300 * float(np.finfo(dtype).eps)
            assert_allclose(result, [c * v + d * z, e * v + f * z], atol=tolerance)


@each()
def test_project_domain_finds_the_nearest_point(case):
    x = case.point()
    # An open boundary is approached by a prox, to the square root of the rounding error.
    assert_allclose(case.f.project_domain(x), nearest(case, x, 0), atol=5e-5)
    assert_array_equal(x, case.point())
    assert case.f.project_domain(x.astype(np.float32)).dtype == np.float32


@each()
def test_terms_add_up_and_can_be_solved(case):
    x = abs(case.point()) / 20
    terms = case.f.split_terms()
    assert sum(w * f(x if A is None else A(x)) for w, f, A in terms) == pytest.approx(case.f(x))
    assert all(f.has_prox or f.has_grad or f is case.f for _, f, _ in terms)
    if "separable" in case.name:
        assert all(f.has_prox or f.has_grad for _, f, _ in terms)


@each()
def test_precision_follows_the_input(case):
    for dtype in dtypes(case)[::2]:
        x = case.smooth_point(0, dtype)
        wide = x.astype(np.result_type(dtype, np.float64))
        assert case.f.value(x).dtype == np.float64
        assert case.f(x) == pytest.approx(case.f(wide), rel=1e-5)
        for call in calls(case):
            assert call(x).dtype == dtype
            assert_allclose(call(x), call(wide), rtol=1e-5, atol=3e-5)
    if case.f.is_real_only:
        with pytest.raises(TypeError, match="real arrays only"):
            case.f(case.point(0, complex))


@each()
@pytest.mark.parametrize("dtype", [np.uint8, np.int64])
def test_integers_are_converted_first(case, dtype):
    x = (abs(case.point()) + 1).astype(dtype)
    converted = x.astype(np.result_type(dtype, np.float32))
    assert case.f(x) == case.f(converted)
    for call in calls(case):
        assert_array_equal(call(x), call(converted), strict=True)


@each()
def test_any_layout_is_read_and_none_is_changed_or_shared(case):
    x = case.smooth_point()
    layouts = [
        x.copy(),
        np.asfortranarray(x),
        np.repeat(x, 2, axis=-1)[..., ::2],
        x[::-1].copy()[::-1],
        x.astype(x.dtype.newbyteorder()),
        np.frombuffer(x.tobytes()).reshape(x.shape),
        np.frombuffer(b"." + x.tobytes(), offset=1).reshape(x.shape),
    ]
    for given in layouts:
        writeable = given.flags.writeable
        assert case.f(given) == pytest.approx(case.f(x))
        for call in calls(case):
            expected, result = call(x).copy(), call(given)
            assert_allclose(result, expected, atol=1e-12)
            result[...] = np.nan  # Would reach the argument, or the functional's own data.
            assert_array_equal(call(x), expected)
        assert_array_equal(given, case.smooth_point())
        assert given.flags.writeable == writeable


@each()
def test_pickles_before_and_after_use(case):
    x = case.smooth_point()
    fresh = copied_case(case)
    for _ in range(2):
        assert (fresh.f(x), fresh.f.lipschitz) == (case.f(x), case.f.lipschitz)
        for copied, original in zip(calls(fresh), calls(case), strict=True):
            assert_array_equal(copied(x), original(x))
        fresh = copied_case(fresh)


@each()
def test_array_api_definition_equals_the_compiled_twin(case):
    for dtype in dtypes(case)[:3]:
        x, tolerance = case.smooth_point(0, dtype), 300 * float(np.finfo(dtype).eps)
        other = strict.asarray(x)
        value = case.f.value(other)
        assert (type(value), value.shape) == (type(other), ())
        assert float(value) == pytest.approx(case.f(x), rel=tolerance)
        for call in [*calls(case), case.f.project_domain]:
            result = call(other)
            assert (type(result), result.dtype) == (type(other), other.dtype)
            assert_allclose(np.asarray(result), call(x), atol=tolerance, rtol=tolerance)
        if "dual" in case.offers:
            y = case.f.conjugate.prox(x, 1.0)
            expected = pytest.approx(case.f.conjugate(y), rel=tolerance, abs=tolerance)
            assert case.f.conjugate(strict.asarray(y)) == expected
