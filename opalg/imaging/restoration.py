"""The solution of a model, channel by channel where it splits, and what the user gets back."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opalg._arrays import Array, namespace, scalar
from opalg.imaging.exact import EXACT_WEIGHT
from opalg.imaging.model import Model
from opalg.imaging.noise import NoiseModel
from opalg.solvers import Solution, solve


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored image and how it came about.

    Attributes
    ----------
    image : array
        In the input's units above the offset, without the background.
    weight : float
        The prior's weight.
    noise : NoiseModel or None
        ``None`` for exact samples.
    solution : Solution
        The solver's result. Its ``x`` is in photons, has any channels first, and covers the scene
        beyond the frame too. For channels restored one by one it sums up their runs: it has
        converged if all have, and counts the iterations of the longest.
    channels : tuple of Restoration
        Each channel's own result, if they were restored one by one.

    Examples
    --------
    >>> deconvolve(np.ones((8, 8)), np.ones((3, 3)), weight=0.1).weight
    0.1
    """

    image: Array = field(repr=False)
    weight: float
    noise: NoiseModel | None
    solution: Solution
    channels: tuple[Restoration, ...] = field(default=(), repr=False, kw_only=True)


def restore(model: Model, weight: Any, **options: Any) -> Restoration:
    """Minimize a model's objective; ``options`` go to :func:`solve`."""
    weight = _checked_weight(model, weight)
    parts, results = model.channels(), []
    # All objectives come first, so that a fault in the last channel is found before any solve.
    pending = [(part, part.objective(weight)) for part in parts or [model]]
    for part, objective in pending:
        solution = solve(objective, **options)
        if solution.converged:
            part.warn_of_missed_samples(solution.x)
        results.append(Restoration(part.result(solution.x), scalar(weight), part.noise, solution))
    if not parts:
        return results[0]
    image = namespace(model.image).stack([r.image for r in results], axis=model.channel_axis)
    solution = _joined([r.solution for r in results])
    return Restoration(image, scalar(weight), model.noise, solution, channels=tuple(results))


def _checked_weight(model: Model, weight: Any) -> Any:
    if model.prior is None:
        return 0.0
    if model.noise is None and (weight is None or (isinstance(weight, str) and weight == "auto")):
        return EXACT_WEIGHT
    if weight is None or isinstance(weight, str) or np.ndim(weight) > 0:
        raise ValueError(
            f"weight must be a number, such as 0.05, unless prior=None; got {weight!r}"
        )
    return weight


def _joined(runs: Sequence[Solution]) -> Solution:
    """Independent runs as one run on the sum of their objectives."""
    worst = max(runs, key=lambda run: (not run.converged, run.iterations))
    counts = sorted({count for run in runs for count in run.history["iteration"]})

    def latest(name: str, count: float) -> list[float]:
        records = [run.history for run in runs]
        return [r[name][bisect.bisect_right(r["iteration"], count) - 1] for r in records]

    history = {
        "iteration": counts,
        "objective": [sum(latest("objective", count)) for count in counts],
        "gap": [max(latest("gap", count)) for count in counts],
    }
    x = namespace(worst.x).stack([run.x for run in runs])
    iterations = max(run.iterations for run in runs)
    return Solution(x, worst.converged, worst.reason, iterations, history, worst.solver)
