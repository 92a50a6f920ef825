"""The primal-dual method of Chambolle and Pock, with Condat's and Vũ's gradient term."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from opalg._arrays import Array, choice, copy, per_axis, positive
from opalg._blas import update
from opalg.solvers import penalties
from opalg.solvers.base import Solver
from opalg.solvers.descent import fused_prox, lacking_both
from opalg.solvers.problem import Problem
from opalg.solvers.saddle import Saddle


@dataclass(frozen=True)
class PrimalDual(Solver):
    r"""Chambolle and Pock's method for :math:`g(x) + h(x) + \sum_i f_i(A_i x)`.

    .. math::

        \hat x &= \operatorname{prox}_{\tau g}(x - \tau \nabla h(x) - \tau \sum_i A_i^H y_i) \\
        \hat y_i &= \operatorname{prox}_{\sigma_i f_i^*}(y_i + \sigma_i A_i (2 \hat x - x)) \\
        (x, y) &\leftarrow (x, y) + \alpha\, (\hat x - x, \hat y - y)

    It inverts nothing and needs less memory than :class:`ADMM`, but usually more iterations.
    Each term needs a prox or a gradient. See Chambolle and Pock, "A first-order primal-dual
    algorithm for convex problems with applications to imaging", and Condat, "A primal-dual
    splitting method for convex optimization involving Lipschitzian, proximable and linear
    composite terms".

    Parameters
    ----------
    primal_step : float, optional
        :math:`\tau`. By default the largest with which convergence holds.
    dual_step : float or sequence of float, optional
        :math:`\sigma_i`, for all dual terms or for each that :func:`explain` lists. By default
        each has its own, adapted as the run goes. If both steps are given, they are used unchecked.
    relaxation : float, optional
        :math:`\alpha`. By default 1.8, or 1.45 beside a gradient, or 1 if ``primal_step`` is given.
    smooth : {"auto", "gradient", "prox"}
        How to take a composed term that has a Lipschitz gradient. ``"auto"`` takes its gradient,
        unless that would shorten the step much and it has a prox too.

    Examples
    --------
    >>> y = np.array([0.0, 0.2, 4.0, 4.2])
    >>> solve(SquaredL2(y) + L1Norm() @ Gradient(4), PrimalDual(), tol=1e-8).x.round(3)
    array([0.6, 0.6, 3.6, 3.6])
    """

    primal_step: float | None = None
    dual_step: float | Sequence[float] | None = None
    relaxation: float | None = None
    smooth: str = "auto"

    def __post_init__(self) -> None:
        if self.primal_step is not None:
            object.__setattr__(self, "primal_step", positive(self.primal_step, "primal_step"))
        object.__setattr__(self, "dual_step", penalties.as_setting(self.dual_step, "dual_step"))
        if self.relaxation is not None and not 0 < self.relaxation < 2:
            raise ValueError(f"relaxation must lie between 0 and 2, got {self.relaxation}")
        choice(self.smooth, ("auto", "gradient", "prox"), "smooth")

    def obstacle(self, problem: Problem) -> str | None:
        return lacking_both(problem)

    def describe(self, problem: Problem) -> list[str]:
        return Saddle(problem, problem.cast(self.start(problem)), self.smooth).describe()

    def iterate(self, problem: Problem, x: Array, memory: dict[str, Any]) -> Iterator[Array]:
        # So that one fused pass updates a term, its multiplier is kept as y / σ = s + A(carry),
        # with carry = x + (α - 2) x̂. Only the sum of the A.H y is kept whole, as `pull`.
        saddle = self._prepare(problem, x, memory)
        terms, sigma, s = saddle.dual, memory["steps"], memory["u"]
        tau, alpha = self._primal_step(saddle, sigma), self._relaxation(saddle)
        x, x_hat, pull = memory["x"], memory["x_hat"], memory["pull"]
        proxes = [fused_prox(term.f, array) for term, array in zip(terms, s, strict=True)]
        primal_prox = saddle.g and saddle.g.fused_prox(x)
        while True:
            ahead = update(None, 0.0, x_hat, alpha - 2)
            x_hat = saddle.add_gradient(x, update(update(x_hat, 0.0, x), 1.0, pull, -tau), -tau)
            if primal_prox:
                x_hat = primal_prox(x_hat, copy(x), tau, (1.0, 0.0, 0.0, 1.0, 0.0, 0.0))[0]
            ahead = update(ahead, 1.0, x_hat, 2.0)  # The carry plus 2 x̂ - x.
            x = update(x, 1 - alpha, x_hat, alpha)

            adapting, samples = self.dual_step is None and memory["adaptation"].tick(), []
            for i, term in enumerate(terms):
                mix = (1.0, 1.0, 1.0, -alpha, 1.0, -1.0)  # By Moreau's identity q becomes ŷ / σ.
                q = term.A.apply_into(ahead, None)
                s[i], q = proxes[i](s[i], q, term.weight / sigma[i], mix)
                pull = term.adjoint(q, pull, alpha * sigma[i], 1.0 if i else 1 - alpha)
                if adapting:
                    samples.append(penalties.sample(q))
                del q  # Its memory serves the next term, and the loop's look at the objective.
            del ahead

            memory.update(x=x, x_hat=x_hat, pull=pull)
            if adapting:
                self._set_steps(memory, saddle, saddle.adapted_steps(memory, x_hat, samples))
                tau = self._primal_step(saddle, sigma)
            yield x_hat

    def _prepare(self, problem: Problem, x: Array, memory: dict[str, Any]) -> Saddle:
        """Fill ``memory`` for a fresh run, or fit it to a changed problem."""
        same = memory.get("same_objective") and memory.get("settings") == repr(self)
        saddle = Saddle(problem, x, self.smooth, memory["roles"] if same else None)
        if same:
            return saddle
        if saddle.multipliers(problem, memory):
            carry = _carry(memory)
            for i, term in enumerate(saddle.dual):
                memory["u"][i] = term.A.apply_into(carry, memory["u"][i], keep=1.0)
        pull, steps = problem.zeros(), list(memory["steps"])
        for term, u, step in zip(saddle.dual, memory["u"], steps, strict=True):
            pull = term.adjoint(u, pull, step)
        alpha = self._relaxation(saddle)  # The x̂ below makes the carry zero.
        memory.update(settings=repr(self), alpha=alpha, x=x, x_hat=x / (2 - alpha), pull=pull)
        if self.dual_step is not None:
            steps = list(per_axis(self.dual_step, len(steps), "dual_step"))
        self._set_steps(memory, saddle, steps)
        return saddle

    def _relaxation(self, saddle: Saddle) -> float:
        default = 1.0 if self.primal_step else 1.45 if saddle.lipschitz else 1.8
        return float(self.relaxation or default)

    def _reserve(self, saddle: Saddle) -> float:
        """The part of 1 / τ that the gradient needs: convergence asks α < 2 - L / (2 reserve)."""
        return saddle.lipschitz * 0.55 / (2 - max(self._relaxation(saddle), 1.0))

    def _primal_step(self, saddle: Saddle, sigma: Sequence[float]) -> float:
        return self.primal_step or 1 / (saddle.coupling(sigma) + self._reserve(saddle))

    def _set_steps(self, memory: dict[str, Any], saddle: Saddle, steps: Sequence[float]) -> None:
        """Change the dual steps and keep the multipliers."""
        if self.primal_step is not None and self.dual_step is None and steps:
            room = 1 / self.primal_step - self._reserve(saddle)
            if room <= 0:
                raise ValueError(
                    f"the smooth terms need a primal_step below {1 / self._reserve(saddle):g}"
                )
            steps = [step * room / saddle.coupling(steps) for step in steps]
        carry = _carry(memory)
        for i, (term, step) in enumerate(zip(saddle.dual, steps, strict=True)):
            ratio, memory["steps"][i] = memory["steps"][i] / step, step
            memory["u"][i] = term.A.apply_into(carry, memory["u"][i], ratio - 1, ratio)


def _carry(memory: dict[str, Any]) -> Array:
    """The point whose image under each operator is missing from its stored multiplier."""
    return memory["x"] + (memory["alpha"] - 2) * memory["x_hat"]
