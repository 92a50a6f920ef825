"""FITS files, through Astropy."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from opalg.io import record, stated
from opalg.io.guards import UnreadableError, check_stored
from opalg.io.image import Header, Image, Source, unnamed_axes

_NEEDS_ASTROPY = "needs Astropy; install it with: pip install 'opalg[fits]'"


def inspect(path: Path, companions: bool) -> Source:
    """Read the header of the first image in a FITS file."""
    if not find_spec("astropy"):
        raise UnreadableError(f"{path} is a FITS file, which {_NEEDS_ASTROPY}")
    with _open(path) as units:
        images = []
        for position, unit in enumerate(units):
            # A compressed image's size is not the size that it takes in the file.
            if not hasattr(unit, "compressed_data"):
                check_stored(path, unit.size, unit.fileinfo()["datLoc"])
            if unit.is_image and unit.shape:
                images.append(position)
        arrays = images or [i for i, unit in enumerate(units) if _is_one_array(unit)]
        if not arrays:
            raise UnreadableError(f"{path} is a FITS file that holds no image, or is truncated")
        unit = units[arrays[0]]
        if images:
            # The type after BSCALE and BZERO is easiest to tell from one pixel.
            shape, dtype = unit.shape, unit.section[(slice(1),) * len(unit.shape)].dtype
        else:
            shape, dtype = unit.data[0][0].shape, unit.data[0][0].dtype
        cards = unit.header
        # Only our record names the axes, and CDELT1 belongs to the last of them.
        ours = cards.get(record.KEY)
        axes = record.merge(Header(shape, dtype, unnamed_axes(len(shape))), ours).axes
        lengths = {
            axis: stated.micrometers(cards.get(f"CDELT{n}"), cards.get(f"CUNIT{n}"))
            for n, axis in enumerate(reversed(axes), 1)
            if axis in "ZYX"
        }
        notes = []
        if len(arrays) > 1:
            notes.append(f"Of the file's {len(arrays)} images, HDU {arrays[0]} is read.")
        if "CTYPE1" in cards:
            notes.append("The file's world coordinates are not read, and not written to a result.")
        header = Header(shape, dtype, axes, stated.voxel_size(lengths, axes), notes=tuple(notes))
        header = record.merge(header, ours)

    def load() -> np.ndarray:
        with _open(path) as units:
            data = units[arrays[0]].data
            return data if images else data[0][0]

    return header, load


def obstacle(header: Header) -> str | None:
    """Why FITS cannot hold this image, if it cannot."""
    if not find_spec("astropy"):
        return _NEEDS_ASTROPY
    if header.dtype.kind not in "iu" and header.dtype not in (np.float32, np.float64):
        return f"holds integers, float32 and float64, not {header.dtype}; use .npy"
    return None


def write(file: BinaryIO, image: Image) -> None:
    """Write the image as the primary unit."""
    from astropy.io import fits

    # Astropy swaps the bytes in place while it writes.
    unit = fits.PrimaryHDU(np.array(image.pixels, order="C"))
    for n, axis in enumerate(reversed(image.axes), 1):
        if axis in image.voxel_size:
            unit.header[f"CDELT{n}"] = image.voxel_size[axis]
            unit.header[f"CUNIT{n}"] = "um"
    # FITS drops blanks at the end of a card.
    unit.header[record.KEY] = record.encode(image.header).replace(" ", r"\u0020")
    # Astropy would go around `file` to the disk, where it can miss a failed write.
    encoded = io.BytesIO()
    unit.writeto(encoded)
    file.write(encoded.getbuffer())


def _is_one_array(unit: Any) -> bool:
    """Whether a unit is a table whose only cell is an array, as PSFEx stores a PSF."""
    cards = unit.header
    return "TDIM1" in cards and math.prod(cards.get(key, 0) for key in ("TFIELDS", "NAXIS2")) == 1


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    # Astropy warns of cards that break the standard, and of truncation, which we check ourselves.
    with (
        warnings.catch_warnings(action="ignore", category=AstropyWarning),
        path.open("rb") as file,
        fits.open(file, memmap=False) as units,
    ):
        yield units
