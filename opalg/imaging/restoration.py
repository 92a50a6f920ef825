"""The solution of a model, channel by channel where it splits, and what the user gets back."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opalg._arrays import Array, namespace, scalar, to_numpy
from opalg.imaging.estimate import estimate_noise
from opalg.imaging.exact import EXACT_WEIGHT
from opalg.imaging.model import Model
from opalg.imaging.noise import NoiseModel, PoissonNoise
from opalg.imaging.weight import RULES, weight_for
from opalg.solvers import RichardsonLucy, Solution, Solver, solve


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored image and how it came about.

    Attributes
    ----------
    image : array
        In the input's units above the offset, without the background.
    weight : float
        The prior's weight, as given or chosen; a tuple if the channels' differ.
    noise : NoiseModel or None
        As given or estimated, and ``None`` for exact samples; a tuple if the channels' differ.
    solution : Solution
        The solver's result. Its ``x`` is in photons, has any channels first, and covers the scene
        beyond the frame too. For channels restored one by one it sums up their runs: it has
        converged if all have, and counts the iterations of the longest.
    channels : tuple of Restoration
        Each channel's own result, if they were restored one by one.

    Examples
    --------
    >>> deconvolve(np.ones((8, 8)), np.ones((3, 3)), weight=0.1, noise=PoissonNoise()).weight
    0.1
    """

    image: Array = field(repr=False)
    weight: Any
    noise: Any
    solution: Solution
    channels: tuple[Restoration, ...] = field(default=(), repr=False, kw_only=True)


def restore(model: Model, weight: Any, *, estimate: bool = False, **options: Any) -> Restoration:
    """Minimize a model's objective; ``options`` go to :func:`solve`.

    ``weight`` is a number or a rule's name. With ``estimate``, each channel's noise is estimated.
    """
    weight = checked_weight(model, weight, exact=model.noise is None and not estimate)
    channels = model.channels()
    parts = channels or [model]
    if estimate:
        parts = [replace(part, noise=estimated_noise(part, options["solver"])) for part in parts]
    for part in parts:  # A fault in the last channel is found before any solve.
        part.objective(1.0 if isinstance(weight, str) else weight)
    results = [_solved(part, weight, options) for part in parts]
    if not channels:
        return results[0]
    return Restoration(
        namespace(model.image).stack([r.image for r in results], axis=model.channel_axis),
        _shared([r.weight for r in results]),
        _shared([r.noise for r in results]) if estimate else model.noise,
        _joined([r.solution for r in results]),
        channels=tuple(results),
    )


def _solved(model: Model, weight: Any, options: dict[str, Any]) -> Restoration:
    resume = None
    if isinstance(weight, str):
        weight, _, resume = weight_for(
            model, weight, solver=options["solver"], progress=options["progress"]
        )
    solution = solve(model.objective(weight), resume=resume, **options)
    if solution.converged:
        model.warn_of_missed_samples(solution.x)
    return Restoration(model.result(solution.x), scalar(weight), model.noise, solution)


def estimated_noise(model: Model, solver: Solver | None) -> NoiseModel:
    """The noise model that fits the model's measured pixels, and that the solver can use."""
    if isinstance(solver, RichardsonLucy):  # It knows photon noise only, and no gain changes it.
        return PoissonNoise()
    image, mask = to_numpy(model.image), model.mask
    if mask is not None:
        mask = np.broadcast_to(mask, image.shape)
    if model.channel_axis is not None:  # Coupled channels share a camera, so they lie side by side.
        image, mask = np.concatenate(image), None if mask is None else np.concatenate(mask)
    return estimate_noise(image, mask=mask)


def checked_weight(model: Model, weight: Any, exact: bool) -> Any:
    """A number, or the name of a rule."""
    named = isinstance(weight, str)
    valid = weight in ("auto", *RULES) if named else weight is not None and np.ndim(weight) == 0
    if not valid:
        raise ValueError(
            f"weight must be a number, such as 0.05, or one of "
            f"{', '.join(map(repr, ('auto', *RULES)))}; got {weight!r}"
        )
    if model.prior is None:
        return 0.0
    if named and exact and weight != "auto":
        raise ValueError(f"weight={weight!r} is for noisy samples; pass noise= too")
    if named and weight == "auto":
        return EXACT_WEIGHT if exact else "risk"
    return weight


def _shared(values: Sequence[Any]) -> Any:
    return values[0] if all(value == values[0] for value in values) else tuple(values)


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
