"""Models of the point spread function, one file per family."""

from opalg.imaging.psf.blind import estimate
from opalg.imaging.psf.geometric import gaussian, motion, uniform
from opalg.imaging.psf.measured import offset, prepare
from opalg.imaging.psf.optical import airy, confocal, focal_shift, gibson_lanni, richards_wolf
from opalg.imaging.psf.sectioning import light_sheet, spinning_disk, two_photon

__all__ = [
    "airy",
    "confocal",
    "estimate",
    "focal_shift",
    "gaussian",
    "gibson_lanni",
    "light_sheet",
    "motion",
    "offset",
    "prepare",
    "richards_wolf",
    "spinning_disk",
    "two_photon",
    "uniform",
]
