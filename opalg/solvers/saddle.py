"""The roles that terms take in a primal-dual method, and the steps that suit them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from opalg._arrays import Array, is_complex, scalar
from opalg.operators import Fit, Spectrum
from opalg.solvers import penalties
from opalg.solvers.problem import Problem, Summand, joined
from opalg.solvers.spectra import diagonalize, weighted_sum

T = TypeVar("T")


class Saddle:
    r"""A problem as :math:`g(x) + h(x) + \sum_i f_i(A_i x)`.

    ``primal`` terms lie directly on the unknown, and their sum ``g`` has a prox. ``smooth`` terms
    make up :math:`h` and act by their gradient. Each ``dual`` term gets a multiplier.
    """

    def __init__(self, problem: Problem, x: Array, smooth: str, roles: str | None = None) -> None:
        self._basis, terms, spectra = diagonalize(problem, absorb=False)
        bounds = [
            spectrum if spectrum.fit >= Fit.BOUND else Spectrum(term.A.norm_bound() ** 2)
            for term, spectrum in zip(terms, spectra, strict=True)
        ]
        gains = [float(np.max(bound.values)) for bound in bounds]
        steps = penalties.first_guess(terms, (term.A(x) for term in terms), gains, x)
        self.roles = roles or _roles(terms, gains, steps, smooth)

        terms = [_whole(t) if r == "d" else t for t, r in zip(terms, self.roles, strict=True)]
        problem.lend(terms, [None] * len(terms))

        self.primal, self.smooth, self.dual = (self._of(role, terms) for role in "psd")
        self.g = joined(self.primal) if self.primal else None
        self.gains, self.first_steps = self._of("d", gains), self._of("d", steps)
        self._bounds, self._idle = self._of("d", bounds), min(steps)
        self.lipschitz = sum(map(_curvature, self.smooth, self._of("s", gains)))

    def _of(self, role: str, items: Sequence[T]) -> list[T]:
        return [item for item, its in zip(items, self.roles, strict=True) if its == role]

    def coupling(self, steps: Sequence[float]) -> float:
        r"""An upper bound on :math:`\|\sum_i \sigma_i A_i^H A_i\|`, and never zero in all."""
        bound = float(np.max(weighted_sum(self._bounds, steps, self._basis)))
        return bound * (1 + 1e-4) if bound or self.lipschitz else self._idle

    def add_gradient(self, x: Array, out: Array, scale: Array) -> Array:
        """``out`` plus ``scale`` times the gradient of the smooth terms."""
        for term in self.smooth:
            out = term.adjoint(term.f.grad(term.A(x)), out, scale * term.weight)
        return out

    def multipliers(self, problem: Problem, memory: dict[str, Any]) -> bool:
        """Put scaled multipliers ``u = y / σ`` and their ``steps`` σ in ``memory``.

        Those of an earlier run stay, if they have the right shapes; the result tells whether.
        """
        zero, weights = problem.zeros(), [scalar(term.weight) for term in self.dual]
        layout = (is_complex(zero), problem.shape, *(term.A.out_shape for term in self.dual))
        if kept := memory.get("layout") == layout:  # A multiplier grows with its term's weight.
            ratios = [new / old for new, old in zip(weights, memory["weights"], strict=True)]
            memory["steps"] = [a * b for a, b in zip(memory["steps"], ratios, strict=True)]
            memory["adaptation"] = memory["adaptation"].restarted(ratios)
        else:
            memory.update(steps=list(self.first_steps), u=[term.A(zero) for term in self.dual])
            memory["adaptation"] = penalties.Adaptation(self.first_steps)
        memory.update(roles=self.roles, layout=layout, weights=weights, settled=True)
        return kept

    def adapted_steps(self, memory: dict[str, Any], x: Array, u: Sequence[Array]) -> list[float]:
        """The next dual steps, from the latest iterate and scaled multipliers, or their samples."""
        # The step for x suits the largest gain of each operator, so that gain stands in for it.
        samples = [
            [math.sqrt(gain) * penalties.sample(x), step * penalties.sample(array)]
            for gain, step, array in zip(self.gains, memory["steps"], u, strict=True)
        ]
        steps: list[float] = memory["adaptation"].update(self.dual, memory["steps"], samples)
        memory["settled"] = memory["adaptation"].settled
        return steps

    def describe(self) -> list[str]:
        """One line for each term."""
        return [
            *(f"primal prox: {term}" for term in self.primal),
            *(f"gradient: {term}" for term in self.smooth),
            *(f"dual prox: {term}" for term in self.dual),
            "linear step: none",
        ]


def _whole(term: Summand) -> Summand:
    """A sampling that keeps most entries moves into the functional, where it copies nothing."""
    simpler = term.absorbed() if term.f.has_prox else None
    return (
        simpler if simpler and term.A.shape[0] < simpler.A.shape[0] < 2 * term.A.shape[0] else term
    )


def _curvature(term: Summand, gain: float) -> float:
    return scalar(term.weight) * (term.f.lipschitz or 0.0) * gain


def _roles(
    terms: Sequence[Summand], gains: Sequence[float], steps: Sequence[float], smooth: str
) -> str:
    """A letter for each term: primal, smooth or dual."""
    roles = ["d"] * len(terms)
    # Constraints get the primal prox first: there they hold exactly, at no cost.
    primal: list[Summand] = []
    for i in sorted(range(len(terms)), key=lambda i: not terms[i].f.is_constraint):
        if terms[i].direct() is not None and joined([*primal, terms[i]]).has_prox:
            roles[i] = "p"
            primal.append(terms[i])

    dual = [i for i, role in enumerate(roles) if role == "d"]
    able = [i for i in dual if terms[i].f.has_grad and terms[i].f.lipschitz is not None]
    # A gradient is free of a multiplier, but its curvature shortens the step of every term.
    affordable = sum(steps[i] * gains[i] for i in dual if i not in able)
    for i in able:
        cheap = _curvature(terms[i], gains[i]) <= affordable or not terms[i].f.has_prox
        if smooth == "gradient" or (smooth == "auto" and cheap):
            roles[i] = "s"
    return "".join(roles)
