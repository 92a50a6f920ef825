"""The metadata of OME-Zarr. Versions 0.4 and 0.5 are read, and 0.5 is written.

They follow the OME-NGFF specification. Version 0.4 keeps its keys in the file ``.zattrs``, and
0.5 under ``attributes`` and ``ome`` in ``zarr.json``.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from opalg.io import record, stated
from opalg.io.guards import UnreadableError, damage_as_error
from opalg.io.image import Header, Source
from opalg.io.lazy import Loader, Region, block_shape

SUFFIXES = (".ome.zarr", ".zarr")
ORDER = "TCZYX"
#: In a store that is being written: the attribute that says so, and the folder of its receipts.
UNFINISHED = "opalg-unfinished"

_NEEDS_ZARR = "needs Zarr; install it with: pip install 'opalg[scale]'"
_TYPES = {"T": "time", "C": "channel"}
_COLORS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")


class UnfinishedError(UnreadableError):
    """An OME-Zarr store belongs to a run that has not ended."""


@dataclass(frozen=True)
class _Level:
    """One array of a store, which is opened anew for each region."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    grain: tuple[int, ...]

    def __getitem__(self, region: Region) -> Any:
        import zarr

        with damage_as_error(self.path):
            return zarr.open_array(self.path, mode="r")[region]


def attributes(path: Path) -> dict[str, Any]:
    """The attributes of a Zarr group, with OME's at the top; empty for any other folder."""
    with damage_as_error(path):
        if (path / "zarr.json").is_file():
            found = json.loads((path / "zarr.json").read_bytes()).get("attributes", {})
            return {**found, **found.get("ome", {})}
        if (path / ".zattrs").is_file():
            return dict(json.loads((path / ".zattrs").read_bytes()))
    return {}


def inspect(path: Path, companions: bool) -> Source:
    """Read the header of the image in a store, at its full resolution."""
    found = attributes(path)
    if UNFINISHED in found:
        done = len(list((path / UNFINISHED).glob("*.receipt")))
        raise UnfinishedError(
            f"{path} is unfinished, with {done} of {found[UNFINISHED]['tiles']} tiles; "
            "run the command that began it again to resume"
        )
    if "bioformats2raw.layout" in found and "plate" not in found and not (path / "1").exists():
        return inspect(path / "0", companions)
    if "multiscales" not in found:
        raise UnreadableError(
            f"{path} is a folder, but no OME-Zarr image; name an image file, or if this is a "
            "plate or a collection, the folder of one image in it"
        )
    if not find_spec("zarr"):
        raise UnreadableError(f"{path} is OME-Zarr, which {_NEEDS_ZARR}")
    import zarr

    image, *others = found["multiscales"]
    if (version := found.get("version", image.get("version", "0.4"))) not in ("0.4", "0.5"):
        raise UnreadableError(f"{path} is OME-Zarr {version}; convert it to version 0.4 or 0.5")
    dataset = image["datasets"][0]
    if not (folder := (path / dataset["path"]).resolve()).is_relative_to(path.resolve()):
        raise UnreadableError(f"{path} names pixels outside its folder, which are not read")
    array = zarr.open_array(folder, mode="r")
    axes = _letters(image["axes"])
    steps = np.ones(len(axes))
    for owner in (dataset, image):
        for transform in owner.get("coordinateTransformations", ()):
            steps = steps * transform.get("scale", 1)
    given = {a: (d, x.get("unit")) for a, d, x in zip(axes, steps, image["axes"], strict=True)}
    lengths = {axis: stated.micrometers(*given[axis]) for axis in "ZYX" if axis in axes}
    header = Header(array.shape, array.dtype, axes, stated.voxel_size(lengths, axes))
    names = [channel.get("label") or "" for channel in found.get("omero", {}).get("channels", ())]
    header = replace(
        header,
        channel_names=tuple(names) if any(names) and len(names) == header.length("C") else (),
        time_step=stated.seconds(*given["T"]) if "T" in axes else None,
        notes=("Of the store's images, the first is read.",) if others else (),
    )
    counts = [-(-n // m) for n, m in zip(array.shape, array.chunks, strict=True)]
    grain = np.multiply(array.chunks, block_shape(counts, 2**21 // math.prod(array.chunks)))
    level = _Level(folder, header.shape, header.dtype, tuple(grain.tolist()))
    ours = record.KEY in found and json.dumps(found[record.KEY])
    return record.merge(header, ours), Loader(lambda: level[()], lambda: level)


def _letters(axes: Sequence[dict[str, Any]]) -> str:
    """Our letter for each axis. The specification fixes the types, and leaves the names free."""
    spatial = [axis["name"].upper() for axis in axes if axis.get("type") == "space"]
    space = iter(spatial if set(spatial) <= set("ZYX") else "ZYX"[-len(spatial) :])
    by_type = {kind: letter for letter, kind in _TYPES.items()}
    return "".join(
        next(space) if axis.get("type") == "space" else by_type.get(axis.get("type", ""), "Q")
        for axis in axes
    )


def obstacle(header: Header) -> str | None:
    """Why OME-Zarr cannot hold this image, if it cannot."""
    if not find_spec("zarr"):
        return _NEEDS_ZARR
    if "Q" in header.axes or {"C", "S"} <= set(header.axes) or not {"Y", "X"} <= set(header.axes):
        return f"holds Y, X and any of T, Z and either C or S, not axes {header.axes}; use .tif"
    return None


def arranged(header: Header) -> Header:
    """The header with the axes in the specification's order, and colors as channels."""
    axes = header.axes.replace("S", "C")
    order = "".join(axis for axis in ORDER if axis in axes)
    names = ("red", "green", "blue") if header.length("S") == 3 else header.channel_names
    shape = tuple(header.shape[axes.index(axis)] for axis in order)
    return replace(header, axes=order, shape=shape, channel_names=names)


def metadata(header: Header, ranges: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """The attributes of a finished store, given the lowest and highest value of each channel."""
    steps = {**header.voxel_size, "T": header.time_step}
    axes = [{"name": axis.lower(), "type": _TYPES.get(axis, "space")} for axis in header.axes]
    for letter, axis in zip(header.axes, axes, strict=True):
        if steps.get(letter):  # An unknown step is written as 1, with no unit.
            axis["unit"] = "second" if letter == "T" else "micrometer"
    scale = {"type": "scale", "scale": [steps.get(axis) or 1.0 for axis in header.axes]}
    channels = [
        {
            "active": True,
            "color": _COLORS[i % len(_COLORS)] if len(ranges) > 1 else "FFFFFF",
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        for i, (low, high) in enumerate(ranges)
    ]
    for channel, name in zip(channels, header.channel_names, strict=False):
        channel["label"] = name
    image = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": [scale]}]}
    return {
        "ome": {"version": "0.5", "multiscales": [image], "omero": {"channels": channels}},
        record.KEY: json.loads(record.encode(header)),
    }
