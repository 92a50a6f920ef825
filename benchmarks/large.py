"""Restore a volume, from Zarr to Zarr, whose whole solve would take many times the memory budget.

    python benchmarks/large.py [--memory 1GiB] [--iterations 10] [--threads N]

The restoration runs in a process of its own, whose peak resident memory is reported. The peak is
reached in the first iterations, so a few are enough to measure it; the image has not converged.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.ndimage
import zarr

import opalg
from opalg.imaging.tiles import as_bytes, as_text, memory_needed, plan_tiles

SHAPE, SIGMA, SLAB = (48, 864, 864), (1.5, 1.2, 1.2), 192
PSF = opalg.psf.gaussian((11, 9, 9), SIGMA)


def record(path: Path) -> None:
    """Blurred beads on a dim background, with photon noise."""
    rng = np.random.default_rng(0)
    scene = np.full(SHAPE, 10, np.float32)
    scene[tuple(rng.integers(0, n, 5000) for n in SHAPE)] = 2e4
    scene = scipy.ndimage.gaussian_filter(scene, SIGMA)
    store = zarr.create_array(path, shape=SHAPE, chunks=(SHAPE[0], SLAB, SLAB), dtype="uint16")
    for row in range(0, SHAPE[1], SLAB):
        store[:, row : row + SLAB] = rng.poisson(scene[:, row : row + SLAB])


def restore(folder: Path, memory: str, iterations: int, threads: int | None) -> str:
    image = zarr.open_array(folder / "in.zarr", mode="r")
    known = {"noise": opalg.PoissonNoise(), "weight": 0.02, "max_iter": iterations, "tol": 0}
    lazy = opalg.deconvolve_tiled(image, PSF, memory=memory, **known)
    out = zarr.create_array(folder / "out.zarr", shape=SHAPE, chunks=lazy.chunksize, dtype="f4")
    lazy.store(out, lock=False, num_workers=threads)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    light = out[:, :SLAB].sum(dtype=float) / image[:, :SLAB].sum(dtype=float)
    report = (
        f"peak resident memory {as_text(peak)} of {memory}; {iterations} iterations a tile in "
        f"{time.process_time():.0f} s of CPU; restored over recorded light {light:.3f}"
    )
    if peak > as_bytes(memory):
        raise MemoryError(f"over budget: {report}")
    return report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--memory", default="1GiB")
    parser.add_argument("--iterations", type=int, default=10)
    parser.add_argument("--threads", type=int, help="Dask's threads; by default one for each core")
    args = parser.parse_args()
    plan = plan_tiles(SHAPE, PSF, args.memory)
    print(f"volume {SHAPE}: a whole solve needs {as_text(memory_needed(SHAPE, PSF.shape))}")
    print(
        f"{plan.counts} tiles of {plan.tile}, overlap {plan.overlap}, {as_text(plan.memory)} each"
    )
    # A new process for each step, since a process and its children remember its peak.
    fresh = {"mp_context": multiprocessing.get_context("spawn"), "max_tasks_per_child": 1}
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, **fresh) as pool:
        pool.submit(record, Path(name) / "in.zarr").result()
        print(pool.submit(restore, Path(name), args.memory, args.iterations, args.threads).result())


if __name__ == "__main__":
    main()
