"""Image files. Nothing here depends on the rest of opalg."""

from opalg.io.formats import SUFFIXES, check_format, describe, files_of, read, write
from opalg.io.guards import MissingCompanionsError
from opalg.io.image import Header, Image, Optics
from opalg.io.integers import to_integers
from opalg.io.lazy import LazyArray
from opalg.io.ome_zarr import UnfinishedError
from opalg.io.output import atomic_write, check_output, unused_path
from opalg.io.picture import write_side_by_side

__all__ = [
    "SUFFIXES",
    "Header",
    "Image",
    "LazyArray",
    "MissingCompanionsError",
    "Optics",
    "UnfinishedError",
    "atomic_write",
    "check_format",
    "check_output",
    "describe",
    "files_of",
    "read",
    "to_integers",
    "unused_path",
    "write",
    "write_side_by_side",
]
