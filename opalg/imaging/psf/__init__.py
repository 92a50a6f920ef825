"""Models of the point spread function, one file per family."""

from opalg.imaging.psf.geometric import gaussian, uniform

__all__ = ["gaussian", "uniform"]
