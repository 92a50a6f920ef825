"""The array conventions, on NumPy and on a library that offers only the array API."""

import array_api_strict as xs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from opalg import _arrays as arrays


@pytest.fixture(params=[np, xs], ids=["numpy", "strict"])
def xp(request):
    return request.param


@pytest.mark.parametrize(
    "dtype", ["bool", "uint8", "int16", "int32", "uint64", "float32", "float64", "complex64"]
)
def test_as_float_promotes_as_numpy_does(xp, dtype):
    x = arrays.as_float(xp.ones(2, dtype=getattr(xp, dtype)))
    assert arrays.numpy_dtype(x) == arrays.to_numpy(x).dtype == np.result_type(dtype, np.float32)


def test_as_float_gives_native_single_or_double_and_copies_only_if_it_must():
    x = np.ones(2)
    assert arrays.as_float(x) is x
    for given, expected in [(">f4", "f4"), ("f2", "f4"), ("g", "f8"), ("G", "c16")]:
        assert arrays.as_float(x.astype(given)).dtype == expected


def test_like_takes_the_precision_and_stays_real_or_complex(xp):
    x = xp.ones(2, dtype=xp.complex64)
    assert arrays.like(np.ones(2), x).dtype == xp.float32
    assert arrays.like(1j, xp.real(x)).dtype == xp.complex64


@pytest.mark.parametrize("make", [complex, np.complex64, np.asarray, xs.asarray])
def test_complex_helpers_take_numbers_and_arrays(make):
    z = make(3 + 4j)
    assert arrays.is_complex(z)
    assert complex(arrays.conj(z)) == 3 - 4j
    assert (float(arrays.real(z)), float(arrays.abs2(z))) == (3, 25)


def test_reductions(xp):
    x = xp.asarray([2.0**24, 1, 1, -(2.0**25)], dtype=xp.float32)
    assert arrays.scalar(arrays.total(x)) == 2 - 2**24
    assert arrays.largest(x) == 2**25
    assert arrays.largest(x[:0]) == 0


def test_elementwise_helpers(xp):
    x = xp.asarray([0.0, 4.0], dtype=xp.float32)
    results = [arrays.root(x), arrays.divide(x + 4, x), arrays.clip(x, -1, np.array([5.0, 2.0]))]
    for result in results:
        assert_array_equal(arrays.to_numpy(result), np.float32([0, 2]), strict=True)


def test_copies_are_independent(xp):
    x = xp.ones(3)
    copies = [arrays.copy(x), arrays.frozen(x), arrays.finite(x, "x"), arrays.unshared(x[...], x)]
    x[...] = 0
    for copy in copies:
        assert_array_equal(arrays.to_numpy(copy), 1)


def test_unshared_copies_only_what_the_caller_could_not_own():
    x, y = np.ones(3), np.ones(3)
    assert arrays.unshared(y, x) is y
    assert arrays.unshared(arrays.frozen(y), x).flags.writeable


def test_arguments_are_normalized(xp):
    assert arrays.as_shape(np.int8(3)) == arrays.as_shape(np.array([3])) == (3,)
    assert arrays.as_axes((-1, 0), 3) == (2, 0)
    assert arrays.per_axis(2, 3, "x") == (2, 2, 2)
    assert arrays.positive(xp.asarray(2.0), "x") == 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: arrays.as_float([None]), TypeError, "array of numbers"),
        (lambda: arrays.finite([np.nan, 1, np.inf], "w"), ValueError, "w has 2 NaN"),
        (lambda: arrays.as_shape((2.0, 3)), TypeError, r"got \(2.0, 3\)"),
        (lambda: arrays.as_axes(0.5, 2), TypeError, "axes must be an integer"),
        (lambda: arrays.as_axes((0, -2), 2), ValueError, "twice"),
        (lambda: arrays.as_axes((), 2), ValueError, "do not fit"),
        (lambda: arrays.positive("3", "w"), TypeError, "positive number"),
        (lambda: arrays.positive(np.complex64(1), "w"), TypeError, "positive number"),
        (lambda: arrays.positive(np.ones(2), "w"), TypeError, "positive number"),
        (lambda: arrays.positive(np.nan, "w"), ValueError, "positive and finite"),
        (lambda: arrays.require_broadcast(np.ones(2), (2, 3), "w"), ValueError, "broadcast"),
        (lambda: arrays.require_broadcast(np.ones((1, 3)), (3,), "w"), ValueError, "broadcast"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
