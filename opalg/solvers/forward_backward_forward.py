"""The primal-dual forward-backward-forward method."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from opalg._arrays import Array, choice, copy, positive
from opalg._blas import update
from opalg.solvers.base import Solver
from opalg.solvers.descent import fused_prox, lacking_both
from opalg.solvers.problem import Problem
from opalg.solvers.saddle import Saddle

# The share of the largest admissible step. At the limit itself, rotations are no longer damped.
_SAFETY = 0.95


@dataclass(frozen=True)
class ForwardBackwardForward(Solver):
    r"""Tseng's splitting for :math:`g(x) + h(x) + \sum_i f_i(A_i x)`.

    With :math:`F(x, y) = \nabla h(x) + \sum_i A_i^H y_i`,

    .. math::

        \hat x &= \operatorname{prox}_{\tau g}(x - \tau F(x, y)) \\
        \hat y_i &= \operatorname{prox}_{\sigma_i f_i^*}(y_i + \sigma_i A_i x) \\
        y_i^+ &= \hat y_i + \sigma_i A_i (\hat x - x) \\
        x^+ &= \hat x - \tau (F(\hat x, \hat y) - F(x, y))

    This is Algorithm 1 of Chouzenoux, Jezierska, Pesquet and Talbot, "A convex approach for image
    restoration with exact Poisson-Gaussian likelihood". Their one step comes from the likelihood's
    Lipschitz constant, which on real data is too large to move by. So by default such a term acts
    by its prox, and each term has its own adaptive step. An iteration costs about two of
    :class:`PrimalDual`.

    Parameters
    ----------
    step : float, optional
        One fixed :math:`\gamma = \tau = \sigma_i`, as in the paper. It is used unchecked.
    smooth : {"auto", "gradient", "prox"}
        As for :class:`PrimalDual`.

    Examples
    --------
    >>> y = np.array([0.0, 0.2, 4.0, 4.2])
    >>> solve(SquaredL2(y) + L1Norm() @ Gradient(4), ForwardBackwardForward(), tol=1e-8).x.round(3)
    array([0.6, 0.6, 3.6, 3.6])
    """

    step: float | None = None
    smooth: str = "auto"

    def __post_init__(self) -> None:
        if self.step is not None:
            object.__setattr__(self, "step", positive(self.step, "step"))
        choice(self.smooth, ("auto", "gradient", "prox"), "smooth")

    def obstacle(self, problem: Problem) -> str | None:
        return lacking_both(problem)

    def describe(self, problem: Problem) -> list[str]:
        return Saddle(problem, problem.cast(self.start(problem)), self.smooth).describe()

    def iterate(self, problem: Problem, x: Array, memory: dict[str, Any]) -> Iterator[Array]:
        same = memory.get("same_objective") and memory.get("settings") == repr(self)
        saddle = Saddle(problem, x, self.smooth, memory["roles"] if same else None)
        if not same:
            saddle.multipliers(problem, memory)
            memory.update(x=x, settings=repr(self))
        terms, x, u, sigma = saddle.dual, memory["x"], memory["u"], memory["steps"]
        if self.step:
            _set_steps(memory, [self.step] * len(terms))
        tau = self.step or _primal_step(saddle, sigma)
        x_hat, move, force, q = copy(x), copy(x), copy(x), [copy(array) for array in u]
        proxes = [fused_prox(term.f, array) for term, array in zip(terms, u, strict=True)]
        primal_prox = saddle.g and saddle.g.fused_prox(x)

        def add_force(point: Array, out: Array, sign: float) -> Array:
            for term, array, step in zip(terms, u, sigma, strict=True):
                out = term.adjoint(array, out, sign * step)
            return saddle.add_gradient(point, out, sign)

        while True:
            force = add_force(x, update(force, 0.0, x, 0.0), 1.0)
            x_hat = update(update(x_hat, 0.0, x), 1.0, force, -tau)
            if primal_prox:
                x_hat, move = primal_prox(x_hat, move, tau, (1.0, 0.0, 0.0, 1.0, 0.0, 0.0))
            for i, term in enumerate(terms):
                mix = (1.0, 1.0, 1.0, -1.0, 1.0, -1.0)  # By Moreau's identity both become ŷ / σ.
                u[i], q[i] = proxes[i](
                    u[i], term.A.apply_into(x, q[i]), term.weight / sigma[i], mix
                )

            force = add_force(x_hat, force, -1.0)
            move = update(update(move, 0.0, x_hat), 1.0, x, -1.0)
            for i, term in enumerate(terms):
                u[i] = term.A.apply_into(move, u[i], keep=1.0)
            memory["x"] = x = update(update(x, 0.0, x_hat), 1.0, force, tau)

            if self.step is None and memory["adaptation"].tick():
                _set_steps(memory, saddle.adapted_steps(memory, x_hat, q))
                tau = _primal_step(saddle, sigma)
            yield x_hat


def _primal_step(saddle: Saddle, sigma: Sequence[float]) -> float:
    """The τ at which τ L + √(τ ‖Σ σ AᴴA‖) stays just below the limit of 1."""
    coupling = saddle.coupling(sigma)
    root = math.sqrt(coupling) + math.sqrt(coupling + 4 * _SAFETY * saddle.lipschitz)
    return (2 * _SAFETY / root) ** 2


def _set_steps(memory: dict[str, Any], steps: Sequence[float]) -> None:
    """Change the dual steps and keep the multipliers."""
    for i, step in enumerate(steps):
        memory["u"][i] = memory["u"][i] * (memory["steps"][i] / step)
        memory["steps"][i] = step
