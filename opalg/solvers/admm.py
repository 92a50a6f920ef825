"""The alternating direction method of multipliers, on a splitting that it finds itself."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opalg._arrays import Array, as_array, is_complex, is_tracked, per_axis, scalar
from opalg._blas import update
from opalg.operators import Fit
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
    gradient steps. Unless the penalties are given, a plain quadratic term is not split, but joins
    that step. See Boyd et al., "Distributed optimization and statistical learning via the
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
        quadratic, lines = self._quadratic(system), []
        for i, term in enumerate(system.terms):
            how = "prox" if term.f.has_prox else "gradient"
            lines.append(f"not split: {term}" if i in quadratic else f"split: {term}, by its {how}")
        return [*lines, f"linear step: {linear_step.describe(system)}"]

    def iterate(self, problem: Problem, x: Array, memory: dict[str, Any]) -> Iterator[Array]:
        # Between iterations the state is x and, for each term, s = u + (1 - α) z. One fused pass
        # around the prox turns s and t = A x into the next s and the linear step's target z - u.
        system, alpha = diagonalize(problem, absorb=True), float(self.relaxation)
        terms, mix = system.terms, (1.0, alpha, 1.0, -alpha, -1.0, 2.0)
        quadratic = self._quadratic(system)
        t, resumed = self._prepare(system, x, memory, quadratic)
        step, s, rho = LinearStep(system, memory["x"], quadratic), memory["s"], memory["penalties"]
        proxes = {i: fused_prox(terms[i].f, t[i]) for i in step.split}
        for iteration in itertools.count():
            for i, prox in proxes.items():
                if iteration and i not in step.diagonals:
                    t[i] = terms[i].A.apply_into(memory["x"], t[i])
                s[i], t[i] = prox(s[i], t[i], terms[i].weight / rho[i], mix)

            wanted = rho
            if self.penalty is not None:
                wanted = list(per_axis(self.penalty, len(terms), "penalty"))
            elif (iteration or resumed) and memory["adaptation"].tick():
                wanted = self._adapted(memory, terms, t)
            if wanted != rho or not iteration:
                for i in step.split:
                    s[i], t[i] = self._rescaled(s[i], t[i], rho[i] / wanted[i])
                rho[:] = wanted
                step.set_penalties(rho)

            memory["x"] = step(t)
            problem.lend(terms, _idle(t, step.diagonals))
            yield memory["x"]

    def _quadratic(self, system: Diagonalized) -> dict[int, float]:
        """The curvature of each term that the linear step minimizes exactly, with no split."""
        found = {}
        for i, (term, spectrum) in enumerate(zip(system.terms, system.spectra, strict=True)):
            weights = term.f.quadratic_weights()
            if self.penalty is None and spectrum.fit == Fit.EXACT and weights is not None:
                # Autograd can follow a weight only through a split.
                factors = as_array(term.weight), as_array(weights)
                if all(not is_tracked(c) and c.ndim == 0 and scalar(c) > 0 for c in factors):
                    found[i] = scalar(factors[0]) * scalar(factors[1])
        return found

    def _prepare(
        self, system: Diagonalized, x: Array, memory: dict[str, Any], quadratic: dict[int, float]
    ) -> tuple[list[Array], bool]:
        """Fill ``memory`` or fit it to this problem; give each ``A @ x``, and if it resumes."""
        terms, alpha = system.terms, self.relaxation
        layout = (alpha, is_complex(x), x.shape, *quadratic, *(term.A.out_shape for term in terms))
        weights = [scalar(term.weight) for term in terms]
        resumed = memory.get("layout") == layout
        t = [term.A.apply_into(memory["x"] if resumed else x, None) for term in terms]
        if resumed:  # A multiplier grows with its term's weight, so with the penalty u stays as is.
            ratios = [new / old for new, old in zip(weights, memory["weights"], strict=True)]
            rho = [a * b for a, b in zip(memory["penalties"], ratios, strict=True)]
            if not memory["same_objective"]:
                memory["adaptation"] = memory["adaptation"].restarted(ratios)
        else:
            gains = [float(np.max(spectrum.values)) for spectrum in system.spectra]
            fixed = self.penalty and per_axis(self.penalty, len(terms), "penalty")
            rho = list(fixed or penalties.first_guess(terms, t, gains, x))
            s = [None if i in quadratic else (1 - alpha) * z for i, z in enumerate(t)]
            memory.update(layout=layout, x=x, s=s, adaptation=penalties.Adaptation(list(rho)))
        rho = [quadratic.get(i, penalty) for i, penalty in enumerate(rho)]
        memory.update(penalties=rho, weights=weights, settled=True)
        return [None if i in quadratic else z for i, z in enumerate(t)], resumed

    def _adapted(
        self, memory: dict[str, Any], terms: Sequence[Summand], targets: Sequence[Array]
    ) -> list[float]:
        samples: list[list[Array]] = [[] for _ in terms]
        for i, (s, t) in enumerate(zip(memory["s"], targets, strict=True)):
            if s is not None:
                s, t = penalties.sample(s), penalties.sample(t)
                z = (s + t) / (2 - self.relaxation)
                samples[i] = [z, memory["penalties"][i] * (z - t)]
        wanted: list[float] = memory["adaptation"].update(terms, memory["penalties"], samples)
        memory["settled"] = memory["adaptation"].settled
        return wanted

    def _rescaled(self, s: Array, t: Array, ratio: float) -> tuple[Array, Array]:
        """``s`` and ``t`` for a penalty ``ratio`` times smaller, with the same z and multiplier."""
        if ratio == 1:
            return s, t
        span = 2 - self.relaxation
        z = update(s, 1 / span, t, 1 / span)
        t = update(t, ratio, z, 1 - ratio)
        return update(z, span, t, -1.0), t


def _idle(t: Sequence[Array], in_use: Collection[int]) -> list[Array | None]:
    """For each term an array to overwrite: its own, or if that is in use, another of its kind."""
    free = {(a.shape, a.dtype): a for i, a in enumerate(t) if a is not None and i not in in_use}
    return [free.get((a.shape, a.dtype)) if i in in_use else a for i, a in enumerate(t)]
