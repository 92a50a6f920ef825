"""The speed targets that compare opalg with itself, or with the transforms that it must do."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

import opalg
from benchmarks.common import load, photon_counts, print_header, print_row, verdict
from benchmarks.races.own_likelihood import likelihood
from benchmarks.races.own_memory import memory, scaling
from benchmarks.races.own_penalties import penalties
from benchmarks.races.own_timing import iterations, poisson_hessian, seconds
from opalg import Convolution, Functional, PoissonNoise, Problem, solve
from opalg.imaging.model import Model


def against_transforms(shape: tuple[int, ...], blur: str, repeats: int, rounds: int) -> float:
    """Print and return the time of an iteration over that of four real FFTs."""
    rng = np.random.default_rng(0)
    psf = opalg.psf.gaussian((9,) * len(shape), 4)
    psf = psf if blur == "separable" else psf * rng.uniform(0.5, 1.5, psf.shape)
    y = photon_counts(rng.uniform(0, 25, shape).astype(np.float32), psf).astype(np.float32)
    steps, workers = iterations(y, psf), opalg.get_num_threads()

    def iterate() -> None:
        for _ in range(repeats):
            next(steps)

    def transform() -> None:
        for _ in range(2 * repeats):
            scipy.fft.irfftn(scipy.fft.rfftn(y, workers=workers), shape, workers=workers)

    times = seconds(iterate, transform, rounds=rounds) / repeats * 1e3
    ratio = float(np.median(times[:, 0] / times[:, 1]))
    cells = (f"{t:.1f} ms" for t in np.median(times, axis=0))
    print_row("×".join(map(str, shape)), blur, *cells, f"{ratio:.2f}")
    return ratio


def iteration(data: Path) -> bool:
    """One ADMM iteration of the all-periodic Hessian problem, against four FFTs."""
    print_header("Size", "Blur", "Iteration", "Four FFTs", "Ratio")
    blurs = ("separable", "general")
    flat = [against_transforms((512, 512), blur, repeats=5, rounds=40) for blur in blurs]
    deep = [against_transforms((52, 256, 256), blur, repeats=1, rounds=15) for blur in blurs]
    met = max(flat) <= 1.5 and max(deep) <= 2.5
    return verdict(met, "At most 1.5 times four FFTs in 2D, and 2.5 times in 3D")


def machinery(data: Path) -> bool:
    """What our own FFT and the threads gain in a solve, and what a large image costs a pixel."""
    rng, psf = np.random.default_rng(0), opalg.psf.motion(11, 30)

    def run(side: int, fft: str = "own", threads: int = opalg.get_num_threads()) -> Callable:
        y = photon_counts(rng.uniform(0, 25, (side, side)).astype(np.float32), psf)
        objective = poisson_hessian(y.astype(np.float32), psf, 0.05, "periodic")

        def call() -> None:
            os.environ["OPALG_FFT"] = fft
            opalg.set_num_threads(threads)
            solve(objective, tol=0, max_iter=20)

        return call

    plain, one, usual = seconds(run(512, "scipy"), run(512, threads=1), run(512), rounds=9).min(0)
    large = seconds(run(4096), rounds=1).min() / 64
    print_header("Change", "Time for each pixel, over the default's at 512²")
    for name, time in {"scipy.fft": plain, "One thread": one, "4096²": large}.items():
        print_row(name, f"{time / usual:.2f}")
    return verdict(large <= 1.3 * usual, "A pixel of 4096² costs at most 1.3 times as much")


def iterations_to_gap(objective: Functional, gap: float = 1e-4) -> int:
    """How long the default run needs, judged in double precision against a much longer one."""
    exact = Problem(objective, dtype=np.float64)
    least = solve(objective, dtype=np.float64, tol=gap / 20).history["objective"][-1]
    return solve(
        objective,
        tol=0,
        callback=lambda state: exact.assess(exact.cast(state.x))[0] <= least * (1 + gap),
    ).iterations


def defaults(data: Path) -> bool:
    """The time to one gap on Boat: all periodic, with the default Hessian, with unknown edges."""
    scene = load(data / "standard/boat512.png") * np.float32(25 / 255)
    psf, weight, noise = opalg.psf.gaussian((9, 9), 4), 0.05, PoissonNoise()
    periodic = photon_counts(scene, psf).astype(np.float32)
    # Each problem gets data that its model fits; these do not wrap around.
    framed = noise.sample(Convolution(scene.shape, psf, boundary="reflect") @ scene, 0)
    framed = framed.astype(np.float32)

    def by_hand(boundary: str, **options: float) -> object:
        return solve(poisson_hessian(periodic, psf, weight, boundary), **options)

    problems = {
        "All periodic": (
            poisson_hessian(periodic, psf, weight, "periodic"),
            partial(by_hand, "periodic"),
        ),
        "Default Hessian": (
            poisson_hessian(periodic, psf, weight, "reflect"),
            partial(by_hand, "reflect"),
        ),
        "`deconvolve`, unknown boundary": (
            Model.of(framed, psf=psf, noise=noise).objective(weight),
            partial(opalg.deconvolve, framed, psf, weight=weight, noise=noise),
        ),
    }
    counts = [iterations_to_gap(objective) for objective, _ in problems.values()]
    runs = [partial(run, max_iter=n) for (_, run), n in zip(problems.values(), counts, strict=True)]
    # The tolerance keeps the stopping rule's cost in the time, but does not end the run.
    times = seconds(*(partial(run, tol=1e-9) for run in runs), rounds=5).min(axis=0)
    print_header("Problem", "Iterations", "Time with set-up", "Ratio")
    for name, count, time in zip(problems, counts, times, strict=True):
        print_row(name, count, f"{time:.2f} s", f"{time / times[0]:.2f}")
    return verdict(times.max() <= 3 * times[0], "At most 3 times the all-periodic problem")


def python(*arguments: str, **variables: str) -> str:
    """Run a new interpreter with these environment variables, and return its error stream."""
    command, environment = [sys.executable, *arguments], os.environ | variables
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stderr


def startup(data: Path) -> bool:
    """Import and help against ``import scipy.fft``, and the first demo with nothing compiled."""
    commands = {
        "import scipy.fft": ("-c", "import scipy.fft"),
        "import opalg": ("-c", "import opalg"),
        "opalg --help": ("-m", "opalg", "--help"),
    }
    with tempfile.TemporaryDirectory() as folder:
        # All three get compiled bytecode, as after an installation by pip.
        run = partial(python, PYTHONPYCACHEPREFIX=f"{folder}/bytecode", PYTHONDONTWRITEBYTECODE="")
        numba = ["numba" in run("-X", "importtime", *command) for command in commands.values()]
        times = seconds(*(partial(run, *c) for c in commands.values()), rounds=7).min(axis=0)
        demo = partial(python, "-m", "opalg", "demo", "-o", f"{folder}/demo.png", "--overwrite")
        first, second = seconds(partial(demo, NUMBA_CACHE_DIR=f"{folder}/numba"), rounds=2).ravel()
        call = "from opalg.imaging.demo import blur_and_restore; blur_and_restore()"
        result = seconds(
            partial(run, "-c", call, NUMBA_CACHE_DIR=f"{folder}/numba"), rounds=4
        ).min()
    print_header("Command", "Time", "Ratio", "Imports Numba")
    for name, time, imported in zip(commands, times, numba, strict=True):
        print_row(
            f"`{name}`", f"{time:.2f} s", f"{time / times[0]:.2f}", "yes" if imported else "no"
        )
    met = verdict(times.max() <= 2 * times[0] and not any(numba), "At most twice, without Numba")
    print(f"\n`opalg demo` takes {first:.1f} s with an empty cache, and {second:.1f} s after that.")
    print(f"A later process has the demo's image, without the picture, after {result:.1f} s.")
    met &= verdict(result < 2, "A later process has its first result in under 2 s")
    return verdict(first <= 12, "The first demo takes at most 12 s") and met


PARTS: dict[str, Callable[[Path], bool]] = {
    "iteration": iteration,
    "machinery": machinery,
    "defaults": defaults,
    "penalties": penalties,
    "memory": memory,
    "scaling": scaling,
    "startup": startup,
    "likelihood": likelihood,
}
