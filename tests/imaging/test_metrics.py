import math

import array_api_strict
import numpy as np
import pytest
from skimage import metrics as skimage

from opalg.metrics import isnr, mae, psnr, snr


@pytest.fixture(params=[(7,), (5, 6), (3, 4, 5)])
def images(request):
    rng = np.random.default_rng(0)
    x = rng.uniform(10, 200, request.param)
    return x, x + rng.normal(0, 9, x.shape), x + rng.normal(0, 2, x.shape)


def test_metrics_agree_with_scikit_image(images):
    x, y, estimate = images
    reference_psnr = skimage.peak_signal_noise_ratio
    assert psnr(x, y) == pytest.approx(reference_psnr(x, y, data_range=x.max()))
    assert psnr(x, y, peak=255) == pytest.approx(reference_psnr(x, y, data_range=255))
    assert snr(x, y) == pytest.approx(-20 * math.log10(skimage.normalized_root_mse(x, y)))
    assert isnr(x, y, estimate) == pytest.approx(
        reference_psnr(x, estimate, data_range=1) - reference_psnr(x, y, data_range=1)
    )
    assert mae(x, y) == pytest.approx(np.linalg.norm((x - y).ravel(), 1) / x.size)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int64, np.float16, np.float32])
def test_narrow_types_neither_wrap_nor_overflow(dtype):
    x, y = np.array([0, 255], dtype), np.array([255, 0], dtype)
    assert (mae(x, y), psnr(x, y)) == (255, 0)
    assert snr(x, y) == pytest.approx(-10 * math.log10(2))
    assert type(mae(x, y)) is type(psnr(x, y)) is float


def test_complex_images_are_compared_by_modulus():
    x = np.array([3 + 4j, -10j])
    assert mae(x, x + 0.6 - 0.8j) == pytest.approx(1)
    assert psnr(x, x + 1j) == pytest.approx(20)


def test_other_array_libraries_are_accepted():
    x, y = array_api_strict.asarray([0.0, 100.0]), array_api_strict.asarray([1.0, 99.0])
    assert psnr(x, y) == pytest.approx(40)


def test_limits_are_infinite_not_nan():
    x, zeros = np.ones(3), np.zeros(3)
    assert psnr(x, x) == snr(x, x) == isnr(x, zeros, x) == math.inf
    assert snr(zeros, x) == isnr(x, x, zeros) == -math.inf
    assert isnr(x, x, x) == mae(x, x) == 0


@pytest.mark.parametrize("metric", [psnr, snr, mae, lambda x, y: isnr(x, x, y)])
@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (np.ones((3, 3)), np.ones(3), r"one shape.*\(3, 3\).*estimate has \(3,\)"),
        (np.ones(0), np.ones(0), "at least one pixel"),
        (np.ones(3), np.array([1, np.nan, np.inf]), "estimate has 2 NaN or infinite"),
    ],
)
def test_images_that_cannot_be_compared_are_refused(metric, x, y, message):
    with pytest.raises(ValueError, match=message):
        metric(x, y)


@pytest.mark.parametrize("peak", [None, 0, -1, math.nan, math.inf])
def test_psnr_needs_a_positive_peak(peak):
    with pytest.raises(ValueError, match="peak=255"):
        psnr(np.zeros(3), np.ones(3), peak=peak)
