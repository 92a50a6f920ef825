"""Whether a PSF that was drawn or measured the wrong way round explains an image better.

Under a wrong kernel of camera shake or motion, the scene takes up the error as ringing, and the
residual shows nothing. But the right kernel explains the same data with a simpler scene. So the
usual mistakes are tried on a small crop. That cannot tell the width of a smooth PSF, since a soft
scene behind a narrow one looks the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.fft

from opalg.imaging.doubts import RestorationWarning
from opalg.imaging.model import Model
from opalg.imaging.priors import hessian_schatten
from opalg.imaging.psf.measured import has_hard_edges, rescaled
from opalg.imaging.weight.crops import busiest_crop
from opalg.imaging.weight.experiment import Experiment
from opalg.solvers import solve

_SHARE, _FEWEST, _MOST = 1 / 12, 64**2, 128**2  # Of the image's pixels, the crop has these.
_DECISIVE = 0.02  # In nats a pixel. With the right PSF, no rival has gained a third of that.


def rival_doubts(parts: list[Model]) -> list[RestorationWarning]:
    """A doubt if the PSF of these 2D models has a clearly better rival."""
    first = parts[0]
    if first.psf is None or first.psf.ndim != 2 or first.channel_axis is not None:
        return []
    if not has_hard_edges(first.psf):
        return []
    pixels = np.clip(_SHARE * np.prod(first.image.shape), _FEWEST, _MOST)
    crop = replace(busiest_crop(parts, pixels), prior=hessian_schatten, psf=first.psf)
    if max(first.psf.shape) > min(crop.image.shape) / 2:
        return []
    e = Experiment.of(crop)
    weight = e.first_weight(crop.objective) / 2

    def fit(psf: np.ndarray) -> tuple[float, float]:
        model = replace(crop, psf=psf)
        x = solve(model.objective(weight), tol=2e-3, max_iter=60).x
        assert model.penalty is not None
        return model.objective(weight)(x) / e.y.size, model.penalty(x) / e.y.size

    objective, curvature = fit(first.psf)
    size = [max(n, 2 * m) for n, m in zip(e.y.shape, first.psf.shape, strict=True)]
    waves = np.ix_(*(2 * np.sin(np.pi * np.fft.fftfreq(n)) for n in size))
    precision = e.variance * weight / (curvature or 1) * (waves[0] ** 2 + waves[1] ** 2) ** 2

    def freedom(psf: np.ndarray) -> float:
        """Laplace's term of the evidence: a PSF that blurs less can fit more by chance."""
        return float(np.log(abs(scipy.fft.fft2(psf, size)) ** 2 + precision + 1e-30).mean() / 2)

    own = objective + freedom(first.psf)
    gains = {name: own - fit(psf)[0] - freedom(psf) for name, psf in _rivals(first.psf)}
    if gains[best := max(gains, key=gains.__getitem__)] < _DECISIVE:
        return []
    return [RestorationWarning(f"the PSF is probably wrong: it fits the image better {best}")]


def _rivals(psf: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The PSFs that the usual mistakes would have turned into this one."""
    odd = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    seen = [odd]
    for name, turned in [
        ("when turned by 180°, as psf[::-1, ::-1]", odd[::-1, ::-1]),
        ("when mirrored, as psf[::-1]", odd[::-1]),
        ("when transposed, as psf.T", odd.T),
    ]:
        if not any(h.shape == turned.shape and np.allclose(h, turned, atol=1e-4) for h in seen):
            seen.append(turned)
            yield name, turned
    if np.allclose(odd, odd[::-1, ::-1], atol=1e-4):  # It is drawn, so its size is a guess.
        yield "when a fifth smaller", rescaled(psf, 0.8)
        yield "when a fifth larger", rescaled(psf, 1.2)
