"""Small inputs with known answers, rounding at the edge of a domain, and wrong calls."""

import math
import multiprocessing
import operator
from concurrent.futures import ProcessPoolExecutor

import array_api_strict as strict
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import opalg
from opalg import (
    Ball,
    Box,
    Convolution,
    Functional,
    Gradient,
    Identity,
    Indicator,
    L1Norm,
    MixedNorm,
    NonNegative,
    PixelwiseBall,
    Point,
    PoissonKL,
    SchattenNorm,
    Select,
    SeparableSum,
    SquaredL2,
    Stack,
    dottest,
)
from tests.functionals.catalogue import OwnGrad

both_forms = pytest.mark.parametrize(
    "convert", [np.asarray, strict.asarray], ids=["compiled", "definition"]
)
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@both_forms
@pytest.mark.parametrize(("y", "u", "value"), [(0, 0, 0), (0, 3, 3), (2, 2, 0), (2, 0, math.inf)])
def test_poisson_values(convert, y, u, value):
    assert PoissonKL([y])(convert([float(u)])) == value


@both_forms
def test_poisson_prox_without_counts(convert):
    z = PoissonKL(np.zeros(4)).prox(convert([-1.0, 0.0, 0.5, 3.0]), 0.5)
    assert_array_equal(np.asarray(z), [0, 0, 0, 2.5])


def test_poisson_takes_the_rounding_of_an_fft():
    x = np.zeros((32, 32), np.float32)
    x[8:16, 8:16] = 255
    K = Convolution(x.shape, np.random.default_rng(0).uniform(size=(15, 15)) / 112)
    rates = np.fft.ifft2(np.fft.fft2(K @ x)).real
    assert rates.min() < 0
    f = PoissonKL(np.round(np.maximum(rates, 0)))
    assert math.isfinite(f(rates))
    assert math.isfinite((f @ K)(x))
    assert math.isfinite(PoissonKL(abs(rates))(rates))
    assert Indicator(NonNegative())(rates) == 0
    assert f(rates - 0.1) == Indicator(NonNegative())(rates - 0.1) == math.inf


@both_forms
@both_precisions
@pytest.mark.parametrize("background", [0, 0.1, 100, np.linspace(0, 1e4, 6)])
def test_poisson_value_is_finite_after_the_prox(convert, dtype, background):
    f = PoissonKL([0, 1e-3, 1, 1, 5, 60000], background=background)
    for size in (1, 1e4, 1e9):
        x = convert(np.full(6, size, dtype))
        for step in (1e-9, 1e-3, 1, 1e6):
            for g in (f, 0.5 * f, f @ Select(np.ones(6, bool)), f + SquaredL2()):
                assert math.isfinite(g(g.prox(-x, step)))
            assert math.isfinite(f.conjugate(f.conjugate.prox(x, step)))


@both_precisions
def test_fused_poisson_prox_stays_in_the_domain(dtype):
    f, x = PoissonKL([1.0, 1.0], background=100), np.full(2, -1e9, dtype)
    z, _ = f.fused_prox(x)(x.copy(), x.copy(), 1e-9, (1, 0, 0, 1, 0, 1))
    assert math.isfinite(f(z))


@pytest.mark.parametrize(
    "f",
    [
        Indicator(Box(0, 1e-3)).shift(1000.1),
        Indicator(Point(1e-3)).shift(1000.1),
        Indicator(Ball(L1Norm(), 1e-2)).shift(1000.1),
        Indicator(Ball(SquaredL2(np.full(3, 1000.1)), 0)),
    ],
    ids=repr,
)
def test_a_small_set_far_from_zero_holds_its_projections(f):
    z = f.prox(np.float32([2000, 0, 1500]), 1.0)
    assert f(z) == 0
    assert f(z + 0.1) == math.inf


def test_unit_ball():
    x, expected = [[0.3, 0.4], [0, 0], [3, 4]], [[0.3, 0.4], [0, 0], [0.6, 0.8]]
    assert_allclose([Ball(MixedNorm(2), 1).project(v) for v in x], expected)
    assert_allclose(PixelwiseBall(MixedNorm(2, axis=1), 1).project(x), expected)


def test_centered_l1_norm():
    f = L1Norm().shift([1, 2])
    assert f([1, 2]) == 0
    assert_array_equal(f.prox([4, 2], 1), [3, 2])


def test_unsigned_data_do_not_wrap_around():
    pixels = np.uint16([98, 100, 105])
    assert SquaredL2(pixels)(np.uint16([100, 100, 100])) == 14.5
    assert L1Norm().shift(np.uint16(100))(pixels) == 7


@pytest.mark.parametrize("f", [L1Norm(), MixedNorm(1), MixedNorm(1, 2), MixedNorm(1, np.inf)])
def test_long_sums_are_in_double_precision(f):
    x = np.zeros((100_000, 2), np.float32)
    x[:, 0] = 0.1
    assert f(x) == pytest.approx(100_000 * float(x[0, 0]), rel=1e-10)


def test_functionals_keep_their_own_data():
    data = np.ones(3)
    built = [SquaredL2(data), PoissonKL(data), L1Norm().shift(data), Indicator(Box(data, data))]
    data[:] = 5
    assert [f(np.ones(3)) for f in built] == [0, 0, 0, 0]
    with pytest.raises(AttributeError, match="immutable"):
        built[0].data = data


def test_a_subclass_is_not_replaced_by_the_compiled_twin():
    class Doubled(L1Norm):
        def _value(self, x):
            return 2 * super()._value(x)

    assert (3 * Doubled())(np.ones(2)) == 12


def test_a_subclass_that_computes_the_same_keeps_the_twin():
    class Mine(opalg.SchattenNorm):
        def __repr__(self):
            return "Mine"

    class MyBox(opalg.Box):
        pass

    f, x = Mine(1), np.array([[3.0], [-4.0], [0.0]])
    for g in (f, 2 * f, opalg.Indicator(MyBox(0, 1)), opalg.Indicator(opalg.PixelwiseBall(f))):
        assert g._twin_for(x)
    doubled = 2 * f
    assert doubled(x) == pytest.approx(14)
    f.p = 2.0  # Unlike the library's own objects, it may change.
    assert doubled(x) == pytest.approx(10)
    z, _ = doubled.fused_prox(x)(x.copy(), x.copy(), 1.25, (1, 0, 0, 1, 0, 0))
    assert z == pytest.approx(x / 2)


def test_weight_and_step_may_be_arrays_of_another_library():
    f = L1Norm() * strict.asarray(2.0)
    z = f.prox(strict.asarray([3.0, -0.5], dtype=strict.float32), strict.asarray(0.5))
    assert_array_equal(np.asarray(z), np.float32([2, 0]), strict=True)


def test_a_spawned_process_gives_the_same_value():
    f, x = PoissonKL(np.ones((3, 4))) + 0.1 * MixedNorm() @ Gradient((3, 4)), np.eye(3, 4) + 1
    expected = f(x)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(operator.call, f, x).result() == expected


def test_separable_sum_splits_only_where_it_must():
    whole = SeparableSum([L1Norm(), SquaredL2()], shapes=[(2,), (3,)])
    assert whole.split_terms() == [(1.0, whole, None)]
    parts = [L1Norm(), OwnGrad(), 3 * MixedNorm() @ Gradient((2, 3))]
    terms = (SeparableSum(parts, shapes=[2, 4, (2, 3)]) @ Identity((3, 4))).split_terms()
    assert [(w, repr(f), A.out_shape) for w, f, A in terms] == [
        (1, "L1Norm", (2,)),
        (1, "OwnGrad", (4,)),
        (3, "MixedNorm(2, 1)", (2, 2, 3)),
    ]
    assert all(A.in_shape == (3, 4) and dottest(A) for _, _, A in terms)


class Misshapen(Functional):
    def _value(self, x):
        return x

    def _prox(self, x, step):
        return x[:1]


X, L1 = np.ones((3, 2)), L1Norm()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: -1 * L1, ValueError, "not negative"),
        (lambda: math.nan * L1, ValueError, "finite"),
        (lambda: 1j * L1, ValueError, "weight"),
        (lambda: L1 / 0, ValueError, "divisor"),
        (lambda: X * L1, TypeError, "Diagonal"),
        (lambda: L1 * None, TypeError, "by a number"),
        (lambda: L1 * Identity(3), TypeError, "compose with @"),
        (lambda: L1 @ X, TypeError, "asoperator"),
        (lambda: L1.prox(X, 0), ValueError, "step must be positive"),
        (lambda: L1.prox(X, X), TypeError, "one number"),
        (lambda: L1.shift([1, math.nan]), ValueError, "1 NaN"),
        (lambda: L1.shift(np.ones(3))(X), ValueError, "does not broadcast"),
        (lambda: PoissonKL(X).shift(1j), TypeError, "cannot be complex"),
        (lambda: SquaredL2(X)(X.T), ValueError, r"\(3, 2\), got \(2, 3\)"),
        (lambda: SquaredL2(X).fused_prox(X.T), ValueError, r"\(3, 2\), got \(2, 3\)"),
        (lambda: SquaredL2(X) @ Identity(3), ValueError, "cannot compose"),
        (lambda: SquaredL2(X) + SquaredL2(X.T), ValueError, "different shapes"),
        (lambda: SquaredL2(weights=-1), ValueError, "not negative"),
        (lambda: PoissonKL([-2, 0, 5]), ValueError, "1 negative.*clip them"),
        (lambda: PoissonKL([1, math.inf]), ValueError, "1 NaN or infinite"),
        (lambda: PoissonKL(X, background=np.ones(3)), ValueError, "background has shape"),
        (lambda: MixedNorm(0.5), ValueError, "at least 1"),
        (lambda: MixedNorm(axis=None), TypeError, "axis must be"),
        (lambda: MixedNorm(axis=2)(X), ValueError, "do not fit"),
        (lambda: MixedNorm(3, 2).prox(X, 1), TypeError, r"MixedNorm\(3, 2\).*q = 1, q = np.inf"),
        (lambda: (2 * MixedNorm(3, 2)).prox(X, 1), TypeError, "q = 1, q = np.inf"),
        (lambda: SchattenNorm()(X.T), ValueError, "pass what Hessian gives"),
        (lambda: SchattenNorm(layout="full"), ValueError, "'packed', 'matrix'"),
        (lambda: Box(1, 0), ValueError, "empty"),
        (lambda: Box(X, None).project(X[0]), ValueError, "does not broadcast"),
        (lambda: Point(X).contains(X[0]), ValueError, "does not broadcast"),
        (lambda: NonNegative().project(1j * X), TypeError, "real arrays only"),
        (lambda: Ball(L1, -1), ValueError, "radius"),
        (lambda: Ball(MixedNorm(3, 2), 1), TypeError, "q = 1, q = np.inf"),
        (lambda: Ball(L1 + SquaredL2(X), 0.1).project(X), ValueError, "empty"),
        (lambda: PixelwiseBall(SquaredL2(), 1), TypeError, "MixedNorm"),
        (lambda: Indicator(NonNegative), TypeError, r"NonNegative\(\)"),
        (lambda: SeparableSum(L1), TypeError, "list of functionals"),
        (lambda: SeparableSum([L1])(X), ValueError, "needs shapes"),
        (lambda: SeparableSum([L1], shapes=[4])(X), ValueError, "hold 4 entries"),
        (lambda: SeparableSum([L1]) @ Stack([Identity(2)] * 2), ValueError, "2 stacked"),
        (lambda: Misshapen()(X), ValueError, "one number"),
        (lambda: Misshapen().prox(X, 1), ValueError, r"into \(1, 2\)"),
    ],
)
def test_wrong_calls_say_what_would_work(call, error, message):
    with pytest.raises(error, match=message):
        call()
