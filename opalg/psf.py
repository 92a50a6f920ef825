"""Point spread functions. Each has unit sum, and its center at index ``n // 2`` on each axis."""

from opalg.imaging.psf import gaussian, motion, uniform

__all__ = ["gaussian", "motion", "uniform"]
