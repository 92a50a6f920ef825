"""Deconvolution of volumes larger than memory, in overlapping tiles."""

from opalg.imaging.tiles.memory import as_bytes, as_text, memory_needed
from opalg.imaging.tiles.plan import Plan, plan_tiles
from opalg.imaging.tiles.sample import sample_regions
from opalg.imaging.tiles.tiled import deconvolve_tiled

__all__ = [
    "Plan",
    "as_bytes",
    "as_text",
    "deconvolve_tiled",
    "memory_needed",
    "plan_tiles",
    "sample_regions",
]
