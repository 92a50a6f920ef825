"""Finding the pixels that cannot be measurements, from the image and its PSF alone."""

from opalg.imaging.screening.screen import Flaws, find_flaws, screened

__all__ = ["Flaws", "find_flaws", "screened"]
