"""Simulated stacks of 24×64×64 voxels, cut from specimens that go on beyond them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage, signal

import opalg

SPACING, SHAPE, SPECIMEN = (0.25, 0.1, 0.1), (24, 64, 64), (56, 160, 160)
DAPI_SPACING = 0.3, 0.13, 0.13
OPTICS = {"na": 1.3, "wavelength": 0.52, "immersion_index": 1.515}
FRAME = tuple(slice((s - n) // 2, (s + n) // 2) for n, s in zip(SHAPE, SPECIMEN, strict=True))


class Stack(NamedTuple):
    """A recording in photons, and the part of the specimen that lies in its frame."""

    name: str
    image: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    is_inside: bool

    def snr(self, x: np.ndarray) -> float:
        """In decibels, after the best gain and offset."""
        columns = np.stack([x.ravel(), np.ones(x.size)], axis=1).astype(float)
        fit = columns @ np.linalg.lstsq(columns, self.truth.ravel())[0]
        return float(10 * np.log10(self.truth.var() / np.mean((fit - self.truth.ravel()) ** 2)))


def specimen(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Textured nuclei, filaments and spots: as a layer, as tissue or as one cell; or beads."""
    shape, middle = np.array(SPECIMEN), np.array(SPECIMEN) / 2
    reach = {"layer": (4, 78, 78), "tissue": (27, 78, 78), "cell": (2, 8, 8), "beads": (8, 26, 26)}
    count = {"layer": 16, "tissue": 60, "cell": 1, "beads": 0}[kind]

    def place(spread: float = 1) -> np.ndarray:
        return middle + spread * rng.uniform(-1, 1, 3) * reach[kind]

    grid, x, thin = np.indices(SPECIMEN, sparse=True), np.zeros(SPECIMEN), np.zeros(SPECIMEN)
    for _ in range(count):
        radii = rng.uniform(0.7, 1.3, 3) * (5, 14, 14)
        inside = sum(((g - c) / r) ** 2 for g, c, r in zip(grid, place(), radii, strict=True)) < 1
        x[inside] = rng.uniform(0.4, 1)
    texture = ndimage.gaussian_filter(rng.standard_normal(SPECIMEN), (1, 2.5, 2.5))
    x *= np.exp(0.45 * texture / texture.std())
    for _ in range(2 * count if count > 1 else 0):
        steps = ndimage.gaussian_filter1d(rng.standard_normal((200, 3)), 25, axis=0) * (0.2, 1, 1)
        path = place() + np.cumsum(0.4 * steps / np.linalg.norm(steps, axis=1)[:, None], axis=0)
        np.add.at(thin, tuple((path % shape).astype(int).T), 2.5)
    for _ in range(6 * count + 20):
        thin[tuple(place(2 if count == 1 else 1).astype(int))] += rng.uniform(10, 40)
    return ndimage.gaussian_filter(x + thin, (0.5, 0.8, 0.8))


def stacks(*, held_out: bool, confocal: bool = False) -> Iterator[Stack]:
    """Eight stacks. The constants were fitted to those that are not ``held_out``."""
    h = opalg.psf.gibson_lanni((47, 127, 127), SPACING, **OPTICS)
    if confocal:
        h = opalg.psf.confocal((15, 21, 21), SPACING, **OPTICS)
    peaks = (100, 10_000, 30, 1000, 300, 3000, 30, 1000) if held_out else (50, 3000) * 4
    for i, peak in enumerate(peaks):
        kind, rng = (
            ("layer", "tissue", "cell", "beads")[i // 2],
            np.random.default_rng([i, held_out]),
        )
        scene = specimen(kind, rng)
        light = np.maximum(signal.fftconvolve(scene, h, "same")[FRAME], 0)
        scale = peak / light.max()
        image = rng.poisson(scale * light).astype(np.uint16)
        yield Stack(f"{kind}, {peak}", image, h, scale * scene[FRAME], kind in ("cell", "beads"))


def dapi(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """A real widefield stack of a nucleus, and its PSF."""
    y = tifffile.imread(data / "microscopy/dapi_001.tif")
    optics = {"na": 1.45, "wavelength": 0.461, "immersion_index": 1.512}
    return y, opalg.psf.gibson_lanni(None, DAPI_SPACING, image_shape=y.shape, **optics)
