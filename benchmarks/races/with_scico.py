"""SCICO's entries.

They call ``step`` and not ``solve``, which would compute statistics at each iteration. Every
operator and prox is compiled. Those objects hold the compiled code, so they are built only once
and their construction is not timed.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scico import functional, linop, loss
from scico.optimize import PDHG
from scico.optimize.admm import ADMM, CircularConvolveSolver

from benchmarks.races.problems import Task

compilations = []  # It grows whenever JAX traces or compiles, which no timed run may do.
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: compilations.append(event) if "/compile/" in event else None
)


class Compiled(functional.Functional):
    """A functional of which only the prox is used, as one compiled call."""

    has_eval, has_prox = False, True

    def __init__(self, prox: Callable, *arrays: jax.Array) -> None:
        def conj_prox(v, step, *arrays):
            return v - step * prox(v / step, 1 / step, *arrays)

        self._prox, self._conj_prox, self._arrays = jax.jit(prox), jax.jit(conj_prox), arrays

    def prox(self, v, lam=1.0, **_):
        return self._prox(v, lam, *self._arrays)

    def conj_prox(self, v, lam=1.0, **_):
        return self._conj_prox(v, lam, *self._arrays)


def _poisson_prox(v, step, y):
    half = (v - step) / 2
    return half + jnp.sqrt(half * half + step * y)


def _masked_prox(v, step, y, mask):
    return v + mask * (step / (1 + step)) * (y - v)


@functools.cache
def _terms(task: Task) -> tuple:
    """The term that the linear step takes, the split ones, their operators, and the start."""
    y, shape = jnp.asarray(task.y), task.y.shape
    D, identity = linop.FiniteDifference(shape, circular=True), linop.Identity(shape)

    def shrink(v, step):
        length = jnp.sqrt(sum(component**2 for component in v))
        return v * (1 - step * task.weight / jnp.maximum(length, step * task.weight))

    tv = Compiled(shrink)
    if task.mask is not None:
        fit = Compiled(_masked_prox, y, jnp.asarray(task.mask, np.float32))
        return None, [fit, tv], [identity, D], jnp.where(task.mask, y, y[task.mask].mean())
    center = [n // 2 for n in task.psf.shape]
    K = linop.CircularConvolve(jnp.asarray(task.psf), shape, h_center=center)
    if not task.poisson:
        return loss.SquaredL2Loss(y, K), [tv], [D], K.adj(y)
    positive = Compiled(functional.NonNegativeIndicator().prox)
    return None, [Compiled(_poisson_prox, y), tv, positive], [K, D, identity], K.adj(y)


def _admm(task: Task, alpha: float, **penalties: float) -> ADMM:
    f, g, C, x0 = _terms(task)
    return ADMM(f, g, C, list(penalties.values()), alpha, x0, CircularConvolveSolver(x0.ndim))


def _run(solver, iterations: int, watch) -> np.ndarray:
    for _ in range(iterations):
        solver.step()
        if watch and watch(solver.x):
            break
    return np.asarray(solver.x)


def admm(task: Task, iterations: int, watch=None, **settings: float) -> np.ndarray:
    """ADMM with its exact linear step; the penalties come in the order of the terms."""
    return _run(_admm(task, **settings), iterations, watch)


def pdhg(task: Task, iterations: int, watch=None, *, tau: float, product: float) -> np.ndarray:
    """The primal-dual method with τσ‖D‖² = ``product``. For inpainting it needs no FFT."""
    _, (fit, tv), (_, D), x0 = _terms(task)
    solver = PDHG(fit, tv, _with_stored_transpose(D), tau, product / (4 * x0.ndim * tau), x0=x0)
    return _run(solver, iterations, watch)


@functools.cache
def _with_stored_transpose(D: linop.LinearOperator) -> linop.LinearOperator:
    """PDHG builds ``D.conj().T`` anew at each step, which a real operator does not need."""
    stored = copy.copy(D)
    stored.conj = lambda: D
    return stored


@functools.cache
def _compiled_step(task: Task, **settings: float) -> tuple[Callable, tuple]:
    solver = _admm(task, **settings)

    def step(x, z, u):
        solver.x, solver.z_list, solver.u_list = x, list(z), list(u)
        solver.step()
        return solver.x, solver.z_list, solver.u_list

    return jax.jit(step), (solver.x, solver.z_list, solver.u_list)


def traced_admm(task: Task, iterations: int, watch=None, **settings: float) -> np.ndarray:
    """The same ADMM with its whole step under ``jax.jit``, which SCICO itself does not offer."""
    step, state = _compiled_step(task, **settings)
    for _ in range(iterations):
        state = step(*state)
        if watch and watch(state[0]):
            break
    return np.asarray(state[0])
