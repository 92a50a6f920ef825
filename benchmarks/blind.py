"""Deblurring with an estimated kernel against the known one, in dB after registration.

python benchmarks/blind.py DATA [real] [simulated]
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import skimage.color
import skimage.data
from common import load, print_header, print_row
from scipy import ndimage, signal
from skimage.registration import phase_cross_correlation

import opalg

Case = tuple[str, np.ndarray, np.ndarray, np.ndarray]


def real(data: Path) -> Iterator[Case]:
    k = np.load(data / "levin/kernel1.npy")[::-1, ::-1]
    for name in ("kids", "house", "wall", "face"):
        files = (data / f"levin/{name}{end}.png" for end in ("", "_kernel1_captured"))
        yield name, *map(load, files), k


def simulated(data: Path) -> Iterator[Case]:
    scenes = {
        "camera": skimage.data.camera()[60:340, 140:420],
        "astronaut": 255 * skimage.color.rgb2gray(skimage.data.astronaut())[:280, 100:380],
        "boat": load(data / "standard/boat512.png")[150:430, 130:410],
        "hill": load(data / "standard/hill512.png")[170:450, 100:380],
    }
    for i, (name, x) in enumerate([*scenes.items()] * 2):
        k = np.load(data / f"levin/kernel{i + 1}.npy")
        y = opalg.GaussianNoise(1.5).sample(signal.fftconvolve(x.astype(float), k, "valid"), i)
        truth = x[tuple(slice(n // 2, -(n // 2)) for n in k.shape)]
        yield f"{name}, kernel {i + 1}", truth.astype("f4"), y.round().astype("f4"), k


def registered(truth: np.ndarray, x: np.ndarray) -> float:
    inner, window = np.s_[12:-12, 12:-12], np.outer(*map(np.hanning, x.shape))
    pair = (window * (v - v.mean()) for v in (truth, x))
    shift = phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]
    return opalg.metrics.psnr(
        truth[inner], ndimage.shift(x, shift, mode="nearest")[inner], peak=255
    )


def main(data: Path, parts: list[str]) -> None:
    for part in parts:
        print_header(part, "Input", "Known", "Estimated", "Time, in calls", "Warnings")
        losses = []
        for name, truth, y, k in {"real": real, "simulated": simulated}[part](data):
            with warnings.catch_warnings(record=True, action="always") as caught:
                start = time.perf_counter()
                found = opalg.psf.estimate(y, len(k) + 6)
                middle = time.perf_counter()
                blind = opalg.deconvolve(y, found)
                ratio = (middle - start) / (time.perf_counter() - middle)
            with warnings.catch_warnings(action="ignore"):
                known = opalg.deconvolve(y, k)
            figures = [
                registered(truth, x)
                for x in (y, *(r.image + r.noise.offset for r in (known, blind)))
            ]
            losses.append(figures[1] - figures[2])
            told = "; ".join(str(w.message)[:40] for w in caught)
            print_row(name, *(f"{v:.2f}" for v in figures), f"{ratio:.1f}", told)
        print(f"\nMean loss {np.mean(losses):.2f} dB.\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["real", "simulated"])
