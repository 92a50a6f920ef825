"""Point spread functions. Each has unit sum, and its center at index ``n // 2`` on each axis."""

from opalg.imaging.psf import (
    airy,
    confocal,
    estimate,
    focal_shift,
    gaussian,
    gibson_lanni,
    motion,
    offset,
    prepare,
    richards_wolf,
    uniform,
)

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
