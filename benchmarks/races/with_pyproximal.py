"""PyProximal's entry: its primal-dual method, since its ADMM has no exact linear step.

PyLops has no periodic blur or gradient, so they are written here, with real FFTs on all cores.
"""

from __future__ import annotations

import numpy as np
import pylops
import pyproximal
import scipy.special
from pyproximal.optimization.cls_primaldual import PrimalDual

from benchmarks.races.problems import Task, filtered, transfer_function


class Analysis(pylops.LinearOperator):
    """The periodic gradient, followed by a scaled blur if there is a transfer function."""

    def __init__(self, grid: tuple[int, ...], transfer: np.ndarray | None = None) -> None:
        self.grid, self.transfer = grid, transfer
        self.conjugate = None if transfer is None else transfer.conj()
        self.parts, size = len(grid) + (transfer is not None), int(np.prod(grid))
        super().__init__(dtype=np.float32, shape=(self.parts * size, size))

    def _matvec(self, x):
        x, out = x.reshape(self.grid), np.empty((self.parts, *self.grid), np.float32)
        for axis in range(x.ndim):
            source, target = x.swapaxes(0, axis), out[axis].swapaxes(0, axis)
            np.subtract(source[1:], source[:-1], out=target[:-1])
            np.subtract(source[0], source[-1], out=target[-1])
        if self.transfer is not None:
            out[-1] = filtered(x, self.transfer)
        return out.ravel()

    def _rmatvec(self, y):
        y = y.reshape(self.parts, *self.grid)
        out = np.zeros_like(y[0]) if self.transfer is None else filtered(y[-1], self.conjugate)
        for axis in range(out.ndim):
            out -= y[axis]
            source, target = y[axis].swapaxes(0, axis), out.swapaxes(0, axis)
            target[1:] += source[:-1]
            target[0] += source[-1]
        return out.ravel()


class Dualized(pyproximal.ProxOperator):
    """The terms on what :class:`Analysis` gives. The prox overwrites the solver's temporary."""

    def __init__(self, task: Task, scale: float = 1.0) -> None:
        super().__init__()
        self.task, self.scale, self.y = task, scale, task.y.ravel()

    def __call__(self, v):
        v = v.reshape(-1, self.y.size)
        value = self.task.weight * self._length(v).sum()
        if self.task.poisson:
            value += scipy.special.kl_div(self.y, v[-1] / self.scale).sum()
        return value

    def _length(self, v):
        gradient = v[: self.task.y.ndim]
        return np.sqrt(np.einsum("ij,ij->j", gradient, gradient))

    def proxdual(self, v, step):
        v, weight = v.reshape(-1, self.y.size), self.task.weight
        v[: self.task.y.ndim] *= weight / np.maximum(self._length(v), weight)
        if self.task.poisson:
            half = 0.5 * (v[-1] - 1 / self.scale)
            v[-1] = 1 / self.scale + half - np.sqrt(half * half + step * self.y)
        return v.ravel()


class Quadratic(pyproximal.ProxOperator):
    """Half the squared error after the blur or the mask, with its exact prox for one step size."""

    def __init__(self, task: Task, transfer: np.ndarray | None, step: float) -> None:
        super().__init__()
        self.task, self.transfer = task, transfer
        if transfer is None:
            self.gain = 1 / (1 + np.float32(step) * task.mask)
            self.offset = step * task.y
        else:
            self.gain = 1 / (1 + step * abs(transfer) ** 2)
            self.offset = step * filtered(task.y, transfer.conj())

    def __call__(self, x):
        x = x.reshape(self.task.y.shape)
        seen = x * self.task.mask if self.transfer is None else filtered(x, self.transfer)
        return 0.5 * np.sum((seen - self.task.y) ** 2)

    def prox(self, x, step):
        x = x.reshape(self.task.y.shape) + self.offset
        return (x * self.gain if self.transfer is None else filtered(x, self.gain)).ravel()


def _squared_norm(grid: tuple[int, ...], transfer: np.ndarray) -> float:
    frequencies = np.ix_(*map(np.fft.fftfreq, grid[:-1]), np.fft.rfftfreq(grid[-1]))
    return float(np.max(sum(4 * np.sin(np.pi * f) ** 2 for f in frequencies) + abs(transfer) ** 2))


def primal_dual(
    task: Task, iterations: int, watch=None, *, tau: float, product: float, scale: float = 1.0
) -> np.ndarray:
    """The steps have τμ‖A‖² = ``product``; ``scale`` weighs the blur against the gradient in A."""
    y = task.y
    if task.mask is None:
        transfer = transfer_function(task.psf, y.shape)
        x0 = filtered(y, transfer.conj())
    else:
        transfer, x0 = None, np.where(task.mask, y, y[task.mask].mean())
    if task.poisson:
        f, A = pyproximal.Box(lower=0.0), Analysis(y.shape, scale * transfer)
        squared_norm = _squared_norm(y.shape, A.transfer)
    else:
        f, A, squared_norm = Quadratic(task, transfer, tau), Analysis(y.shape), 4 * y.ndim
    solver, mu = PrimalDual(), product / (tau * squared_norm)
    state = solver.setup(f, Dualized(task, scale), A, x0.ravel(), tau, mu, niter=iterations)
    for _ in range(iterations):
        state = solver.step(*state)
        if watch and watch(state[0]):
            break
    return state[0]
