"""Denoisers, and measures of sparsity that are not convex."""

import pickle

import array_api_strict as strict
import numpy as np
import pytest
import skimage.restoration
from numpy.testing import assert_allclose

import opalg
from opalg import ADMM, FISTA, Denoiser, L0Norm, L1Norm, LogNorm, SquaredL2, solve
from tests.solvers.reference import lopsided_kernel, scene

TRUTH = scene((24, 24))
K = opalg.Convolution(TRUTH.shape, lopsided_kernel(2))
Y = K @ TRUTH + 0.03 * np.random.default_rng(0).standard_normal(TRUTH.shape)
both = pytest.mark.parametrize("solver", [None, ADMM(), FISTA()], ids=["auto", "ADMM", "FISTA"])


@pytest.mark.parametrize("step", [0.1, 2.0])
@pytest.mark.parametrize(
    ("f", "penalty"),
    [(L0Norm(), np.sign), (LogNorm(0.3), lambda t: 0.3 * np.log1p(t / 0.3))],
    ids=["l0", "log"],
)
def test_the_prox_is_the_least_point_of_a_fine_grid(f, penalty, step):
    x, t = np.linspace(0.013, 4, 60), np.linspace(0, 4, 40_001)
    best = t[np.argmin(step * penalty(t) + (t - x[:, None]) ** 2 / 2, axis=1)]
    assert f(-x) == pytest.approx(penalty(x).sum())
    for turn in (1, -1, 1j):
        assert_allclose(pickle.loads(pickle.dumps(f)).prox(turn * x, step), turn * best, atol=1e-4)
    assert_allclose(np.from_dlpack(f.prox(strict.asarray(x), step)), best, atol=1e-4)
    assert f.prox(x.astype("f4"), step).dtype == np.float32


@pytest.mark.parametrize("prior", [0.02 * L0Norm(), 0.2 * LogNorm(0.05)], ids=str)
def test_a_sparse_vector_is_found_without_the_bias_of_l1(prior):
    A, x = np.random.default_rng(0).standard_normal((40, 60)) / 6, np.zeros(60)
    x[[3, 20, 41]] = 1, -2, 1.5
    fit = SquaredL2(A @ x) @ opalg.asoperator(A)
    solution = solve(fit + prior, x0=solve(fit + 0.1 * L1Norm()).x)
    assert solution.converged
    assert "stationary" in solution.reason
    assert_allclose(solution.x, x, atol=0.02)


def test_counting_the_jumps_flattens_steps():
    steps = np.repeat([0.0, 1.0, 0.3], 30)
    y = steps + 0.05 * np.random.default_rng(0).standard_normal(90)
    solution = solve(SquaredL2(y) + 0.02 * L0Norm() @ opalg.Gradient(90))
    assert solution.converged
    assert_allclose(solution.x, steps, atol=0.04)


@both
def test_a_denoiser_that_is_a_prox_gives_the_minimum(solver):
    prior = L1Norm() @ opalg.Wavelet(TRUTH.shape, levels=2)
    denoiser = Denoiser(lambda x, sigma: prior.prox(x, sigma**2))
    solution = solve(SquaredL2(Y) @ K + 0.02 * denoiser, solver)
    assert "fixed point" in solution.reason
    objective = SquaredL2(Y) @ K + 0.02 * prior
    assert objective(solution.x) == pytest.approx(objective(solve(objective).x), rel=1e-3)


@both
def test_a_denoiser_of_scikit_image_deblurs_at_the_stated_strength(solver):
    seen = set()

    def denoise(x, sigma):
        seen.add(round(sigma, 6))
        return skimage.restoration.denoise_tv_chambolle(x, sigma**2, eps=0, max_num_iter=15)

    solution = solve(SquaredL2(Y) @ K + 0.1**2 * Denoiser(denoise), solver)
    assert solution.converged
    assert seen == {0.1}
    assert np.std(solution.x - TRUTH) < 0.5 * np.std(Y - TRUTH)


@both
def test_a_pytorch_module_serves(solver):
    torch = pytest.importorskip("torch")
    mean = torch.nn.AvgPool2d(3, 1, 1, count_include_pad=False)
    denoiser = Denoiser(lambda x, sigma: x + sigma**2 * (mean(x[None])[0] - x))
    solution = solve(SquaredL2(torch.asarray(Y)) @ K + 0.1 * denoiser, solver)
    assert solution.converged
    assert np.std(solution.x.numpy() - TRUTH) < np.std(Y - TRUTH)


def test_what_does_not_exist_is_refused():
    with pytest.raises(TypeError, match="no value"):
        Denoiser(lambda x, sigma: x)(Y)
    with pytest.raises(TypeError, match="not convex"):
        L0Norm().conjugate  # noqa: B018
