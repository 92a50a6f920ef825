"""The prior of similar patches: a denoiser, and the restorations that are built on it."""

from opalg.imaging.patches.filter import PatchFilter

__all__ = ["PatchFilter"]
