"""Pictures for people to look at, as opposed to data."""

from collections.abc import Mapping

import numpy as np

from opalg.io.output import StrPath, atomic_write

_GAP = 8
_TITLE_HEIGHT = 36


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
