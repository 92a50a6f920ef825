"""Whole solves in threads and in worker processes give what they give alone."""

import multiprocessing
import operator
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import opalg
from opalg import ADMM, FISTA, Convolution, PoissonKL, PrimalDual, RichardsonLucy, SquaredL2, solve
from tests.solvers.reference import lopsided_kernel

# Forking a process that has threads is the point here; Python 3.12 and JAX both warn of it.
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\bfork\(\)")

PATIENCE = 120  # Seconds, after which a deadlock fails the test.
START_METHODS = [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()]


def counts(shape):
    return np.random.default_rng(0).poisson(9, shape).astype(np.float32)


def jobs():
    """Solves as calls without arguments, which share newly built operators and functionals."""
    y, psf = counts((24, 25)), lopsided_kernel(2)
    K, prior = Convolution(y.shape, psf), 0.1 * opalg.hessian_schatten(y.shape)
    data, brief = PoissonKL(y) @ K, {"tol": 0, "max_iter": 12}
    return [
        partial(solve, data + prior, ADMM(), **brief),
        partial(solve, data + prior, PrimalDual(), **brief),
        partial(solve, data, RichardsonLucy(), **brief),
        partial(solve, SquaredL2(y) @ K + opalg.IterativeProx(prior), FISTA(), **brief),
        partial(opalg.deconvolve, y, psf, weight=0.1, noise=opalg.PoissonNoise(), **brief),
    ]


def images(results):
    return [r.image if isinstance(r, opalg.Restoration) else r.x for r in results]


def in_processes(method, calls):
    with multiprocessing.get_context(method).Pool(2) as pool:
        return pool.map_async(operator.call, calls).get(PATIENCE)


@pytest.fixture(scope="module")
def serial():
    return images(job() for job in jobs())


def test_threads_share_unused_objectives_and_solvers(serial):
    copies = 4
    together = threading.Barrier(copies, timeout=PATIENCE)

    def run(job):
        together.wait()
        return job()

    with ThreadPoolExecutor(copies) as pool:
        for job, expected in zip(jobs(), serial, strict=True):
            assert_array_equal(images(pool.map(run, [job] * copies)), [expected] * copies)


@pytest.mark.parametrize("method", START_METHODS)
def test_worker_processes_take_unused_and_used_objects(method, serial):
    used = jobs()
    for job in used:
        job()
    assert_allclose(images(in_processes(method, jobs() + used)), serial * 2, atol=1e-4)


def large_solve():
    """The image, and how many threads helped, for a size at which loops and FFTs are shared."""
    y = counts((400, 405))
    data = PoissonKL(y) @ Convolution(y.shape, lopsided_kernel(2))
    x = solve(data + 0.1 * opalg.hessian_schatten(y.shape), max_iter=3, tol=0).x
    return x, sum(thread.name == "opalg" for thread in threading.enumerate())


@pytest.fixture
def three_threads():
    opalg.set_num_threads(3)
    yield
    opalg.set_num_threads(None)


@pytest.mark.skipif("fork" not in START_METHODS, reason="this system cannot fork")
def test_a_child_forked_after_a_threaded_solve_starts_its_own_threads(three_threads):
    expected, helpers = large_solve()
    assert helpers >= 2
    for x, helpers in in_processes("fork", [large_solve] * 2):
        assert helpers == 2
        assert_array_equal(x, expected)
    assert_array_equal(large_solve()[0], expected)
