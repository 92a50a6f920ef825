"""TIFF files that hold one gray image or one z-stack."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from opalg.io.image import Image
from opalg.io.output import StrPath, atomic_write

# ImageJ's unit is free text, in which it stores µ as an escape sequence.
_MICROMETERS_PER_UNIT = {
    **dict.fromkeys(["um", "µm", "μm", r"\u00b5m", "micron", "microns", "micrometer"], 1.0),
    "nm": 1e-3,
    "mm": 1e3,
    "cm": 1e4,
}
# tifffile calls an axis I or Q where the file has a run of planes and does not say what they are.
_PLAIN_AXES = {"YX": "YX", "ZYX": "ZYX", "IYX": "ZYX", "QYX": "ZYX"}


def read_tiff(path: StrPath) -> Image:
    """Read a gray image or a z-stack, with its ImageJ calibration if it has one.

    Planes that the file does not label are taken as a z-stack.

    Parameters
    ----------
    path : path-like
        The TIFF file.

    Returns
    -------
    Image

    Raises
    ------
    ValueError
        If the file is no TIFF, is damaged, or holds channels, colors, time points or several
        separate images.
    """
    import tifffile

    with Path(path).open("rb") as file, _damage_as_error(path), tifffile.TiffFile(file) as tiff:
        # Reduced series are thumbnails.
        series, *others = [s for s in tiff.series if not s.keyframe.is_reduced]
        axes = _PLAIN_AXES.get(series.axes)
        if axes and not others:
            if series.dataoffset is None and any(page is None for page in series):
                raise ValueError("some of its planes are missing")
            return Image(series.asarray(), axes, _imagej_voxel_size(tiff, axes))
    found = f"{len(others) + 1} separate images" if others else f"axes {series.axes} {series.shape}"
    raise ValueError(
        f"{path} has {found}, but only one gray image (YX) or z-stack (ZYX) can be read; "
        "save each channel, color or time point as a file of its own"
    )


def write_tiff(path: StrPath, image: Image, *, overwrite: bool = False) -> None:
    """Write an image atomically, as a TIFF from which ImageJ reads the axes and the voxel size.

    Parameters
    ----------
    path : path-like
        The file to write.
    image : Image
        Its pixels are of a type that ImageJ has: uint8, uint16 or float32.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    import tifffile

    size = image.voxel_size
    metadata: dict[str, Any] = {"axes": image.axes}
    resolution = None
    if "X" in size and "Y" in size:
        metadata["unit"] = "um"
        resolution = (1 / size["X"], 1 / size["Y"])
        if "Z" in size:
            metadata["spacing"] = size["Z"]
    with atomic_write(path, overwrite=overwrite) as file:
        tifffile.imwrite(file, image.pixels, imagej=True, resolution=resolution, metadata=metadata)


def _imagej_voxel_size(tiff: Any, axes: str) -> dict[str, float]:
    """The sample distances that the file states, in micrometers."""
    metadata = tiff.imagej_metadata or {}
    stated = {"Z": metadata.get("spacing")}
    for axis in "YX":
        pixels, length = tiff.pages.first.tags.valueof(f"{axis}Resolution", (0, 0))
        stated[axis] = length / pixels if pixels else None
    size = {}
    for axis in axes:
        unit = metadata.get(f"{axis.lower()}unit", metadata.get("unit"))
        scale, distance = _MICROMETERS_PER_UNIT.get(str(unit).lower()), stated[axis]
        if scale and isinstance(distance, int | float) and 0 < distance < math.inf:
            size[axis] = scale * distance
    return size


@contextmanager
def _damage_as_error(path: StrPath) -> Iterator[None]:
    """Turn every sign of a damaged file into one ValueError.

    tifffile salvages what it can: of a truncated stack it returns the first planes, and only
    logs an error. Its warnings are about metadata that we do not read, and are dropped.
    """
    reader = threading.get_ident()
    logged = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == reader and record.levelno >= logging.ERROR:
            logged.append(record.getMessage())
        return record.thread != reader

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield
    except MemoryError as error:
        raise ValueError(f"{path} is too large to read: {error}") from error
    except Exception as error:  # Each decoder has exception types of its own.
        raise ValueError(f"{path} is damaged or not a TIFF image: {error}") from error
    finally:
        logger.removeFilter(intercept)
    if logged:
        raise ValueError(f"{path} is damaged or truncated: {logged[0]}")
