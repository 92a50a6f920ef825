"""Models of the point spread function, one file per family."""

from opalg.imaging.psf.geometric import gaussian, motion, uniform

__all__ = ["gaussian", "motion", "uniform"]
