import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose

from opalg import PoissonNoise, dottest
from opalg.imaging.blur import blur, channel_psfs
from opalg.imaging.model import Model


@pytest.mark.parametrize(
    ("shape", "width"),
    [((8,), (4,)), ((5, 7), (3, 3)), ((6, 7), (2, 5)), ((2, 1), (5, 4)), ((3, 11, 13), (3, 3, 3))],
)
def test_an_unknown_boundary_neither_wraps_nor_shifts(shape, width):
    rng = np.random.default_rng(0)
    psf = rng.random(width)
    K, frame, *_ = blur(shape, psf, "unknown")
    scene = rng.random(K.in_shape)
    valid = scipy.signal.convolve(scene, psf, "valid")
    assert_allclose(K @ scene, valid[tuple(map(slice, shape))])
    assert dottest(K)

    point = np.zeros(width)
    point[tuple(n // 2 for n in width)] = 1
    assert_allclose(blur(shape, point, "unknown").K @ scene, frame @ scene)


def test_padding_stays_near_image_plus_psf():
    assert blur((33, 65, 65), np.ones((5, 5, 5)), "unknown").K.in_shape == (40, 72, 72)


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect", "zero"])
def test_each_channel_meets_its_own_psf_whatever_its_size(boundary):
    rng = np.random.default_rng(0)
    psfs = [rng.random(width) for width in [(2, 5), (3, 2)]]
    K, frame, *_ = blur((2, 7, 8), channel_psfs(psfs, 2, 0, 2), boundary, channels=True)
    scene = rng.random(K.in_shape)
    mode = {"reflect": "reflect", "zero": "constant"}.get(boundary, "wrap")
    planes = [scipy.ndimage.convolve(scene[c], h / h.sum(), mode=mode) for c, h in enumerate(psfs)]
    assert_allclose(K @ scene, frame @ np.array(planes))
    assert dottest(K)


@pytest.mark.parametrize("prior", ["hessian", "tv", "hybrid", "tikhonov", "wavelet"])
def test_the_padding_for_the_fft_has_no_part_in_the_objective(prior):
    rng = np.random.default_rng(0)
    model = Model.of(
        rng.poisson(9, (17, 22)), psf=np.ones((3, 3)), prior=prior, noise=PoissonNoise()
    )
    assert (model.operators.K.in_shape, model.operators.extent) == ((24, 27), (21, 26))
    x, other = rng.uniform(5, 15, (2, 24, 27))
    other[:21, :26] = x[:21, :26]
    assert model.objective(1)(other) == pytest.approx(model.objective(1)(x), rel=1e-12)


def test_a_psf_wider_than_the_image_still_blurs_the_frame_exactly():
    x, psf = np.random.default_rng(0).random(40), np.random.default_rng(1).random(79)
    K, frame, *_ = blur(x.shape, psf, "unknown")
    assert K.in_shape[0] <= 90
    np.testing.assert_allclose(K @ (frame.H @ x), np.convolve(x, psf)[39:79])
