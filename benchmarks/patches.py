"""The gain of ``prior="patches"`` over the Hessian prior.

    python benchmarks/patches.py DATA [tuning] [photographs] [held-out]

On the tuning cases, whose images the constants were fitted to, the Hessian prior has its best
weight, found with the truth. On the others both are the automatic call.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import skimage.color
import skimage.data
from common import load, print_header, print_row, registered_psnr
from quality import PHOTOGRAPHS, shaken
from scipy import signal

import opalg
from opalg import GaussianNoise, PoissonGaussianNoise, PoissonNoise, psf
from opalg.metrics import psnr

Case = tuple[str, np.ndarray, Any, tuple[Any, ...], dict[str, Any]]


def tuning(data: Path) -> Iterator[Case]:
    peppers, kids = load(data / "standard/peppers256.png"), load(data / "levin/kids.png")
    wide, shake = psf.gaussian((9, 9), 4), np.load(data / "levin/kernel1.npy")
    pollen = load(data / "microscopy/pollen.tif").reshape(32, 128, 2, 128, 2).mean((2, 4))
    for name, scene, h, peak in [
        ("Peppers, wide", peppers, wide, 25),
        ("Peppers, wide", peppers, wide, 255),
        ("Kids, wide", kids, wide, 25),
        ("Peppers, shaken", peppers, shake, 255),
        ("Peppers, sharp", peppers, np.ones((1, 1)), 25),
        ("Cameraman, uniform", load(data / "standard/cameraman256.png"), psf.uniform((9, 9)), 0),
        ("C. elegans", load(data / "microscopy/celegans.tif"), psf.gaussian((9, 9), 1.2), 10),
        ("Pollen", pollen, psf.gaussian((9, 7, 7), (1.5, 1, 1)), 20),
        ("Pollen", pollen, psf.gaussian((9, 7, 7), (1.5, 1, 1)), 200),
    ]:
        x, noise = (
            (scene * (peak / scene.max()), PoissonNoise()) if peak else (scene, GaussianNoise(0.6))
        )
        y = noise.sample(np.maximum(opalg.Convolution(x.shape, h) @ x, 0), 0)
        given = {"noise": noise} | ({"boundary": "periodic", "screen": False} if h.size > 1 else {})
        call = (opalg.deconvolve, (y, h)) if h.size > 1 else (opalg.denoise, (y,))
        yield f"{name}, peak {peak or 255}", x, *call, given
    mask = np.random.default_rng(0).random(peppers.shape) < 0.02
    yield "Peppers from 2%", peppers, opalg.inpaint, (peppers, mask), {}


def held_out(data: Path) -> Iterator[Case]:
    images = skimage.data
    scenes = {
        "astronaut": skimage.color.rgb2gray(images.astronaut())[30:190, 150:310],
        "coins": images.coins()[20:180, 20:180],
        "coffee": skimage.color.rgb2gray(images.coffee())[60:380:2, 130:450:2],
        "text": images.text()[:160, 100:260],
        "house": load(data / "levin/house.png")[40:200, 40:200],
    }
    for name, scene in scenes.items():
        scene = (scene / scene.max()).astype("f4")
        for kind, h, peak, noise in [
            ("Gaussian blur", psf.gaussian((9, 9), 1.5), 100, PoissonNoise()),
            ("motion", psf.motion(9, 30), 255, GaussianNoise(3)),
            ("no blur", None, 30, PoissonGaussianNoise(1.5, exact=False)),
        ]:
            x = peak * scene
            if h is None:
                yield f"{name}, {kind}", x, opalg.denoise, (noise.sample(x, 0),), {"noise": noise}
                continue
            y = noise.sample(signal.fftconvolve(x, h, "valid").clip(0).astype("f4"), 0)
            truth = x[tuple(slice(n // 2, -(n // 2)) for n in h.shape)]
            yield f"{name}, {kind}", truth, opalg.deconvolve, (y, h), {"noise": noise}
        mask = np.random.default_rng(0).random(scene.shape) < 0.2
        yield f"{name}, from 20%", scene, opalg.inpaint, (scene, mask), {}


def photographs(data: Path) -> None:
    """The real shaken photographs, which are compared with the sharp ones after the best shift.

    Their measured kernel errs too, which a higher noise level than the estimated one allows for.
    """
    print_header("photographs", "Hessian (dB)", "Gain", "Gain with 1.5 times the noise")
    for name in PHOTOGRAPHS:
        sharp, y, h = shaken(data, name)
        first = opalg.deconvolve(y, h)
        plain = registered_psnr(sharp, first.image)
        gains = [
            registered_psnr(sharp, opalg.deconvolve(y, h, prior="patches", noise=noise).image)
            - plain
            for noise in ("auto", GaussianNoise(1.5 * first.noise.sigma))
        ]
        print_row(name, f"{plain:.2f}", *(f"{gain:+.2f}" for gain in gains))
    print()


def simulations(data: Path, part: str) -> None:
    """The tuning or the held-out cases."""
    print_header(part, "Hessian (dB)", "Gain", "Light", "Extra time, in solves")
    gains = []
    for name, truth, call, arguments, given in (tuning if part == "tuning" else held_out)(data):
        plain = call(*arguments, prior="hessian", **given)
        times, results = [], []
        for prior in ("hessian", "patches"):
            start = time.perf_counter()
            results.append(call(*arguments, prior=prior, weight=plain.weight, **given).image)
            times.append(time.perf_counter() - start)
        rivals = [plain.image]
        for factor in (0.7, 1.4) if part == "tuning" and plain.noise else ():
            rivals.append(call(*arguments, weight=factor * plain.weight, **given).image)
        best = max(psnr(truth, x) for x in rivals)
        gains.append(psnr(truth, results[1]) - best)
        light, extra = results[1].sum() / truth.sum(), times[1] / times[0] - 1
        print_row(name, f"{best:.2f}", f"{gains[-1]:+.2f}", f"{light:.1%}", f"{extra:.1f}")
    print(f"\nMean gain {np.mean(gains):.2f} dB, least {min(gains):.2f} dB.\n")


def main(data: Path, parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    for part in parts:
        if part == "photographs":
            photographs(data)
        else:
            simulations(data, part)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["tuning", "photographs", "held-out"])
