r"""
5. 3D microscopy
================

Compute a microscope's blur from its optics, restore a stack, and see why its edges matter.

A fluorescence microscope records a *stack*: one image for each position of the focus. Each image
holds the sharp plane, and also the blurred light of all other planes. Together that is a 3D
convolution of the specimen :math:`x` with the point spread function (PSF) :math:`h`, counted in
photons:

.. math:: y \sim \operatorname{Poisson}(h * x).

This is the model of tutorial 3 with one more axis. Three things are new: the PSF comes from the
optics, the voxels are not cubes, and some of the light comes from outside the stack.
"""

# %%
# From optics to PSF
# ------------------
# Three numbers fix an ideal PSF: the wavelength :math:`\ell` of the emitted light, the
# objective's numerical aperture NA, and the refractive index :math:`n` of the immersion medium.
# The distance from its peak to its first zero, across and along the optical axis, is about
#
# .. math:: r_{xy} = \frac{0.61\,\ell}{\mathrm{NA}}, \qquad
#           r_z = \frac{2 n \ell}{\mathrm{NA}^2}.
#
# So the blur is several times longer along :math:`z`, and stacks are sampled more coarsely there.
# :func:`~opalg.psf.gibson_lanni` computes the PSF of a widefield microscope. Lengths are in
# micrometers, and the axes are ``(z, y, x)``. Given the stack's shape, it makes the PSF large
# enough to link any two planes.

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm, PowerNorm

from opalg import Convolution, PoissonNoise, deconvolve, psf
from opalg.metrics import snr

shape, spacing = (16, 32, 32), (0.3, 0.15, 0.15)
optics = {"na": 1.0, "wavelength": 0.52, "immersion_index": 1.33}
h = psf.gibson_lanni(None, spacing, image_shape=shape, **optics).astype(np.float32)
print("Shape of the PSF:", h.shape)


fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
z = (np.arange(h.shape[0]) - h.shape[0] // 2) * spacing[0]
half = h.shape[2] * spacing[2] / 2
section = h[:, h.shape[1] // 2] / h.max()
image = left.imshow(
    section, extent=(-half, half, z[-1], z[0]), cmap="magma", norm=LogNorm(1e-4, 1, clip=True)
)
left.set(title="The PSF, xz section", xlabel="x (µm)", ylabel="z (µm)")
fig.colorbar(image, ax=left)
light = h.sum(axis=(1, 2))
right.plot(z, light / light.max(), label="all light in the plane")
right.plot(z, section[:, h.shape[2] // 2], label="light on the axis")
right.set(title="Away from the focus", xlabel="z (µm)", ylim=(0, 1.35))
right.legend(loc="upper center")

# %%
# On a logarithmic scale the PSF is a double cone. The light on the axis fades quickly, but the sum
# over a plane hardly does. Defocus spreads light and does not remove it. That is the haze in every
# widefield stack.
#
# A specimen larger than the stack
# --------------------------------
# Real specimens do not end at the frame. Ours is a set of glowing beads. Some lie inside the stack,
# some are cut by its faces, and some lie just outside. We blur the whole specimen, and only then
# cut out the part that the camera sees.

margin = (8, 16, 16)
world = tuple(n + 2 * m for n, m in zip(shape, margin, strict=True))
frame = tuple(slice(m, m + n) for n, m in zip(shape, margin, strict=True))
zz, yy, xx = np.meshgrid(
    *[(np.arange(n) - n // 2) * d for n, d in zip(world, spacing, strict=True)], indexing="ij"
)

specimen = np.zeros(world, np.float32)
beads = [(0, 0, -1.5), (-1.5, 0, -0.3), (1.5, 0, 0.6), (0, -1.5, -0.9), (0, 1.2, 0.3)]
beads += [(0, 0, 2.5), (0, -2.5, 1.1), (-3.3, 0, 1.2), (3.3, 0, -1.2), (0, 1.5, -3.0)]
for center in beads:
    squared_distance = sum((p - c) ** 2 for p, c in zip((zz, yy, xx), center, strict=True))
    specimen += 5000 * np.exp(-((squared_distance / 0.45**2) ** 2))

truth = specimen[frame]
blurred = (Convolution(world, h, boundary="zero") @ specimen)[frame]
stack = np.random.default_rng(0).poisson(blurred.clip(0)).astype(np.float32)


def show(volumes, size, peak=None):
    """Draw the central xy section of each volume above its central xz section, to scale."""
    _, axes = plt.subplots(
        2, len(volumes), figsize=size, layout="constrained", sharex=True, sharey="row"
    )
    depth, height, width = np.multiply(shape, spacing)
    for (top, bottom), (title, v) in zip(axes.T, volumes.items(), strict=True):
        style = {"cmap": "magma", "norm": PowerNorm(0.5, 0, peak or v.max())}  # Shows faint light.
        top.imshow(v[shape[0] // 2], extent=(0, width, height, 0), **style)
        bottom.imshow(v[:, shape[1] // 2], extent=(0, width, depth, 0), **style)
        top.set_title(title)
        bottom.set_xlabel("x (µm)")
    axes[0, 0].set_ylabel("y (µm)")
    axes[1, 0].set_ylabel("z (µm)")


show({"Specimen": truth, "Recorded stack": stack}, size=(5, 5))
print(f"Brightest voxel: {truth.max():.0f} in the specimen, {stack.max():.0f} in the stack")

# %%
# Each column has its own brightness scale. In the xy section the beads keep their shape, in a haze.
# The xz section shows the real damage: every bead is drawn out along :math:`z`. Look at both.
#
# Restoring it
# ------------
# :func:`~opalg.deconvolve` builds and solves the objective of tutorial 3,
#
# .. math:: \min_{x \ge 0}\ \mathrm{KL}(y, Kx) + \lambda \sum_n \|(Hx)_n\|_{S_1}.
#
# Pass it the ``spacing``, so that the Hessian :math:`H` measures curvature by distance and not by
# voxels. It remains to say what :math:`K` assumes beyond the frame.
#
# - ``"periodic"``: the stack repeats. Light that leaves by one face enters by the opposite one.
# - ``"reflect"``: the specimen is mirrored at each face.
# - ``"unknown"``, the default: nothing. The unknown :math:`x` is larger than the stack, and
#   :math:`K = CK_0` blurs it and then crops it, just as we did above. The part outside the frame
#   is estimated with the rest, and dropped at the end.
#
# The last choice costs more, since it has many more voxels to find. A loose ``tol`` keeps this
# example quick.

restored = {}
for boundary in ["periodic", "reflect", "unknown"]:
    result = deconvolve(
        stack, h, spacing=spacing, noise=PoissonNoise(), weight=1e-4, boundary=boundary, tol=1e-2
    )
    restored[boundary] = result.image
    print(f"{boundary:>9}: SNR {snr(truth, result.image):5.1f} dB")
print(f" recorded: SNR {snr(truth, stack):5.1f} dB")
show({"Specimen": truth, **restored}, size=(8, 4.4), peak=truth.max())
plt.show()

# %%
# All four columns now share one brightness scale. The first two models keep all light inside the
# stack, though much of it really left. So their beads come out too dim, even far from the faces.
# They also have to explain the light that came in from outside, and put false patches at the top or
# bottom of the xz section. With ``"unknown"`` the beads have about the right size and brightness,
# and only faint specks of noise lie between them.
#
# In a photograph with a small blur, a wrong boundary spoils a thin rim. Here the PSF is larger than
# the stack, so every voxel is near an edge.
#
# For your own stacks, the :doc:`command line </command-line>` does all this from a file, and
# :doc:`/psf` explains measured PSFs and aberrations.
#
# Something to try
# ----------------
# - Restore with the PSF of ``na=0.8``, but keep the data. How much does wrong optics cost?
# - Make the data with ``sample_index=1.45`` and ``depth=20`` among the ``optics``. What happens to
#   the symmetry of the cone?
# - Add a thin sheet with ``specimen[12] += 1000``. Why is its depth so hard to recover? Think of
#   the flat line in the first figure.
