"""Image files. Nothing here depends on the rest of opalg."""

from opalg.io.image import Image
from opalg.io.output import atomic_write, check_output, unused_path
from opalg.io.picture import write_side_by_side
from opalg.io.tiff import read_tiff, write_tiff

__all__ = [
    "Image",
    "atomic_write",
    "check_output",
    "read_tiff",
    "unused_path",
    "write_side_by_side",
    "write_tiff",
]
