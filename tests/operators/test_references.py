"""Each operator against a value that is worked out another way."""

import functools
import itertools
import math

import array_api_strict as xs
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import opalg
from opalg._kernels.threads import set_num_threads, workers
from tests.operators.strategies import BOUNDARIES, FAMILIES, arrays, noise, shapes

PAD = {"periodic": "wrap", "reflect": "symmetric", "zero": "constant", "valid": "constant"}
MODE = {"periodic": "wrap", "reflect": "reflect", "zero": "constant"}


def members(name):
    return shapes.flatmap(FAMILIES[name])


@given(members("convolution"), st.data())
def test_convolution_is_a_direct_sum_over_the_padded_array(K, data):
    x = data.draw(arrays(K.in_shape))
    first = range(len(K.axes))
    padded = np.moveaxis(x, K.axes, first)
    kernel = K.kernel.reshape(K.kernel.shape + (1,) * (x.ndim - K.kernel.ndim))
    if K.boundary != "valid":
        padded = np.pad(padded, [((n - 1) // 2, n // 2) for n in kernel.shape], PAD[K.boundary])
    expected = scipy.signal.convolve(padded, kernel, "valid", method="direct")
    assert_allclose(K @ x, np.moveaxis(expected, first, K.axes), atol=1e-10)


@pytest.mark.parametrize("boundary", MODE)
@pytest.mark.parametrize("width", [3, 4])
@pytest.mark.parametrize("shape", [(5, 7), (6, 7), (3, 11, 13), (5, 5, 5)])
def test_convolution_is_ndimages(shape, width, boundary):
    x, kernel = noise(shape), noise((width,) * len(shape), seed=1)
    K = opalg.Convolution(shape, kernel, boundary=boundary)
    assert_allclose(K @ x, scipy.ndimage.convolve(x, kernel, mode=MODE[boundary]), atol=1e-11)
    assert opalg.dottest(K)
    if boundary != "reflect":  # The adjoint mirrors every axis.
        assert_allclose(
            K.H @ x, scipy.ndimage.correlate(x, kernel, mode=MODE[boundary]), atol=1e-11
        )


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_an_even_kernel_is_centered_and_used_as_given(boundary):
    y = opalg.Convolution(8, [1, 2, 3, 4], boundary=boundary) @ np.eye(8)[4]
    assert_allclose(
        y, [0, 1, 2, 3, 4] if boundary == "valid" else [0, 0, 1, 2, 3, 4, 0, 0], atol=1e-12
    )


def test_padding_stays_near_the_size_of_image_plus_kernel():
    K = opalg.Convolution((33, 65, 65), np.ones((5, 5, 5)), boundary="reflect")
    assert max(part.out_shape for part in K._route.factorize()) == (40, 72, 72)


def differences(D, x):
    """``x`` moved by steps along the operator's axes, on the operator's output grid."""
    padded = np.pad(x, 2, PAD[D.boundary])

    def at(*steps, before, after):
        index = []
        for axis, n in enumerate(x.shape):
            shift = 2 + sum(step for k, step in steps if D.axes[k] == axis)
            inside = D.boundary == "valid" and axis in D.axes
            index.append(slice(shift + before * inside, shift + n - after * inside))
        return padded[tuple(index)]

    return at


@given(members("gradient"), st.data())
def test_gradient(G, data):
    x = data.draw(arrays(G.in_shape))
    at = functools.partial(differences(G, x), before=0, after=1)
    assert_allclose(G @ x, [(at((k, 1)) - at()) / h for k, h in enumerate(G.spacing)], atol=1e-12)


@given(members("laplacian"), st.data())
def test_laplacian(L, data):
    x = data.draw(arrays(L.in_shape))
    at = functools.partial(differences(L, x), before=1, after=1)
    terms = [(at((k, 1)) - 2 * at() + at((k, -1))) / h**2 for k, h in enumerate(L.spacing)]
    assert_allclose(L @ x, sum(terms), atol=1e-12)


@given(members("hessian"), st.data())
def test_hessian(H, data):
    x, h = data.draw(arrays(H.in_shape)), H.spacing
    low = 0 if H.stencil == "forward" else -1
    at = functools.partial(differences(H, x), before=-low, after=low + 2)
    expected = [
        (at((k, low + 2)) - 2 * at((k, low + 1)) + at((k, low))) / h[k] ** 2 for k in range(len(h))
    ]
    for k, l in itertools.combinations(range(len(h)), 2):
        mixed = (
            at((k, 1), (l, 1))
            - at((k, 1), (l, low))
            - at((k, low), (l, 1))
            + at((k, low), (l, low))
        )
        expected.append(math.sqrt(2) * mixed / (h[k] * h[l] * (1 - low) ** 2))
    assert_allclose(H @ x, expected, atol=1e-12)


def test_default_hessian_is_the_published_one():
    """Eq. 10 of Lefkimmiatis, Ward and Unser, "Hessian Schatten-norm regularization"."""
    x = noise((6, 7))
    expected = np.zeros((3, 6, 7))
    for i, j in np.ndindex(6, 7):
        expected[0, i, j] = x[i + 2, j] - 2 * x[i + 1, j] + x[i, j] if i < 4 else x[4, j] - x[5, j]
        expected[1, i, j] = x[i, j + 2] - 2 * x[i, j + 1] + x[i, j] if j < 5 else x[i, 5] - x[i, 6]
        if i < 5 and j < 6:
            expected[2, i, j] = 2**0.5 * (x[i + 1, j + 1] - x[i + 1, j] - x[i, j + 1] + x[i, j])
    assert_allclose(opalg.Hessian2D(x.shape) @ x, expected, atol=1e-12)


def test_default_gradient_and_laplacian_are_numpys_and_scipys():
    x = noise((4, 5, 6))
    expected = [np.diff(x, axis=2, append=x[..., -1:]) / 2, np.diff(x, axis=0, append=x[-1:]) / 3]
    assert_allclose(opalg.Gradient(x.shape, axes=(-1, 0), spacing=(2, 3)) @ x, expected)
    assert_allclose(opalg.Laplacian(x.shape) @ x, scipy.ndimage.laplace(x))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_unsigned_integers_do_not_wrap(dtype):
    y = opalg.Gradient(3) @ np.array([3, 2, 0], dtype)
    assert_array_equal(y, np.float32([[-1, -2, 0]]), strict=True)


def test_sampling_and_weighting_are_numpys():
    x, w = noise((5, 6)), noise((5, 6), complex, seed=1)
    mask = w.real > 0
    assert_array_equal(opalg.Select(mask) @ x, x[mask])
    assert_array_equal(opalg.Mask(mask.astype(int)) @ np.where(mask, x, np.nan), x * mask)
    assert_array_equal(opalg.Subsample(x.shape, 2) @ x, x[::2, ::2])
    assert_array_equal(opalg.Subsample(x.shape, (2, 3), offset=(1, 2)) @ x, x[1::2, 2::3])
    assert_array_equal(opalg.Crop(x.shape, np.s_[1:-1, -4::2]) @ x, x[1:-1, -4::2])
    assert_array_equal(opalg.Crop(x.shape, np.s_[2:]) @ x, x[2:])
    assert_array_equal(opalg.Diagonal(w) @ x, w * x)
    assert_array_equal(opalg.Identity(x.shape) @ x, x)


def test_stack_joins_and_splits():
    x = noise((3, 4))
    G, I = opalg.Gradient(x.shape), opalg.Identity(x.shape)
    S = opalg.Stack([G, I])
    y = S @ x
    assert_array_equal(y, np.concatenate([(G @ x).ravel(), x.ravel()]))
    for part, expected in zip(S.split(y), [G @ x, x], strict=True):
        assert_array_equal(part, expected, strict=True)
        assert not np.shares_memory(part, y)
    assert_array_equal(opalg.Stack([I, 1j * I], axis=0) @ x, [x, 1j * x])


@pytest.mark.parametrize("xp", [np, xs], ids=["compiled", "definition"])
def test_an_output_that_depends_on_no_input_reads_none(xp):
    y = opalg.Gradient((3, 1)) @ xp.asarray([[np.nan], [np.nan], [np.nan]])
    assert_array_equal(np.from_dlpack(y)[..., 0], [[np.nan, np.nan, 0], [0, 0, 0]])
    x = np.ones((3, 4))
    x[1, 0] = np.nan
    assert_array_equal(np.from_dlpack(opalg.Gradient(x.shape) @ xp.asarray(x))[0, 2], 0)


def test_zero_padding_reads_nothing_beyond_the_array():
    memory = np.array([1.0, *[np.nan] * 15])
    assert_allclose(opalg.Convolution(1, np.ones(7), boundary="zero") @ memory[:1], [1])


@pytest.fixture
def three_threads():
    set_num_threads(3)
    yield
    set_num_threads(None)


@pytest.mark.usefixtures("three_threads")
@pytest.mark.parametrize(
    ("build", "dtype"),
    [
        (lambda: opalg.Hessian2D((401, 303)), np.float64),
        (lambda: opalg.Hessian3D((23, 50, 61), boundary="valid", spacing=(2, 1, 1)), np.float32),
        (lambda: opalg.Gradient((101, 400, 3), axes=(0, 1), boundary="zero"), np.complex64),
        (lambda: opalg.Convolution((450, 451), noise((4, 5)), boundary="reflect"), np.float32),
    ],
)
def test_threaded_loops_equal_the_definition(build, dtype):
    A = build()
    assert workers(sum(A.shape)) == 3
    for B in (A, A.H):
        x = noise(B.in_shape, dtype)
        assert_allclose(B @ x, np.from_dlpack(B @ xs.asarray(x)), atol=300 * np.finfo(dtype).eps)


@pytest.mark.parametrize("indices", [[1, 4, 11], [7, -1, 0], ([2, 0], [1, -1]), [0, 1]])
def test_select_takes_indices(indices):
    x, A = np.arange(12.0).reshape(3, 4), opalg.Select(indices, shape=(3, 4))
    expected = x[indices] if isinstance(indices, tuple) else x.ravel()[indices]
    np.testing.assert_array_equal(A @ x, expected)
    np.testing.assert_array_equal(A.as_matrix() @ x.ravel(), expected)
    assert opalg.dottest(A)
    z = (opalg.SquaredL2(-expected) @ A).prox(x, 1.0)
    np.testing.assert_allclose(A @ z, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: opalg.Select([0, 2, 5]), r"Select\(indices, shape="),
        (lambda: opalg.Select([0, 5], shape=5), "outside"),
        (lambda: opalg.Select([2, 2], shape=5), "each entry once"),
        (lambda: opalg.Identity(2) - np.ones(2), r"\.shift\(y\)"),
        (lambda: np.ones(2) - opalg.Identity(2), r"\.shift\(y\)"),
    ],
)
def test_a_wrong_call_says_what_to_write(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
