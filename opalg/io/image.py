"""Pixels together with what a file says about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Image:
    """The contents of an image file.

    Attributes
    ----------
    pixels : numpy.ndarray
        The values, in the file's own type.
    axes : str
        One letter for each axis of `pixels`: ``"YX"`` or ``"ZYX"``.
    voxel_size : mapping
        The sample distance in micrometers, by axis letter. An axis whose distance is not known
        is left out.

    Examples
    --------
    >>> Image(np.zeros((4, 8, 8)), "ZYX", {"X": 0.1, "Y": 0.1, "Z": 0.3}).spacing
    (0.3, 0.1, 0.1)
    """

    pixels: np.ndarray
    axes: str
    voxel_size: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.axes) != self.pixels.ndim:
            raise ValueError(
                f"axes is {self.axes!r} but the pixels have shape {self.pixels.shape}; "
                "give one letter per axis"
            )

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxel size in the order of the axes, or None unless all of it is known."""
        if any(axis not in self.voxel_size for axis in self.axes):
            return None
        return tuple(self.voxel_size[axis] for axis in self.axes)
