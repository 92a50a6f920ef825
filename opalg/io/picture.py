"""Pictures for people to look at, as opposed to data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opalg.io.output import StrPath, atomic_write

_GAP = 8
_TITLE_HEIGHT = 36
_VIEW_SIZE, _KERNEL_SIZE = 480, 160


def write_side_by_side(
    path: StrPath, panels: Mapping[str, np.ndarray], *, white: float, overwrite: bool = False
) -> None:
    """Write titled gray images next to each other as a PNG, pixel for pixel.

    Parameters
    ----------
    path : path-like
        The file to write.
    panels : mapping
        2D arrays by title, from left to right.
    white : float
        The value shown as white; 0 is black. One scale serves all panels, so that they compare.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    from PIL import Image, ImageDraw, ImageFont

    shapes = [panel.shape for panel in panels.values()]
    if {len(shape) for shape in shapes} != {2}:
        raise ValueError(f"the panels have shapes {shapes}; pass one or more 2D arrays")
    if not white > 0:
        raise ValueError(f"white is {white}, but must be positive")

    width = _GAP + sum(columns + _GAP for _, columns in shapes)
    height = _TITLE_HEIGHT + max(rows for rows, _ in shapes) + _GAP
    picture = Image.new("L", (width, height), "white")
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(size=_TITLE_HEIGHT // 2)
    left = _GAP
    for title, panel in panels.items():
        gray = np.rint(255 * np.clip(panel / white, 0, 1)).astype(np.uint8)
        picture.paste(Image.fromarray(gray), (left, _TITLE_HEIGHT))
        middle = (left + panel.shape[1] // 2, _TITLE_HEIGHT // 2)
        draw.text(middle, title, fill="black", font=font, anchor="mm")
        left += panel.shape[1] + _GAP
    with atomic_write(path, overwrite=overwrite) as file:
        picture.save(file, format="PNG")


def write_preview(
    path: StrPath,
    pairs: Sequence[tuple[str, np.ndarray, np.ndarray]],
    *,
    spacing: Sequence[float] | None = None,
    kernel: np.ndarray | None = None,
    overwrite: bool = False,
) -> None:
    """Write images before and after restoration next to each other as a PNG.

    A stack is shown as an xy and an xz section in true proportions, through the plane and the row
    where the result has the most contrast. Each column has its own gray scale, which is printed.

    Parameters
    ----------
    path : path-like
        The file to write.
    pairs : sequence of (title, before, after)
        2D or 3D arrays of one shape, such as a pair for each channel.
    spacing : sequence of float, optional
        The voxel size in micrometers. Without it voxels are cubes, and there is no scale bar.
    kernel : array, optional
        A 2D kernel to show beside the first pair.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    from PIL import Image, ImageDraw, ImageFont

    shapes = {array.shape for _, *arrays in pairs for array in arrays}
    if len(shapes) != 1 or len(shape := min(shapes)) not in (2, 3):
        raise ValueError(f"the images have shapes {shapes}; pass 2D or 3D arrays of one shape")
    extent = np.multiply(shape, 1.0 if spacing is None else spacing)
    zoom = _VIEW_SIZE / extent.max()
    *heights, width = (max(1, round(zoom * length)) for length in extent)
    heights.reverse()  # The xy view comes first.
    line, column = _TITLE_HEIGHT * 2 // 3, max(width, 300) + 2 * _GAP
    block = _TITLE_HEIGHT + sum(line + height for height in heights) + _GAP
    picture = Image.new(
        "L",
        (
            2 * column + (kernel is not None) * (_KERNEL_SIZE + 2 * _GAP),
            len(pairs) * block + line * bool(spacing),
        ),
        "white",
    )
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(size=15)

    for row, (title, before, after) in enumerate(pairs):
        sections = _sections(after)
        for left, name, array in ((_GAP, "Before", before), (column + _GAP, "After", after)):
            views = [array[index].astype(np.float32) for index in sections.values()]
            black, white = _gray_range(views)
            top = row * block + _TITLE_HEIGHT
            heading = ", ".join(filter(None, [name, " ".join(title.split())[:32]]))
            draw.text((left, top - line), heading, fill=0, font=ImageFont.load_default(size=18))
            for label, view, height in zip(sections, views, heights, strict=True):
                draw.text(
                    (left, top + 3), f"{label}, gray {black:.5g} to {white:.5g}", fill=0, font=font
                )
                gray = np.clip(np.nan_to_num((view - black) / (white - black)), 0, 1)
                panel = Image.fromarray(np.rint(255 * gray).astype(np.uint8))
                # Enlarging shows the voxels as they are; shrinking averages them.
                picture.paste(
                    panel.resize((width, height), Image.Resampling.BOX), (left, top + line)
                )
                top += line + height
    if kernel is not None:
        panel = Image.fromarray(np.rint(255 * kernel.clip(0) / kernel.max()).astype(np.uint8))
        size = np.rint(np.multiply(panel.size, _KERNEL_SIZE / max(panel.size))).astype(int)
        left = 2 * column + _GAP
        draw.text((left, _TITLE_HEIGHT + 3), "Kernel, {} x {}".format(*kernel.shape), 0, font)
        picture.paste(panel.resize(tuple(size), Image.Resampling.BOX), (left, _TITLE_HEIGHT + line))
    if spacing:
        _draw_scale_bar(draw, font, picture.height - line // 2 - 2, extent[-1], zoom)
    with atomic_write(path, overwrite=overwrite) as file:
        picture.save(file, format="PNG")


def _sections(image: np.ndarray) -> dict[str, Any]:
    """The index of each view, by its label."""
    if image.ndim == 2:
        return {"xy": ...}
    z = int(np.argmax([plane.std() for plane in image]))
    y = int(image[z].std(axis=1).argmax())
    return {f"xy at z = {z}": np.s_[z], f"xz at y = {y}": np.s_[:, y]}


def _gray_range(views: Sequence[np.ndarray]) -> tuple[float, float]:
    """Black and white, such that a few hot pixels do not darken the rest."""
    values = np.concatenate([view[np.isfinite(view)] for view in views])
    if not values.size:
        return 0, 1
    black, white = float(values.min()), float(np.percentile(values, 99.9))
    return black, next(v for v in (white, float(values.max()), black + abs(black) + 1) if v > black)


def _draw_scale_bar(draw: Any, font: Any, y: int, width: float, zoom: float) -> None:
    """A bar of 1, 2 or 5 times a power of ten, up to a third of the image's width."""
    power = 10.0 ** math.floor(math.log10(width / 3))
    length = max((m * power for m in (2, 5) if m * power <= width / 3), default=power)
    right = _GAP + round(length * zoom)
    draw.rectangle((_GAP, y - 2, max(_GAP, right - 1), y + 2), fill="black")
    draw.text((right + _GAP, y), f"{length:g} um", fill=0, font=font, anchor="lm")
