"""The alternating direction method of multipliers, on a splitting that it finds itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opalg._arrays import Array, is_complex, per_axis, scalar
from opalg._blas import update
from opalg.solvers import linear_step, penalties
from opalg.solvers.base import Solver
from opalg.solvers.descent import fused_prox, lacking_both
from opalg.solvers.linear_step import LinearStep
from opalg.solvers.problem import Problem, Summand
from opalg.solvers.spectra import Diagonalized, diagonalize


@dataclass(frozen=True)
class ADMM(Solver):
    r"""ADMM for :math:`\sum_i f_i(A_i x)`, with one split :math:`z_i = A_i x` for each term.

    .. math::

        x &\leftarrow \arg\min_x \sum_i \rho_i \|A_i x - z_i + u_i\|^2 \\
        v_i &\leftarrow \alpha A_i x + (1 - \alpha) z_i + u_i \\
        z_i &\leftarrow \operatorname{prox}_{f_i / \rho_i}(v_i), \qquad u_i \leftarrow v_i - z_i

    Each :math:`f_i` needs a prox or a gradient. The step for :math:`x` is one division where the
    FFT or DCT diagonalizes every :math:`A_i^H A_i`, and else a few preconditioned conjugate
    gradient steps. See Boyd et al., "Distributed optimization and statistical learning via the
    alternating direction method of multipliers".

    Parameters
    ----------
    penalty : float or sequence of float, optional
        Fixed penalties :math:`\rho_i`: one for all terms, or one for each. By default each term
        has its own, adapted as the run goes.
    relaxation : float
        :math:`\alpha`, between 0 and 2; 1 is the textbook method.

    Examples
    --------
    >>> solve(PoissonKL(np.array([4.0, 0.0])) + L1Norm(), ADMM(), tol=1e-8).x.round(3)
    array([2., 0.])
    """

    penalty: float | Sequence[float] | None = None
    relaxation: float = 1.8

    def __post_init__(self) -> None:
        object.__setattr__(self, "penalty", penalties.as_setting(self.penalty, "penalty"))
        if not 0 < self.relaxation < 2:
            raise ValueError(f"relaxation must lie between 0 and 2, got {self.relaxation}")

    def obstacle(self, problem: Problem) -> str | None:
        if isinstance(self.penalty, tuple) and len(self.penalty) != len(problem.terms):
            return f"it was given {len(self.penalty)} penalties for {len(problem.terms)} terms"
        return lacking_both(problem)

    def describe(self, problem: Problem) -> list[str]:
        system = diagonalize(problem, absorb=True)
        splits = [
            f"split: {t}, by its {'prox' if t.f.has_prox else 'gradient'}" for t in system.terms
        ]
        return [*splits, f"linear step: {linear_step.describe(system)}"]

    def iterate(self, problem: Problem, x: Array, memory: dict[str, Any]) -> Iterator[Array]:
        # Two arrays for each term carry the iteration: s = u + (1 - α) z and t = z - u. The linear
        # step turns t into A x, and one fused pass around the prox makes the next s and t.
        system, alpha = diagonalize(problem, absorb=True), float(self.relaxation)
        fresh = self._prepare(system, x, memory)
        terms, step = system.terms, LinearStep(system, memory["x"])
        s, t, rho = memory["s"], memory["t"], memory["penalties"]
        proxes = [fused_prox(term.f, array) for term, array in zip(terms, t, strict=True)]

        def update_splits() -> None:
            mix = (1.0, alpha, 1.0, -alpha, -1.0, 2.0)
            for i, term in enumerate(terms):
                s[i], t[i] = proxes[i](s[i], t[i], term.weight / rho[i], mix)

        if fresh:
            update_splits()
        step.set_penalties(rho)
        while True:
            memory["x"] = step(t)
            update_splits()
            if self.penalty is None and memory["adaptation"].tick():
                self._adapt(memory, terms)
                step.set_penalties(rho)
            yield memory["x"]

    def _prepare(self, system: Diagonalized, x: Array, memory: dict[str, Any]) -> bool:
        """Fill ``memory`` for a fresh run and return True, or fit it to a changed problem."""
        terms, alpha = system.terms, self.relaxation
        layout = (alpha, is_complex(x), x.shape, *(term.A.out_shape for term in terms))
        weights = [scalar(term.weight) for term in terms]
        fixed = self.penalty and per_axis(self.penalty, len(terms), "penalty")
        fresh, memory["settled"] = memory.get("layout") != layout, True
        if fresh:
            t = [term.A.apply_into(x, None) for term in terms]
            gains = [float(np.max(spectrum.values)) for spectrum in system.spectra]
            rho = list(fixed or penalties.first_guess(terms, t, gains, x))
            memory.update(layout=layout, x=x, s=[(1 - alpha) * z for z in t], t=t, penalties=rho)
            memory["adaptation"] = penalties.Adaptation(list(rho))
        else:  # A multiplier grows with its term's weight, so with the penalty u stays as it is.
            ratios = [new / old for new, old in zip(weights, memory["weights"], strict=True)]
            for i, ratio in enumerate(ratios):
                memory["penalties"][i] *= ratio
                if fixed:
                    self._change_penalty(memory, i, fixed[i])
            if not memory["same_objective"]:
                memory["adaptation"] = memory["adaptation"].restarted(ratios)
        memory["weights"] = weights
        return fresh

    def _adapt(self, memory: dict[str, Any], terms: Sequence[Summand]) -> None:
        samples = []
        for s, t, rho in zip(memory["s"], memory["t"], memory["penalties"], strict=True):
            z = (penalties.sample(s) + penalties.sample(t)) / (2 - self.relaxation)
            samples.append([z, rho * (z - penalties.sample(t))])
        for i, rho in enumerate(memory["adaptation"].update(terms, memory["penalties"], samples)):
            self._change_penalty(memory, i, rho)
        memory["settled"] = memory["adaptation"].settled

    def _change_penalty(self, memory: dict[str, Any], i: int, rho: float) -> None:
        """Keep z and the multiplier ρu as they are."""
        ratio, span = memory["penalties"][i] / rho, 2 - self.relaxation
        if ratio != 1:
            z = update(memory["s"][i], 1 / span, memory["t"][i], 1 / span)
            t = update(memory["t"][i], ratio, z, 1 - ratio)
            memory["s"][i], memory["t"][i] = update(z, span, t, -1.0), t
            memory["penalties"][i] = rho
