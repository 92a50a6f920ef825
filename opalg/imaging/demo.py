"""The experiment behind ``opalg demo``: simulate a camera, then undo its blur and noise."""

import numpy as np

from opalg.imaging import PoissonNoise, deconvolve
from opalg.imaging.psf import gaussian
from opalg.operators import Convolution

PEAK_PHOTONS = 1000
BLUR_SIGMA = 4.0
BLUR_SIZE = 9


def blur_and_restore(*, progress: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Blur the photograph that PyWavelets ships, count its photons, and deconvolve the counts.

    Returns
    -------
    truth, measured, restored : numpy.ndarray
        Three images of one shape, in photons per pixel.
    """
    import pywt.data

    photograph = pywt.data.camera().astype(np.float32)
    scene = photograph * (PEAK_PHOTONS / photograph.max())
    psf = gaussian((BLUR_SIZE, BLUR_SIZE), BLUR_SIGMA)
    noise = PoissonNoise()

    # As in a real camera, the frame is smaller than the scene, and light enters from beyond it.
    blurred = Convolution(scene.shape, psf, boundary="valid") @ scene
    margin = BLUR_SIZE // 2
    truth = scene[margin:-margin, margin:-margin]
    measured = noise.sample(blurred, np.random.default_rng(0)).astype(np.float32)

    result = deconvolve(measured, psf, noise=noise, progress=progress)
    return truth, measured, result.image
