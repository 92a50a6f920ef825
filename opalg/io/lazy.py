"""Pixels that stay on disk until a part of them is needed."""

import itertools
import math
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from opalg.io.guards import TRANSIENT

Region = tuple[slice, ...]

_BLOCK = 2**20  # The bytes in one read.
_STREAMED = 2**21  # The pixels in one step of a pass over all of them.
_WAITS = (0.2, 1, 5)  # The seconds before each new try of a read.


@dataclass(frozen=True, eq=False)
class LazyArray:
    """A view of stored pixels. Slicing and transposing read nothing; ``np.asarray`` does.

    It holds no open file, so it can be sent to any process that sees the same files.
    ``read(path, lazy=True)`` and :meth:`of` make one.

    Attributes
    ----------
    source
        What has a shape and a type, and gives the pixels of a tuple of slices.
    ranges : tuple of range
        The indices that are kept, for each axis of the source.
    order : tuple of int
        The source's axis for each of the view's. Its other axes have one index.

    See Also
    --------
    Image, Header, Optics

    Examples
    --------
    >>> view = opalg.io.LazyArray.of(np.arange(6).reshape(2, 3)).transpose([1, 0])[1:, 0]
    >>> view.shape, np.asarray(view)
    ((2,), array([1, 2]))
    """

    source: Any
    ranges: tuple[range, ...]
    order: tuple[int, ...]

    @classmethod
    def of(cls, source: Any) -> "LazyArray":
        """The view of all of `source`."""
        return cls(source, tuple(map(range, source.shape)), tuple(range(len(source.shape))))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(self.ranges[axis]) for axis in self.order)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.order)

    @property
    def size(self) -> int:
        """The number of pixels."""
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of the pixels, in the machine's byte order."""
        return np.dtype(self.source.dtype).newbyteorder("=")

    @property
    def grain(self) -> tuple[int, ...]:
        """A size of blocks in which reading all the pixels reads little of the file twice."""
        size = getattr(self.source, "grain", None) or block_shape(self.source.shape, _STREAMED)
        return tuple(size[axis] if axis < len(size) else 1 for axis in self.order)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "LazyArray":
        ranges, rest, order = list(self.ranges), list(self.order), []
        for entry in index if isinstance(index, tuple) else (index,):
            if entry is None:  # A new axis counts as one beyond the source's.
                order.append(len(ranges))
                ranges.append(range(1))
            elif isinstance(entry, slice):
                if entry.step not in (None, 1):
                    raise ValueError("lazy pixels take slices without a step; read them first")
                order.append(axis := rest.pop(0))
                ranges[axis] = ranges[axis][entry]
            else:
                start = ranges[axis := rest.pop(0)][operator.index(entry)]
                ranges[axis] = range(start, start + 1)
        return replace(self, ranges=tuple(ranges), order=(*order, *rest))

    def transpose(self, axes: Sequence[int]) -> "LazyArray":
        """The view with its axes in this order."""
        return replace(self, order=tuple(self.order[axis] for axis in axes))

    def reshape(self, shape: Sequence[int]) -> "LazyArray":
        """The view with axes of length one added or removed."""
        if not same_but_for_ones(shape, self.shape):
            raise ValueError(f"lazy pixels of shape {self.shape} cannot take the shape {shape}")
        squeezed = self[tuple(0 if n == 1 else slice(None) for n in self.shape)]
        return squeezed[tuple(None if n == 1 else slice(None) for n in shape)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not self.size:
            return np.empty(self.shape, dtype or self.dtype)
        region = tuple(slice(r.start, r.stop) for r in self.ranges[: len(self.source.shape)])
        pixels = np.reshape(_patiently(self.source, region), [len(r) for r in self.ranges])
        pixels = np.moveaxis(pixels, self.order, range(self.ndim)).reshape(self.shape)
        return pixels.astype(dtype or self.dtype, order="C", copy=bool(copy))


def _patiently(source: Any, region: Region) -> Any:
    for seconds in _WAITS:
        try:
            return source[region]
        except OSError as error:
            if error.errno not in TRANSIENT:
                raise
        time.sleep(seconds)
    return source[region]


@dataclass(frozen=True)
class Loader:
    """A function that loads all pixels, with another that finds a source for parts, or None."""

    whole: Callable[[], np.ndarray]
    source: Callable[[], Any]

    def __call__(self) -> np.ndarray:
        return self.whole()


@dataclass(frozen=True)
class Computed:
    """A source whose pixels are a function of the same pixels of some arrays."""

    function: Callable[..., np.ndarray]
    arrays: tuple[Any, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: Region) -> np.ndarray:
        parts = (np.asarray(array[_within(region, array.shape)]) for array in self.arrays)
        return np.broadcast_to(self.function(*parts), extent(region))


@dataclass(frozen=True)
class Raw:
    """Uncompressed pixels in C order. A memory map would count all it has touched as in use."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: Region) -> np.ndarray:
        pixels = np.empty(extent(region), self.dtype)
        with self.path.open("rb") as file:
            for offset, shape, inside, part in self._runs(region):
                file.seek(offset)
                pixels[part] = np.fromfile(file, self.dtype, math.prod(shape)).reshape(shape)[
                    inside
                ]
        return pixels

    def __setitem__(self, region: Region, pixels: np.ndarray) -> None:
        with self.path.open("r+b") as file:
            for offset, shape, inside, part in self._runs(region):
                file.seek(offset)
                run = np.zeros(shape, self.dtype)
                file.readinto(run.data)
                run[inside] = pixels[part]
                file.seek(offset)
                file.write(run.data)

    def _runs(self, region: Region) -> Iterator[tuple[int, tuple[int, ...], Region, Region]]:
        """Short stretches of the file: where, what shape, the part wanted, and its place."""
        size = block_shape(self.shape, _BLOCK // self.dtype.itemsize)
        # A run spans the whole of the axes that fit into a block.
        hull = tuple(
            slice(0, n) if m == n else s for s, m, n in zip(region, size, self.shape, strict=True)
        )
        for block in regions(extent(hull), size):
            run = tuple(
                slice(h.start + b.start, h.start + b.stop) for h, b in zip(hull, block, strict=True)
            )
            first = int(np.ravel_multi_index([s.start for s in run], self.shape))
            yield self.offset + first * self.dtype.itemsize, extent(run), *overlap(run, region)


def extent(region: Region) -> tuple[int, ...]:
    """The shape of a region."""
    return tuple(s.stop - s.start for s in region)


def overlap(first: Region, second: Region) -> tuple[Region, Region]:
    """What two regions share, counted from the corner of the one and of the other."""
    ends = [
        (max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    ]
    one, other = (
        tuple(slice(i - s.start, max(i, j) - s.start) for s, (i, j) in zip(r, ends, strict=True))
        for r in (first, second)
    )
    return one, other


def regions(shape: Sequence[int], size: Sequence[int]) -> Iterator[Region]:
    """The regions of this size that cover a shape, in C order. The last ones may be shorter."""
    return itertools.product(
        *(
            [slice(i, min(i + m, n)) for i in range(0, n, m)]
            for n, m in zip(shape, size, strict=True)
        )
    )


def block_shape(shape: Sequence[int], pixels: int) -> tuple[int, ...]:
    """The largest block of at most so many pixels that is one stretch in C order."""
    return tuple(min(n, max(pixels // math.prod(shape[i + 1 :]), 1)) for i, n in enumerate(shape))


def blocks(array: Any) -> Iterator[np.ndarray]:
    """All pixels in C order, a few million at a time."""
    for region in regions(array.shape, block_shape(array.shape, _STREAMED)):
        yield np.ascontiguousarray(array[region])


def same_but_for_ones(first: Sequence[int], second: Sequence[int]) -> bool:
    """Whether two shapes differ only in axes of length one."""
    return [n for n in first if n != 1] == [n for n in second if n != 1]


def _within(region: Region, shape: Sequence[int]) -> Region:
    return tuple(slice(0, 1) if n == 1 else s for s, n in zip(region, shape, strict=True))
