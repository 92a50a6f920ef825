"""Point spread functions. Each has unit sum, and its center at index ``n // 2`` on each axis."""

from opalg.imaging.psf import (
    airy,
    confocal,
    estimate,
    focal_shift,
    gaussian,
    gibson_lanni,
    light_sheet,
    motion,
    offset,
    prepare,
    richards_wolf,
    spinning_disk,
    two_photon,
    uniform,
)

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
