"""ADMM's adapted penalties against the best fixed ones, in iterations to an objective gap."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import opalg
from benchmarks.common import best_weight, load, print_header, print_row, verdict
from opalg import ADMM, Convolution, NoiseWarning, PoissonNoise, Problem, estimate_noise, solve
from opalg.imaging.model import Model
from opalg.metrics import psnr

GAPS = (1e-3, 1e-4)
MOST_ITERATIONS = 5000

# For each real stack: the part of the file that is one channel, and a crop of that.
STACKS = {
    "dapi_001": (np.s_[:], np.s_[16:24, 52:68, 8:24]),
    "nucleus_confocal_widefield": (np.s_[:, 0], np.s_[17:25, 52:68, 36:52]),
    "confocal_beads": (np.s_[:], np.s_[20:28, 74:90, 67:83]),
}

Record = list[tuple[int, float]]  # The objective after some numbers of iterations.


class Case(NamedTuple):
    """A problem, with the fixed penalties that a rule of thumb gives it."""

    name: str
    problem: Problem
    rule: tuple[float, ...]


def descent(problem: Problem, solver: ADMM, memory: dict[str, Any]) -> Iterator[tuple[int, float]]:
    """The objective after each of the first iterations, and later after every 3% more."""
    due = 1
    for k, x in enumerate(solver.iterate(problem, solver.start(problem), memory), 1):
        if k == due:
            due += 1 + k // 32
            yield k, problem.assess(problem.feasible(x))[0]


def iterations_to(goal: float, record: Record) -> float:
    return next((k for k, value in record if value <= goal), math.inf)


def long_run(problem: Problem) -> tuple[Record, float, tuple[float, ...]]:
    """The default run, five times as long as the smaller gap needs; its minimum and penalties."""
    record: Record = []
    memory: dict[str, Any] = {}
    least, run = math.inf, descent(problem, ADMM(), memory)
    for k, value in run:
        record.append((k, value))
        least = min(least, value)
        needed = iterations_to(least + min(GAPS) * abs(least), record)
        if k >= min(max(5 * needed, 200), MOST_ITERATIONS):
            break
    del run  # The solver saves its state as it ends.
    return record, least, tuple(memory["state"].penalties)


def best_fixed(
    problem: Problem, goal: float, starts: Sequence[Sequence[float]], limit: float
) -> tuple[float, np.ndarray]:
    """The fewest iterations to ``goal`` that a coordinate search finds, and their penalties."""
    fewest, best, tried = math.inf, np.array(starts[0]), set()

    def improves(penalties: np.ndarray) -> bool:
        nonlocal fewest, best
        if (key := tuple(penalties)) in tried:
            return False
        tried.add(key)
        for k, value in descent(problem, ADMM(penalty=key), {}):
            if k >= min(fewest, limit):  # It can no longer win.
                break
            if value <= goal:
                fewest, best = k, penalties
                return True
        return False

    for start in starts:
        improves(np.array(start))
    directions = [*np.eye(len(best)), np.ones(len(best))]
    for factor in (4.0, 2.0):
        moves = [factor ** (sign * d) for d in directions for sign in (1, -1)]
        while sum(improves(best * move) for move in moves):  # Every move, until none helps.
            pass
    return fewest, best


def mean_count(model: Model) -> float:
    return float(np.mean(model.likelihood.split_terms()[0][1].best_fit()))


def around(name: str, model: Model, weight: float, prior: str) -> Iterator[Case]:
    """The cases at a tenth of the best weight, at that weight, and at ten times it."""
    mean = mean_count(model)
    for tau in (weight / 10, weight, weight * 10):
        rule = (1 / mean, (10 if prior == "tv" else 30) * tau / mean, 0.01 / mean)
        yield Case(f"{name}, {prior}, weight {tau:.2g}", Problem(model.objective(tau)), rule)


def photograph(data: Path, peak: float, prior: str) -> Iterator[Case]:
    """A 96×96 crop of Boat with an unknown boundary; the best weight has the best PSNR."""
    scene = load(data / "standard/boat512.png")[220:324, 220:324] * np.float32(peak / 255)
    psf = opalg.psf.gaussian((9, 9), 4)
    counts = PoissonNoise().sample(Convolution(scene.shape, psf, boundary="valid") @ scene, 0)
    model = Model.of(counts.astype(np.float32), psf=psf, prior=prior, noise=PoissonNoise())
    best = best_weight(
        lambda weight: model.result(solve(model.objective(weight)).x),
        lambda image: psnr(scene[4:-4, 4:-4], image),
        start=0.6 / mean_count(model),
        factor=2,
    )
    return around(f"Boat, peak {peak}", model, best.weight, prior)


def stack(data: Path, name: str) -> Iterator[Case]:
    """An 8×16×16 crop under a Gaussian PSF. With no truth, the usual best weight stands in."""
    channel, crop = STACKS[name]
    image = load(data / f"microscopy/{name}.tif")[channel]
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):  # A rough fit will do.
        psf, noise = opalg.psf.gaussian((5, 7, 7), 1.2), estimate_noise(image)
    model = Model.of(image[crop], psf=psf, noise=noise)
    return around(name, model, 0.6 / mean_count(model), "hessian")


def cases(data: Path) -> Iterator[Case]:
    for peak, prior in itertools.product((1, 25, 1000, 60_000), ("tv", "hessian")):
        yield from photograph(data, peak, prior)
    for name in STACKS:
        yield from stack(data, name)


def compare(case: Case) -> list[float]:
    """Print a row, and return the default's iterations over the fewest, for each gap."""
    record, least, adapted = long_run(case.problem)
    starts, cells, ratios = [adapted, case.rule], [], []
    for gap in GAPS:
        goal = least + gap * abs(least)
        ours = iterations_to(goal, record)
        fewest, best = best_fixed(case.problem, goal, starts, limit=3 * ours)
        starts.insert(0, tuple(best))
        ratios.append(ours / fewest)
        cells.append(f"{ours} / {fewest} = {ours / fewest:.2f}")
    print_row(case.name, *cells, *(", ".join(f"{p:.2g}" for p in ps) for ps in (adapted, best)))
    return ratios


def penalties(data: Path) -> bool:
    """Default settings against the best fixed penalties."""
    titles = (f"Default / best fixed, gap {gap:.0e}" for gap in GAPS)
    print_header("Problem", *titles, "Adapted penalties", "Best fixed")
    ratios = np.array([compare(case) for case in cases(data)])
    print(f"\nMedian ratio {np.median(ratios):.2f}, worst {ratios.max():.2f}.")
    return verdict(ratios.max() <= 1.5, "At most 1.5 times the iterations of the best penalties")
