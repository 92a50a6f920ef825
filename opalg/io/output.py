"""Writing a file so that it appears whole or not at all, and destroys nothing."""

import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]


class _CheckedWriter(io.BufferedWriter):
    """A file that keeps its descriptor to itself, so that every byte passes through `write`.

    Given the descriptor, NumPy and Pillow write to it directly, and do not notice when the disk
    fills up during their last block.
    """

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def check_output(path: StrPath, *, inputs: Iterable[StrPath] = (), overwrite: bool = False) -> None:
    """Raise an error unless `path` may be written. Call it before a long computation.

    Parameters
    ----------
    path : path-like
        The file to be written.
    inputs : iterable of path-like
        Files that are never replaced, by whatever name or link `path` reaches them.
    overwrite : bool
        Whether any other existing file may be replaced.

    Raises
    ------
    ValueError
        If `path` is an input, or is not a regular file.
    FileExistsError
        If it exists and `overwrite` is false.
    OSError
        If its folder is missing or read-only.

    See Also
    --------
    check_format, to_integers, write
    """
    path = Path(path)
    present = [source for source in map(Path, inputs) if source.exists()]
    for source in present:
        if source.resolve() in path.resolve().parents:
            raise ValueError(f"{path} is inside the input {source}; choose another place")
    if path.exists():
        if any(map(path.samefile, present)):
            raise ValueError(f"{path} is an input, and is never overwritten; choose another name")
        if not path.is_file():
            raise ValueError(f"{path} is a folder or a device; name a file to write")
        if not overwrite:
            raise FileExistsError(f"{path} already exists")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {folder}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write {path}: the folder {folder} is read-only")


@contextmanager
def atomic_write(path: StrPath, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the name `path` once the block has ended without error.

    A full disk or Ctrl-C leaves no partial file, and an earlier file of that name intact.

    Parameters
    ----------
    path : path-like
        The file to write.
    overwrite : bool
        Whether an existing file may be replaced.

    Yields
    ------
    binary file
    """
    check_output(path, overwrite=overwrite)
    target = Path(path).resolve()
    with scratch_beside(target) as partial:
        try:
            with io.FileIO(partial, "x") as raw, _CheckedWriter(raw) as file:
                yield file
                file.flush()
                os.fsync(raw.fileno())
        except OSError as error:
            raise OSError(f"cannot write {path}: {error.strerror or error}") from error
        # Another program may have taken the name while this one was writing.
        check_output(path, overwrite=overwrite)
        partial.replace(target)


@contextmanager
def scratch_beside(path: StrPath) -> Iterator[Path]:
    """An unused name next to `path`. The file or folder that has it at the end is removed."""
    # A rename is atomic only within one file system, hence the same folder.
    partial = Path(path).resolve().with_name(f".opalg-{uuid.uuid4().hex}.partial")
    try:
        yield partial
    finally:
        if partial.is_dir():
            shutil.rmtree(partial)
        partial.unlink(missing_ok=True)


def unused_path(path: StrPath) -> Path:
    """The first of ``name.ext``, ``name-2.ext``, ``name-3.ext``, ... that does not exist."""
    path = candidate = Path(path)
    number = 1
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
