"""One clear error for a file that is damaged, incomplete or too large."""

import errno
import logging
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

#: The errors of a network file system that say nothing of the file, and may pass.
TRANSIENT = frozenset({errno.EIO, errno.ESTALE, errno.EAGAIN, errno.ETIMEDOUT, errno.ECONNRESET})
_TAGS_IN_USE = (34412, 50838, 50839)  # Of LSM and ImageJ. Other private tags hold no pixels.


class UnreadableError(ValueError):
    """A file cannot be read, and the message already says which and why."""


class MissingCompanionsError(UnreadableError):
    """An OME-TIFF refers to files that are not in its folder.

    Attributes
    ----------
    path : pathlib.Path
        The file that was opened.
    missing : tuple of str
        The names of the absent files.

    See Also
    --------
    files_of, read
    """

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        self.path, self.missing = path, tuple(missing)

    def __str__(self) -> str:
        names = ", ".join(map(repr, self.missing[:8]))
        if len(self.missing) > 8:
            names += f" and {len(self.missing) - 8} more"
        return f"{self.path} needs companion files that are not in its folder: {names}"


def in_bytes(count: float) -> str:
    """A size for people to read.

    Examples
    --------
    >>> opalg.io.guards.in_bytes(2.5e12)
    '2.5 TB'
    """
    units = ["bytes", "kB", "MB", "GB", "TB", "PB", "EB"]
    power = min(int(math.log10(max(count, 1))) // 3, len(units) - 1)
    return f"{count / 1000**power:.4g} {units[power]}"


def check_stored(path: Path, nbytes: int, offset: int = 0) -> None:
    """Raise an error unless the file is long enough for `nbytes` of pixels from `offset` on."""
    stored = path.stat().st_size - offset
    if nbytes > stored:
        raise UnreadableError(
            f"{path} is damaged or truncated: its header claims {in_bytes(nbytes)} of pixels, "
            f"but it holds at most {in_bytes(max(stored, 0))}"
        )


@contextmanager
def damage_as_error(path: Path) -> Iterator[None]:
    """Turn every sign of a damaged file into one ValueError.

    tifffile salvages what it can: of a truncated stack it returns the first planes, and only
    logs an error. The decoders' warnings are about metadata that we do not read, and are dropped.
    """
    reader = threading.get_ident()
    logged = []

    def intercept(record: logging.LogRecord) -> bool:
        tag = re.search(r"TiffTag (\d+) ", record.getMessage())
        is_private = tag and int(tag[1]) >= 2**15 and int(tag[1]) not in _TAGS_IN_USE
        if record.thread == reader and record.levelno >= logging.ERROR and not is_private:
            logged.append(record.getMessage())
        return record.thread != reader

    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs")]
    for logger in loggers:
        logger.addFilter(intercept)
    try:
        with np.errstate(all="ignore"):  # Some tags hold the fraction 0/0.
            yield
    except (UnreadableError, PermissionError):
        raise
    except MemoryError as error:
        raise UnreadableError(f"{path} is too large to read: {error}") from error
    except Exception as error:  # Each decoder has exception types of its own.
        if getattr(error, "errno", None) in TRANSIENT:
            raise
        if re.search("not supported|requires the|not implemented", str(error)):
            raise UnreadableError(f"{path} cannot be read: {error}") from error
        reason = " ".join(str(error).split()) or type(error).__name__
        raise UnreadableError(f"{path} is damaged or truncated: {reason}") from error
    finally:
        for logger in loggers:
            logger.removeFilter(intercept)
    if logged:
        raise UnreadableError(f"{path} is damaged or truncated: {' '.join(logged[0].split())}")
