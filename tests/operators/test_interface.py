"""Operators among other libraries, users' classes, threads, processes and wrong calls."""

import multiprocessing
import operator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose, assert_array_equal

from opalg import (
    Basis,
    Convolution,
    Crop,
    Diagonal,
    Gradient,
    Hessian,
    Hessian2D,
    Hessian3D,
    Identity,
    LinearOperator,
    Mask,
    Select,
    Stack,
    Subsample,
    asoperator,
    dottest,
)
from tests.operators.strategies import noise


class Custom(LinearOperator):
    def __init__(self, in_shape, out_shape, forward, adjoint):
        super().__init__(in_shape, out_shape)
        self.forward, self.adjoint = forward, adjoint

    def _forward(self, x):
        return self.forward(x)

    def _adjoint(self, y):
        return self.adjoint(y)


@pytest.mark.parametrize("dtype", [float, complex])
def test_scipy_solvers_take_operators(dtype):
    A = Stack([Convolution((4, 5), noise((3, 3), dtype), boundary="zero"), Gradient((4, 5))])
    M, b = A.todense(), noise(A.shape[0], dtype)
    expected = np.linalg.lstsq(M, b)[0]
    assert_allclose(sla.lsqr(A, b, atol=1e-12, btol=1e-12)[0], expected, atol=1e-8)
    assert_allclose(sla.cg(A.gram, A.rmatvec(b), rtol=1e-12)[0], expected, atol=1e-8)
    largest = sla.svds(A, k=1, v0=noise(20), return_singular_vectors=False)
    assert_allclose(largest, np.linalg.norm(M, 2))
    assert_allclose(sla.aslinearoperator(A) @ np.eye(20), M, atol=1e-12)


def duck(M):
    return SimpleNamespace(shape=M.shape, matvec=M.dot, rmatvec=M.conj().T.dot)


@pytest.mark.parametrize("dtype", [float, complex, int])
@pytest.mark.parametrize(
    "wrap",
    [np.array, np.ndarray.tolist, scipy.sparse.coo_matrix, sla.aslinearoperator, asoperator, duck],
)
def test_asoperator(wrap, dtype):
    M, x = noise((4, 6), dtype), noise((2, 3), complex)
    A = asoperator(wrap(M), np.array([2, 3]), (2, 2))
    assert A.dtype == np.result_type(dtype, float)
    assert_allclose(A @ x, (M @ x.ravel()).reshape(2, 2))
    assert_allclose(A.H.todense(), M.conj().T)
    assert (A @ x.astype(np.complex64)).dtype == np.complex64


def test_asoperator_takes_the_shapes_of_pylops():
    pylops = pytest.importorskip("pylops")
    P, x = pylops.FirstDerivative((4, 5), axis=1), noise((4, 5), complex)
    assert_allclose(asoperator(P) @ x, P @ x.real + 1j * (P @ x.imag))
    assert dottest(P)


@pytest.mark.parametrize(
    "build", [Diagonal, Mask, Select, asoperator, lambda w: Convolution((2, 2), w)]
)
def test_operators_keep_their_own_copy(build):
    w = np.eye(2)
    A, expected = build(w), build(w.copy()).todense()
    w[...] = 0
    assert_array_equal(A.todense(), expected)


def test_operators_are_immutable():
    K = Convolution(4, [1.0, 2.0])
    with pytest.raises(AttributeError, match="immutable"):
        K.boundary = "zero"
    with pytest.raises(AttributeError, match="immutable"):
        del K.boundary
    with pytest.raises(ValueError, match="read-only"):
        K.kernel[0] = 3


def test_a_users_operator_needs_two_methods():
    A = Custom(5, 5, np.cumsum, lambda y: np.cumsum(y[::-1])[::-1])
    M = np.tri(5)
    expected = np.vstack([M.T @ M - 2j * np.eye(5), M])
    B = Stack([A.gram - 2j * Identity(5), A])
    assert dottest(B)
    assert_allclose(B.todense(), expected)
    assert B.norm() == pytest.approx(np.linalg.norm(expected, 2), rel=1e-3)


def test_a_users_operator_may_be_complex_or_give_one_number():
    F = Custom(4, 4, np.fft.fft, lambda y: 4 * np.fft.ifft(y))
    assert F.dtype == complex
    assert_allclose(F.T.todense(), np.fft.fft(np.eye(4)), atol=1e-12)
    total = Custom(4, (), np.sum, lambda y: np.broadcast_to(y, 4))
    assert dottest(total)
    assert total.norm() == pytest.approx(2)


@pytest.mark.parametrize(
    "A",
    [
        Custom(5, 5, np.cumsum, np.cumsum),
        Custom(5, 5, lambda x: 1j * x, lambda y: 1j * y),
        Custom(5, 5, lambda x: 1e-20 * x, lambda y: 1.001e-20 * y),
        Custom(5, 5, lambda x: x, lambda y: y * np.nan),
    ],
)
def test_dottest_states_the_mismatch(A):
    with pytest.raises(AssertionError, match=r"Custom.*<y, A x> = .* but <A.H y, x> = "):
        dottest(A)


def test_estimated_norm_of_a_dense_spectrum_is_accurate_repeatable_and_bounded():
    A, B = (asoperator(np.diag(np.linspace(0.01, 1, 200))) for _ in range(2))
    assert A.norm() == B.norm() == pytest.approx(1, rel=1e-3)
    assert 1 <= A.norm_bound() < 1.05
    assert (10 * Identity(1)).norm_bound() == 10


def test_threads_share_an_unused_operator():
    def build():
        return Hessian((9, 8)) @ Convolution((9, 8), noise((3, 3)), boundary="zero")

    xs = [noise((9, 8), seed=seed) for seed in range(16)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(build(), xs)), list(map(build(), xs)))


def test_a_spawned_process_gives_the_same_numbers():
    A = (Gradient((5, 6)) @ Convolution((5, 6), noise((3, 3)))).H
    y = noise(A.in_shape)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        before = pool.submit(operator.matmul, A, y).result()
        expected = A @ y
        after = pool.submit(operator.matmul, A, y).result()
    assert_array_equal([before, after], [expected, expected])


I3 = Identity(3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: I3 @ np.ones(4), ValueError, r"shape \(3,\), got \(4,\)"),
        (lambda: I3 @ np.array(list("abc")), TypeError, "array of numbers"),
        (lambda: I3 @ Identity(4), ValueError, "cannot compose"),
        (lambda: I3 - Gradient(3), ValueError, "cannot add"),
        (lambda: I3 * I3, TypeError, "use @"),
        (lambda: np.ones(3) * I3, TypeError, "Diagonal"),
        (lambda: np.nan * I3, ValueError, "finite"),
        (lambda: 1e200 * (1e200 * I3), ValueError, "finite"),
        (lambda: I3 / 0, ValueError, "by zero"),
        (lambda: I3.matvec(np.ones(4)), ValueError, "length 3"),
        (lambda: I3.apply_into(np.ones(2), np.ones(2)), ValueError, "takes arrays of shape"),
        (lambda: I3.apply_into(np.ones(3), np.ones(4)), ValueError, "out has shape"),
        (lambda: Gradient(3).adjoint_into(np.ones((1, 3)), np.ones(9), 2), ValueError, "out has"),
        (lambda: Identity((3, 0)), ValueError, "positive"),
        (lambda: Gradient(np.ones((3, 3))), TypeError, r"integers, got an array of shape \(3, 3\)"),
        (lambda: Gradient(3, boundary="wrap"), ValueError, "'periodic'.*got 'wrap'"),
        (lambda: Gradient(3, axes=1), ValueError, "do not fit"),
        (lambda: Gradient((3, 3), spacing=(1, 2, 3)), ValueError, "3 entries for 2 axes"),
        (lambda: Gradient(3, spacing=0), ValueError, "spacing must be positive"),
        (lambda: Hessian(2, boundary="valid"), ValueError, "too few"),
        (lambda: Hessian(3, stencil="backward"), ValueError, "stencil"),
        (lambda: Hessian2D((3, 3, 3)), ValueError, "axes="),
        (lambda: Hessian3D((3, 3)), ValueError, "3 axes but was given 2"),
        (lambda: Convolution((3, 3), np.ones(3)), ValueError, "axes="),
        (lambda: Convolution(3, [1, np.inf]), ValueError, "kernel has 1 NaN or infinite"),
        (lambda: Convolution(3, np.ones(4), boundary="valid"), ValueError, 'no "valid" output'),
        (lambda: Diagonal(2.0), ValueError, "Identity"),
        (lambda: Mask([0.5, 1]), ValueError, "boolean"),
        (lambda: Select([False]), ValueError, "nothing"),
        (lambda: Crop(3, (1,)), ValueError, "slices"),
        (lambda: Crop(3, np.s_[::-1]), ValueError, "positive steps"),
        (lambda: Subsample(3, 1.5), TypeError, "factor must be an integer"),
        (lambda: Subsample(3, 2, offset=-1), ValueError, "offset"),
        (lambda: Stack([]), TypeError, "list of operators"),
        (lambda: Stack(I3), TypeError, "list of operators"),
        (lambda: Stack([I3, Identity(4)]), ValueError, "one shape"),
        (lambda: Stack([I3, Gradient(3)], axis=0), ValueError, "axis=None"),
        (lambda: Stack([I3]).split(np.ones(4)), ValueError, "gives shape"),
        (lambda: asoperator(np.ones(3)), TypeError, "2D array"),
        (lambda: asoperator(np.eye(4), (3,)), ValueError, "4×4 matrix cannot map"),
        (lambda: Basis("wavelet", (3,), float), ValueError, "'fourier'"),
        (lambda: Basis("pixel", (3,), int), TypeError, "floating"),
        (lambda: Custom(3, 3, np.diff, np.diff) @ np.ones(3), ValueError, "returned shape"),
        (lambda: Custom(3, 3, *[lambda x: x * np.nan] * 2).norm(), ValueError, "no norm"),
    ],
)
def test_a_wrong_call_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
