"""Small recordings, written by tifffile."""

import numpy as np
import tifffile
from scipy import ndimage

from opalg.psf import gaussian

LINE = "deconvolve in.tif --psf psf.tif -o out.tif"
QUICK = "--weight 0.005 --gain 1 --offset 0 --sigma 0 --max-iter 5 --tol 0"
VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}


def save(path, pixels, axes=None, size=None, **metadata):
    """An ImageJ file, or without axes a plain one."""
    if axes is None:
        return tifffile.imwrite(path, pixels, metadata=None, photometric="minisblack")
    resolution = size and (1 / size["X"], 1 / size["Y"])
    if size:
        metadata |= {"unit": "um"} | ({"spacing": size["Z"]} if "Z" in size else {})
    metadata["axes"] = axes
    return tifffile.imwrite(path, pixels, imagej=True, resolution=resolution, metadata=metadata)


def simulate(folder, shape, size=None):
    """Write in.tif and psf.tif, and return the truth, the counts and the PSF."""
    truth = np.full(shape, 50.0)
    truth[..., 3:6, 4:7] = 900
    psf = gaussian((3,) * len(shape), 1.0).astype(np.float32)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(truth, psf)).astype(np.uint16)
    save(folder / "in.tif", counts, "ZYX"[-len(shape) :], size)
    save(folder / "psf.tif", psf, "ZYX"[-len(shape) :])
    return truth, counts, psf


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
