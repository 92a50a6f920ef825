r"""
2. Functionals and solvers
==========================

Build one objective from functionals, and watch several algorithms find its minimum.

A *functional* maps an image to one number, a cost. An *objective* is a sum of such costs:

.. math:: F(x) = \underbrace{f(K x)}_{\text{data term}}
          + \lambda \underbrace{g(D x)}_{\text{prior}}
          + \underbrace{\iota_C(x)}_{\text{constraint}}

The data term is small if :math:`x` explains the measurements. The prior is small if :math:`x` is a
plausible image. The *indicator* :math:`\iota_C` is 0 on the set :math:`C` of allowed images, and
infinite outside. The objective says what you want. A *solver* is just a way to get there.
"""

# %%
# Values and gradients
# --------------------
# Call a functional to get its value. :class:`~opalg.SquaredL2` is :math:`\frac12 \sum_i x_i^2`. It
# is smooth, so it has a gradient. :class:`~opalg.L1Norm` is :math:`\sum_i |x_i|`. It has a corner
# at zero, and so no gradient.

import matplotlib.pyplot as plt
import numpy as np
import pywt.data

from opalg import (
    ADMM,
    FISTA,
    Box,
    Convolution,
    Gradient,
    Indicator,
    IterativeProx,
    L1Norm,
    MixedNorm,
    PrimalDual,
    SquaredL2,
    explain,
    metrics,
    psf,
    solve,
)

v = np.array([3, -4, 0.5], dtype=np.float32)
print("SquaredL2:", SquaredL2()(v), "with the gradient", SquaredL2().grad(v))
print("L1Norm:", L1Norm()(v), "and has_grad is", L1Norm().has_grad)

# %%
# The proximal map
# ----------------
# Without a gradient, we need another way to go downhill. The *proximal map*, or *prox*, moves from
# :math:`v` to a point that costs less but is still near. The step :math:`t` says how far to go:
#
# .. math:: \operatorname{prox}_{t f}(v) = \arg\min_z \; t f(z) + \tfrac12 \|z - v\|^2
#
# That is itself a minimization. But for many functionals it has a simple answer.

v = np.linspace(-3, 3, 301, dtype=np.float32)
examples = {
    "SquaredL2 scales": SquaredL2(),
    "L1Norm thresholds": L1Norm(),
    "Indicator(Box(0, 1)) clips": Indicator(Box(0, 1)),
}

_, axes = plt.subplots(1, 3, figsize=(8, 2.8), sharey=True, layout="constrained")
for ax, (title, f) in zip(axes, examples.items(), strict=True):
    ax.plot(v, v, ":", color="gray")
    ax.plot(v, f.prox(v, 1.0))
    ax.set(title=title, xlabel="v")
axes[0].set_ylabel("f.prox(v, 1)")

# %%
# The middle plot is the one to remember. The prox of the :math:`\ell_1` norm sets small values to
# exactly zero, and moves large ones by only :math:`t`. So this norm favors *sparse* arrays, in
# which most entries are zero.
#
# An objective
# ------------
# The gradient of a photograph is nearly sparse: it is large only at edges. So we penalize the sum
# of its lengths over all pixels :math:`i`. This is the *total variation* (TV).
#
# .. math:: F(x) = \tfrac12 \|K x - y\|^2 + \lambda \sum_i \|(D x)_i\|_2 + \iota_{[0, 1]}(x)
#
# :class:`~opalg.MixedNorm` is that sum of lengths. Note that ``f @ A`` is the functional
# :math:`x \mapsto f(A x)`. We simulate data, write the three terms, and call :func:`~opalg.solve`.

scene = pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3), dtype=np.float32) / 255
scene = scene[16:144, 56:184]
K = Convolution(scene.shape, psf.gaussian((11, 11), 1.5), boundary="reflect")
D = Gradient(scene.shape)
y = K @ scene + 0.02 * np.random.default_rng(0).standard_normal(scene.shape, dtype=np.float32)

data_term = SquaredL2(y) @ K
prior = 0.002 * MixedNorm() @ D
constraint = Indicator(Box(0, 1))
objective = data_term + prior + constraint

solution = solve(objective)
print(f"Converged: {solution.converged}, after {solution.iterations} iterations")
print(f"F(scene) = {objective(scene):.3f} and F(solution) = {objective(solution.x):.3f}")

images = {
    "Scene": scene,
    f"Data, {metrics.psnr(scene, y):.1f} dB": y,
    f"Solution, {metrics.psnr(scene, solution.x):.1f} dB": solution.x,
}
_, axes = plt.subplots(1, 3, figsize=(8, 3), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()

# %%
# The solution costs less than the true scene does. A solver finds the minimum of your objective,
# not the truth. If a converged result looks wrong, change the objective.
#
# How solvers work
# ----------------
# The whole objective has neither a gradient nor a simple prox. But each piece has one or the other.
# So solvers *split* the objective, and treat its pieces in turn.
#
# :class:`~opalg.FISTA` takes a gradient step on the smooth part :math:`f`, and then the prox of the
# rest, :math:`g`. It adds momentum to this basic step:
#
# .. math:: x \leftarrow \operatorname{prox}_{t g}\big(x - t \nabla f(x)\big)
#
# :class:`~opalg.ADMM` gives each term :math:`f_i(A_i x)` a variable :math:`z_i` of its own, which
# should equal :math:`A_i x`. It updates each :math:`z_i` by the prox of :math:`f_i`. Then it solves
# a linear system for the :math:`x` that agrees best with all of them.
#
# :class:`~opalg.PrimalDual` needs no linear system. It only applies each :math:`A_i`, its adjoint,
# and a prox or a gradient. That suits operators that have no special structure.
#
# :func:`~opalg.explain` tells which one ``solve`` picked, and why.

print(explain(objective))

# %%
# A solver that does not apply says what it lacks. ``MixedNorm()`` has a prox, but
# ``MixedNorm() @ D`` has no simple one, since the differences tie all pixels together.

try:
    solve(objective, FISTA())
except ValueError as error:
    print(error)

# %%
# :class:`~opalg.IterativeProx` computes the missing prox by a few inner iterations. The objective
# keeps its value. It is only grouped in another way.

grouped = data_term + IterativeProx(prior + constraint)

# %%
# Convergence
# -----------
# Our objective is *convex*, so every local minimum is a global one. All three solvers should reach
# the same value :math:`F^\star`. We take it from a long run, and plot the relative gap
# :math:`(F(x) - F^\star) / F^\star`. A callback records the value after each iteration, and
# ``tol=0`` turns off the stopping rule.


def values_along(objective, solver):
    values = []

    def record(state):
        values.append(objective(state.x))

    solve(objective, solver, max_iter=150, tol=0, callback=record)
    return np.array(values)


minimum = objective(solve(objective, resume=solution, max_iter=1000, tol=0).x)
runs = {
    "ADMM": values_along(objective, ADMM()),
    "PrimalDual": values_along(objective, PrimalDual()),
    "FISTA": values_along(grouped, FISTA()),
    "ADMM, penalty=10": values_along(objective, ADMM(penalty=10)),
}

_, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for name, values in runs.items():
    ax.semilogy(np.arange(1, len(values) + 1), values / minimum - 1, label=name)
ax.axhline(1e-3, color="gray", linestyle=":", label="Good enough")
ax.set(xlabel="Iteration", ylabel="Relative gap to the minimum")
ax.legend()
plt.show()

# %%
# With their default settings, all three head for the same minimum. Iterations are not seconds,
# though: each one of FISTA holds five inner ones here.
#
# The last curve shows ADMM with a badly chosen *penalty*, which is its inverse step size. It still
# converges, but slowly. Left alone, the solvers choose such settings themselves. By default they
# stop once they estimate that they are safely below the dotted line.
#
# Something to try
# ----------------
# - Show the result of ``solve(objective, max_iter=5)``. After how many iterations can you no longer
#   see a change?
# - Replace ``MixedNorm()`` by ``10 * SquaredL2()``, and look at the edges. Then drop the constraint
#   too. Which solver does ``explain`` name now?
# - Set one pixel of ``y`` in a hundred to 1, as dust would. Then try the data term
#   ``0.02 * L1Norm().shift(y) @ K``. Why does it mind those pixels less?
# - Write the basic step above as a loop, with ``data_term.grad``, ``constraint.prox`` and the step
#   ``1 / data_term.lipschitz``. It has no prior. What happens to the PSNR as it runs?
