r"""
8. A problem of your own
========================

Write a tomography operator, test its adjoint, reconstruct emission data, and add a functional of
your own.

Every inverse problem is posed by answering three questions.

1. What would the instrument measure if there were no noise? That is the operator :math:`A`.
2. How does the noise behave? That is the data term :math:`f`.
3. What do you know about the answer? That is the prior :math:`R`, and the constraints.

Then :func:`~opalg.solve` minimizes :math:`f(Ax) + \lambda R(x)`. We go through these steps for an
instrument that opalg knows nothing about.
"""

# %%
# The operator
# ------------
# In emission tomography a patient is given a radioactive tracer. Detectors count the photons that
# leave the body along parallel lines, from many angles :math:`\theta`. Each count measures the sum
# of the activity :math:`x` along one line:
#
# .. math:: (Ax)(\theta, s) = \iint x(u, v)\, \delta(u \cos\theta + v \sin\theta - s)\, du\, dv.
#
# This is the Radon transform. On a grid, the pixel at :math:`(u, v)` lands on the detector at
# :math:`s = u \cos\theta + v \sin\theta`. That is between two bins, so it shares its value between
# them, and the nearer bin gets more.
#
# Solvers also need the adjoint. Do not derive it from the integral: transpose what the code does.
# Where the forward map *adds* a share of a pixel to a bin, the adjoint *reads* that bin, with the
# same share. A subclass of :class:`~opalg.LinearOperator` states its two shapes and these two maps.

import matplotlib.pyplot as plt
import numpy as np

from opalg import (
    Functional,
    Gradient,
    Indicator,
    LinearOperator,
    NonNegative,
    PoissonKL,
    RichardsonLucy,
    dottest,
    solve,
    total_variation,
)
from opalg.metrics import snr


class Radon(LinearOperator):
    """Sums of an n × n image along parallel lines, with one row of bins for each angle."""

    def __init__(self, n, angles):
        bins = int(np.sqrt(2) * n) + 3  # Enough for the image's diagonal.
        super().__init__((n, n), (len(angles), bins))
        v, u = np.indices((n, n)).reshape(2, -1) - (n - 1) / 2
        s = np.outer(np.cos(angles), u) + np.outer(np.sin(angles), v) + (bins - 1) / 2
        # For each angle and pixel: the flat index of the left bin, and the right bin's share.
        self.left = s.astype(int) + bins * np.arange(len(angles))[:, None]
        self.share = (s % 1).astype(np.float32)

    def _forward(self, x):
        to_right = self.share * x.ravel()
        y = np.zeros(self.out_shape, x.dtype).ravel()
        np.add.at(y, self.left.ravel(), (x.ravel() - to_right).ravel())
        np.add.at(y[1:], self.left.ravel(), to_right.ravel())
        return y.reshape(self.out_shape)

    def _adjoint(self, y):
        left, right = y.ravel()[self.left], y.ravel()[1:][self.left]
        return (left + self.share * (right - left)).sum(axis=0).reshape(self.in_shape)


n = 64
angles = np.linspace(0, np.pi, 40, endpoint=False)
A = Radon(n, angles)

# %%
# Test it
# -------
# A wrong adjoint raises no error by itself. The solver just heads for the wrong image, or diverges.
# So check the adjoint's definition on random arrays, with :func:`~opalg.dottest`:
#
# .. math:: \langle y, Ax \rangle = \langle A^H y, x \rangle \quad \text{for all } x, y.
#
# Here is our operator, and then one with a plausible mistake: its adjoint reads only one bin.


class CarelessRadon(Radon):
    def _adjoint(self, y):
        return y.ravel()[self.left].sum(axis=0).reshape(self.in_shape)


print(dottest(A))
try:
    dottest(CarelessRadon(n, angles))
except AssertionError as error:
    print(error)

# %%
# The dot test shows that the two maps belong together. It does not show that they describe your
# instrument. For that, try a case whose answer you know. Every projection must hold the image's
# whole activity, and a round disk must give its diameter along any line through its center.

v, u = (np.indices((n, n)) - (n - 1) / 2) / (n / 2)


def ellipse(u0, v0, width, height):
    return (np.hypot((u - u0) / width, (v - v0) / height) < 1).astype(np.float32)


disk = ellipse(0, 0, 0.5, 0.5)
projections = A @ disk
print("Activity is kept:", np.allclose(projections.sum(axis=1), disk.sum()))
print(f"Diameter: {n / 2}, mean central sum: {projections[:, A.out_shape[1] // 2].mean():.1f}")

# %%
# The data
# --------
# Our patient has a cold region, a warm organ that fades toward its rim, and two hot spots. The
# detectors count photons, so the noise is Poisson. The table of counts is called a *sinogram*,
# since each point of the image traces a sine curve in it.

organ = np.clip(1 - ((u - 0.3) / 0.42) ** 2 - ((v - 0.08) / 0.5) ** 2, 0, None)
truth = 2 * ellipse(0, 0, 0.9, 0.75) - 2 * ellipse(-0.45, -0.15, 0.18, 0.3)
truth += 4 * (ellipse(-0.35, 0.42, 0.09, 0.09) + ellipse(-0.08, -0.52, 0.07, 0.07))
truth += 4 * organ.astype(np.float32)
counts = np.random.default_rng(0).poisson(A @ truth).astype(np.float32)


def show(images, **style):
    _, axes = plt.subplots(1, len(images), figsize=(8, 3.3), layout="constrained")
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        ax.imshow(image, cmap="inferno", extent=(0, 1, 0, 1), **style)
        ax.set_title(title)
        ax.set_axis_off()


show({"Activity": truth, "Sinogram (angle down)": counts, "Back-projection": A.H @ counts})

# %%
# The adjoint smears each count back along its line. That gives a blur of the patient: the adjoint
# is not the inverse.
#
# Reconstruct
# -----------
# The new operator now works in every expression and solver. With the Poisson term alone,
# :class:`~opalg.RichardsonLucy` is the classical algorithm of emission tomography, where it is
# called ML-EM. Then we add a prior:
#
# .. math:: \min_{x \ge 0}\ \mathrm{KL}(y, Ax) + \lambda\,\mathrm{TV}(x).
#
# ADMM would solve a linear system with :math:`A^H A` at each step, and no FFT does that for our
# operator. So :func:`~opalg.solve` picks :class:`~opalg.PrimalDual`, which only applies :math:`A`
# and :math:`A^H`. It finds its step sizes by itself.

fit = PoissonKL(counts) @ A + Indicator(NonNegative())
objective = fit + 0.7 * total_variation((n, n))

results = {
    "ML-EM, 15 iterations": solve(fit, RichardsonLucy(), max_iter=15, tol=0).x,
    "ML-EM, 150 iterations": solve(fit, RichardsonLucy(), max_iter=150, tol=0).x,
    "TV": solve(objective).x,
}
show({f"{name}\n{snr(truth, x):.1f} dB": x for name, x in results.items()}, vmin=0, vmax=7)

# %%
# Without a prior, more iterations fit more noise. TV removes the noise and keeps the edges, but it
# cuts the smooth organ into terraces.
#
# A functional of your own
# ------------------------
# TV makes terraces because it charges as much for a gentle slope as for a step of the same height.
# The *Huber* function is quadratic up to a threshold :math:`\delta`, and grows like TV beyond it.
# So gentle slopes become cheap. For the gradient :math:`g` at one pixel,
#
# .. math:: \phi(g) = \begin{cases} \|g\|^2 / 2\delta & \text{if } \|g\| \le \delta, \\
#           \|g\| - \delta / 2 & \text{otherwise.} \end{cases}
#
# A subclass of :class:`~opalg.Functional` must be convex. It gives its value, and its gradient or
# its proximal map. We write both. The prox :math:`z` of :math:`g` with step :math:`t` solves
# :math:`z + t \nabla\phi(z) = g`, which gives
#
# .. math:: \nabla\phi(g) = \frac{g}{\max(\|g\|, \delta)}, \qquad
#           \operatorname{prox}_{t\phi}(g) = g - \frac{t\, g}{\max(\|g\|, \delta + t)}.


class Huber(Functional):
    """The Huber function of each pixel's vector, which lies along axis 0, summed over pixels."""

    def __init__(self, delta):
        self.delta = delta
        self.lipschitz = 1 / delta  # The largest curvature. Optional, but it helps the solvers.

    def _value(self, g):
        length = np.linalg.norm(g, axis=0)
        inner = np.minimum(length, self.delta)
        return np.sum(inner**2 / (2 * self.delta) + length - inner)

    def _grad(self, g):
        return g / np.maximum(np.linalg.norm(g, axis=0), self.delta)

    def _prox(self, g, step):
        return g - step * g / np.maximum(np.linalg.norm(g, axis=0), self.delta + step)


# %%
# Test this too. The gradient must agree with a finite difference of the value, and the prox must
# satisfy its equation.

huber = Huber(0.4)
g, direction = 0.5 * np.random.default_rng(1).standard_normal((2, 2, 4, 4), np.float32)
difference = (huber(g + 0.01 * direction) - huber(g - 0.01 * direction)) / 0.02
print(f"Slope: {difference:.3f} from the value, {np.vdot(huber.grad(g), direction):.3f} from grad")
z = huber.prox(g, 0.2)
print("The prox is right:", np.allclose(z + 0.2 * huber.grad(z), g, atol=1e-6))

# %%
# Now it can be scaled, composed and added like any other functional.

results["Huber"] = solve(fit + 0.7 * huber @ Gradient((n, n))).x

# sphinx_gallery_start_ignore
fig, axes = plt.subplots(1, 3, figsize=(8, 2.8), layout="constrained", width_ratios=[1, 1, 1.6])
row = 34
axes[2].plot(truth[row], color="0.75", linewidth=4, label="truth")
for ax, name in zip(axes, ["TV", "Huber"], strict=False):
    ax.imshow(results[name], cmap="inferno", vmin=0, vmax=7)
    ax.set_title(f"{name}, {snr(truth, results[name]):.1f} dB")
    ax.set_axis_off()
    axes[2].plot(results[name][row], label=name)
axes[2].set(title=f"Row {row}", xlabel="column")
axes[2].legend(loc="upper left")
plt.show()
# sphinx_gallery_end_ignore

# %%
# The terraces have become slopes. The price is softer edges, a little noise in the flat parts, and
# here a slightly lower SNR. No prior is best for everything: each one says what you expect to see.
#
# For your own problem, keep this order. Write the operator and test it. Simulate data from an image
# that you know, and get that reconstruction right. Only then turn to real data, and choose the
# weight as in tutorial 7. :doc:`/extending` lists the optional methods that make your classes
# faster.
#
# Something to try
# ----------------
# - Keep only 10 angles, or only those below 120°. Which edges are lost?
# - Replace TV by :func:`~opalg.hessian_schatten`. What happens to the organ, and to the hot spots?
# - Real detectors differ in efficiency. Draw one from 0.5 to 1 for each entry of the sinogram, and
#   simulate with ``Diagonal(efficiency) @ A``. Reconstruct with and without that factor.
