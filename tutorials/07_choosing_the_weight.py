r"""
7. Choosing the weight
======================

Find a good weight for the prior from the data alone, and check it against the truth.

Most objectives so far had a weight :math:`\lambda`. Each weight gives another image:

.. math:: x_\lambda = \arg\min_x \; f(K x) + \lambda R(x)

In a simulation we can try many, and keep the one that is closest to the scene. With real data there
is no scene to compare with. We need a score that uses only the data :math:`y`, their *fit*
:math:`u = K x_\lambda`, and what we know of the noise.
"""

# %%
# What the weight does
# --------------------
# We simulate a blurred photograph with Gaussian noise of standard deviation :math:`\sigma`. The
# noise model's ``likelihood`` is the data term, here :math:`\|u - y\|^2 / (2 \sigma^2)`. We write
# the objective as a function of the data and the weight. Its ``mask`` will be needed later.

import matplotlib.pyplot as plt
import numpy as np
import pywt.data

from opalg import Convolution, GaussianNoise, choose_weight, metrics, psf, solve, total_variation

scene = pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3), dtype=np.float32)
scene = scene[16:144, 56:184]
K = Convolution(scene.shape, psf.gaussian((9, 9), 1.0), boundary="reflect")

rng = np.random.default_rng(0)
sigma = 10
noise = GaussianNoise(sigma)
y = K @ scene + sigma * rng.standard_normal(scene.shape, dtype=np.float32)


def objective(y, weight, mask=None):
    return noise.likelihood(y, mask=mask) @ K + weight * total_variation(scene.shape)


def show(results):
    _, axes = plt.subplots(1, 3, figsize=(8, 3.4), layout="constrained")
    for ax, (name, (weight, x)) in zip(axes, results.items(), strict=True):
        ax.imshow(x, cmap="gray", vmin=0, vmax=255)
        ax.set_title(f"{name}\nλ = {weight:.2g}, {metrics.psnr(scene, x):.1f} dB")
        ax.set_axis_off()


weights = np.geomspace(0.003, 0.3, 15)
images = [solve(objective(y, weight)).x for weight in weights]
scores = [metrics.psnr(scene, x) for x in images]

picks = {"Too small": 0, "Best": np.argmax(scores), "Too large": -1}
show({name: (weights[i], images[i]) for name, i in picks.items()})

# %%
# A small weight lets the noise through. A large one wipes out the detail.
#
# The misfit is not the error
# ---------------------------
# The obvious score is the *misfit* :math:`\|u - y\|^2`. But it always prefers the smallest weight,
# since that fit follows the noise most closely. What we want to be small is the *error* of the fit,
# :math:`\|u - K x\|^2` for the true scene :math:`x`.
#
# Remarkably, the error can be estimated without the scene. For :math:`N` pixels, *Stein's unbiased
# risk estimate* (SURE) has the same mean as the error:
#
# .. math:: \operatorname{SURE} = \|u - y\|^2 - N \sigma^2
#           + 2 \sigma^2 \sum_i \frac{\partial u_i}{\partial y_i}
#
# The sum says how strongly each pixel of the fit follows its own datum. It is the price for fitting
# noise. To measure it, nudge the data by a little random noise :math:`\epsilon b`, and solve again.
# If :math:`b` has unit variance and the new fit is :math:`u'`, the sum is about
# :math:`\langle b, u' - u \rangle / \epsilon`.

b = rng.standard_normal(y.shape, dtype=np.float32)
epsilon = 0.2 * sigma

misfit, sure, error = [], [], []
for weight, x in zip(weights, images, strict=True):
    u = K @ x
    nudged = K @ solve(objective(y + epsilon * b, weight)).x
    following = np.mean(b * (nudged - u)) / epsilon
    misfit.append(np.mean((u - y) ** 2))
    sure.append(misfit[-1] - sigma**2 + 2 * sigma**2 * following)
    error.append(np.mean((u - K @ scene) ** 2))

# sphinx_gallery_start_ignore
_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
left.semilogx(weights, misfit, label="Misfit")
left.axhline(sigma**2, color="gray", linestyle=":", label="Noise variance σ²")
right.semilogx(weights, error, label="Error, from the scene")
right.semilogx(weights, sure, "o", label="SURE, from the data")
for ax in (left, right):
    ax.set(xlabel="Weight λ", ylabel="Mean square per pixel")
    ax.legend()
# sphinx_gallery_end_ignore

# %%
# The misfit only rises. SURE follows the true error, and has its minimum at about the same weight.
#
# Three rules
# -----------
# :func:`~opalg.choose_weight` searches for the weight, and needs no grid. It offers three rules.
#
# ``"risk"``
#    Minimize an estimate like the one above. It is extended to photon noise, and weighted to be
#    closer to the error of the image than to that of its blurred fit. This is the default.
#
# ``"cross-validation"``
#    Hide a tenth of the pixels by the ``mask``, and restore from the others. Take the weight that
#    predicts the hidden ones best. This score needs no noise level.
#
# ``"discrepancy"``
#    The true scene has a misfit of about :math:`N \sigma^2`, so ask the same of the result. That is
#    where the lines cross in the left plot.

results = {}
for rule in ["risk", "cross-validation", "discrepancy"]:
    chosen = choose_weight(objective, y, noise, K, rule=rule)
    results[rule] = chosen.weight, chosen.solution.x
show(results)

# %%
# None of the rules saw the scene. We did, so we can mark their choices on the curve of true PSNR.

# sphinx_gallery_start_ignore
_, ax = plt.subplots(figsize=(8, 3.3), layout="constrained")
ax.semilogx(weights, scores, color="gray")
for (rule, (weight, x)), marker in zip(results.items(), "os^", strict=True):
    ax.plot(weight, metrics.psnr(scene, x), marker, markersize=9, label=rule)
ax.set(xlabel="Weight λ", ylabel="PSNR (dB)")
ax.legend()
plt.show()
# sphinx_gallery_end_ignore

# %%
# The top of the curve is broad, so a weight need not be precise. Search by factors, not by equal
# steps. The risk and cross-validation both land near the top. The discrepancy rule smooths too
# much: a good fit absorbs some of the noise, so its misfit is *below* that of the true scene.
#
# :func:`~opalg.deconvolve` and :func:`~opalg.denoise` use the risk, unless you give a weight.
#
# Something to try
# ----------------
# - Tell the rules a wrong noise level, with ``noise = GaussianNoise(1.3 * sigma)``. Which rule
#   suffers most, and which not at all?
# - Halve ``sigma``. The data term grows fourfold. How does the best weight move?
# - Count photons instead: set ``noise = PoissonNoise()`` and ``y = noise.sample(K @ scene, 0)``.
#   The three rules still apply. Why does our own SURE not?
# - Look at the image for twice the chosen weight. Do your eyes agree with the PSNR?
