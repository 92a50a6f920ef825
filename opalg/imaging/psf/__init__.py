"""Models of the point spread function, one file per family."""

from opalg.imaging.psf.blind import estimate
from opalg.imaging.psf.geometric import gaussian, motion, uniform
from opalg.imaging.psf.measured import offset, prepare
from opalg.imaging.psf.optical import airy, confocal, focal_shift, gibson_lanni, richards_wolf

__all__ = [
    "airy",
    "confocal",
    "estimate",
    "focal_shift",
    "gaussian",
    "gibson_lanni",
    "motion",
    "offset",
    "prepare",
    "richards_wolf",
    "uniform",
]
