"""NumPy's .npy files. They hold an array and nothing about it; pickles are never loaded."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from opalg.io.choice import Choice
from opalg.io.guards import UnreadableError, check_stored
from opalg.io.image import Header, Image, Source, unnamed_axes
from opalg.io.lazy import LazyArray, Loader, Raw


def inspect(path: Path, companions: bool, choose: Choice) -> Source:
    """Read the header of a .npy file."""
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.hasobject:
        raise UnreadableError(
            f"{path} holds pickled Python objects, which could run code; save an array of numbers"
        )
    header = Header(shape, dtype, unnamed_axes(len(shape)))
    check_stored(path, header.nbytes, offset)
    step = -1 if fortran else 1
    view = LazyArray.of(Raw(path.absolute(), offset, shape[::step], dtype))
    view = view.transpose(range(len(shape))[::step])
    return header, Loader(lambda: np.load(path, allow_pickle=False), lambda: view)


def write(file: BinaryIO, image: Image) -> None:
    """Write the pixels alone."""
    np.save(file, image.pixels, allow_pickle=False)
