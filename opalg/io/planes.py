"""Files that are a collection of planes, each with an index along some named axes."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from opalg.io.choice import Choice
from opalg.io.guards import UnreadableError, damage_as_error
from opalg.io.lazy import LazyArray, Loader, Region, extent


@dataclass(frozen=True, eq=False)
class Planes:
    """A lazy source. ``read(path, keys)`` gives the planes whose keys stand in ``table``."""

    path: Path
    read: Callable[[Path, Sequence[Any]], Iterable[np.ndarray]]
    table: np.ndarray
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: Region) -> np.ndarray:
        outer, pixels = self.table.ndim, np.empty(extent(region), self.dtype)
        parts = pixels.reshape(-1, *pixels.shape[outer:])
        with damage_as_error(self.path):
            planes = self.read(self.path, np.ravel(self.table[region[:outer]]).tolist())
            for part, plane in zip(parts, planes, strict=True):
                part[...] = plane.reshape(self.shape[outer:])[region[outer:]]
        return pixels


def loader(source: Any) -> Loader:
    """What reads a source whole or in parts."""
    return Loader(lambda: np.asarray(LazyArray.of(source)), lambda: source)


def arranged(
    indices: Sequence[Mapping[str, Any]], choose: Choice, order: str = "TCZ"
) -> tuple[str, np.ndarray]:
    """The axes of one image, and the table of its planes' numbers among `indices`.

    The axes named in `order` make up an image. Any others, such as positions, tell images apart.
    """
    names = dict.fromkeys(name for index in indices for name in index)
    varied = [name for name in names if len({index.get(name) for index in indices}) > 1]
    images = defaultdict(list)
    for number, index in enumerate(indices):
        label = ", ".join(
            f"{name} {index.get(name)}" for name in varied if name not in tuple(order)
        )
        images[label or "image"].append(number)
    numbers = list(images.values())[choose(list(images))]
    values = {axis: list(dict.fromkeys(indices[n].get(axis, 0) for n in numbers)) for axis in order}
    # Channels may have names, and then keep the order in which they came.
    values = {a: v if isinstance(v[0], str) else sorted(v) for a, v in values.items() if len(v) > 1}
    places = {tuple(indices[n].get(axis, 0) for axis in values): n for n in numbers}
    wanted = list(itertools.product(*values.values()))
    if not len(numbers) == len(places) == len(wanted):
        raise UnreadableError(
            f"{choose.path} has {len(numbers)} planes where its axes need {len(wanted)}, as after "
            "an acquisition that was stopped; export the complete part"
        )
    return "".join(values), np.reshape(
        [places[p] for p in wanted], [len(v) for v in values.values()]
    )
