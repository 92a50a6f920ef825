from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import opalg
from opalg import GaussianNoise, PoissonNoise

deconvolve = partial(opalg.deconvolve, noise=PoissonNoise())
denoise = partial(opalg.denoise, noise=PoissonNoise())

rng = np.random.default_rng(0)
PSFS = rng.uniform(0.2, 1, (2, 3, 3)) ** 3
PSFS /= PSFS.sum((1, 2), keepdims=True)
PLANES = rng.poisson(np.multiply.outer([1, 5], 5 + 20 * np.tri(6, 7))).astype(float)
MASK = rng.random((6, 7)) < 0.7
TASKS = {
    "deconvolve": lambda y, **k: deconvolve(y, PSFS[0], weight=0.1, mask=MASK, **k),
    "denoise": lambda y, **k: denoise(y, weight=0.1, spacing=(2, 1), **k),
    "inpaint": lambda y, **k: opalg.inpaint(y, MASK, **k),
    "zoom": lambda y, **k: opalg.zoom(y, (2, 3), psf=PSFS[0], offset=1, **k),
}


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_channels_are_restored_one_by_one(task, axis):
    result = task(np.moveaxis(PLANES, 0, axis), channel_axis=axis)
    singles = [task(y) for y in PLANES]
    assert_array_equal(result.image, np.stack([r.image for r in singles], axis))
    assert_array_equal(result.channels[1].image, singles[1].image)
    assert_array_equal(result.solution.x, [r.solution.x for r in singles])
    assert (result.weight, result.noise) == (singles[0].weight, singles[0].noise)
    assert result.solution.converged
    assert result.solution.iterations == max(r.solution.iterations for r in singles)
    total = sum(r.solution.history["objective"][-1] for r in singles)
    assert result.solution.history["objective"][-1] == pytest.approx(total)


def test_one_unfinished_channel_makes_the_whole_unfinished():
    y = np.stack([np.ones((6, 7)), PLANES[1]])
    result = denoise(y, weight=1, channel_axis=0, max_iter=40, tol=1e-9)
    assert [r.solution.converged for r in result.channels] == [True, False]
    assert not result.solution.converged


@pytest.mark.parametrize("psf", [list(PSFS), np.moveaxis(PSFS, 0, -1)], ids=["list", "array"])
def test_psf_background_and_bounds_may_differ_by_channel(psf):
    y, background, upper = np.moveaxis(PLANES, 0, -1), [1, 4], [20, 100]
    result = deconvolve(
        y, psf, weight=0.1, background=background, bounds=(0, upper), channel_axis=-1
    )
    for c in range(2):
        single = deconvolve(
            PLANES[c], PSFS[c], weight=0.1, background=background[c], bounds=(0, upper[c])
        )
        assert_allclose(result.image[..., c], single.image, atol=1e-6)


def matrix(function, shape):
    return np.array([function(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
@pytest.mark.parametrize("prior", ["color_tv", "vector_tv"])
def test_coupled_channels_reach_cvxpys_minimum(prior, boundary, shared):
    result = deconvolve(
        np.moveaxis(PLANES, 0, -1),
        PSFS[0] if shared else list(PSFS),
        prior=prior,
        weight=0.3,
        noise=GaussianNoise(3),
        boundary=boundary,
        mask=MASK,
        channel_axis=-1,
    )
    scene, unknown = result.solution.x[:, :10, :11], boundary == "unknown"

    def camera(e, h):
        if unknown:
            return scipy.signal.convolve(e, h, "valid")[:6, :7][MASK]
        return scipy.ndimage.convolve(e, h)[MASK]

    def slope(e, axis):
        e = e if unknown else np.pad(e, (0, 1), "edge")
        return np.diff(e, axis=axis)[: e.shape[0] - 1, : e.shape[1] - 1]

    shape, x = scene.shape[1:], cp.Variable((2, scene[0].size))
    fit, slopes = 0, []
    for c, h in enumerate([PSFS[0]] * 2 if shared else PSFS):
        K = matrix(lambda e, h=h: camera(e, h), shape)
        fit += cp.sum_squares(K @ x[c] - PLANES[c][MASK]) / 18
        slopes.append(cp.vstack([matrix(lambda e, a=a: slope(e, a), shape) @ x[c] for a in (0, 1)]))
    if prior == "vector_tv":
        penalty = cp.sum(cp.norm(cp.vstack(slopes), axis=0))
    else:
        penalty = cp.norm(cp.hstack([cp.sum(cp.norm(g, axis=0)) for g in slopes]))
    cost = fit + 0.3 * penalty
    minimum = cp.Problem(cp.Minimize(cost), [x >= 0]).solve(cp.CLARABEL)
    x.value = scene.reshape(2, -1)
    assert cost.value == pytest.approx(minimum, rel=1e-3)
    assert_array_equal(np.moveaxis(result.image, -1, 0), scene[:, 1:7, 1:8] if unknown else scene)
    assert result.channels == ()


def test_a_function_may_ask_for_all_channels():
    def prior(grid):
        return 2 * opalg.vector_tv(grid)

    with pytest.raises(ValueError, match="couples_channels"):
        opalg.zoom(PLANES, 2, prior=prior, channel_axis=0)
    prior.couples_channels = True
    image = opalg.zoom(PLANES, 2, prior=prior, channel_axis=0).image
    assert_array_equal(image[:, ::2, ::2], PLANES)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"channel_axis": 3}, ValueError, "channel_axis is 3, but image has 3 axes"),
        ({"channel_axis": 0.0}, TypeError, "channel_axis must be an integer"),
        ({"psf": np.ones((3, 3, 3))}, ValueError, "psf has 3 channels but image has 2"),
        ({"psf": PSFS, "channel_axis": None, "prior": "color_tv"}, ValueError, "channel_axis="),
        ({"spacing": (1, 1, 1)}, ValueError, "spacing has 3 entries for 2 axes"),
        ({"weight": [0.1, 0.2]}, ValueError, "weight must be a number"),
    ],
)
def test_a_wrong_call_names_its_cause(change, error, message):
    with pytest.raises(error, match=message):
        deconvolve(**{"image": PLANES, "psf": PSFS[0], "weight": 0.1, "channel_axis": 0, **change})
