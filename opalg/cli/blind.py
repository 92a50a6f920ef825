"""``--blind``: a kernel that is estimated from the photograph itself."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from opalg import io, psf
from opalg.cli import blur, inputs
from opalg.imaging.series import by_channel
from opalg.io import Image


def check(args: Namespace) -> None:
    """Refuse the options that contradict each other."""
    for name in ("psf", *blur.OPTICS_OPTIONS) if args.blind else ():
        if getattr(args, name):
            raise ValueError(f"--blind estimates the PSF, so leave out {blur.option(name)}")
    if args.save_psf:
        if not args.blind or len(args.inputs) > 1:
            raise ValueError("--save-psf needs --blind, and one input")
        io.check_format(args.save_psf, Image(np.zeros((3, 3), "f4"), "YX").header)


def kernel(source: Path, args: Namespace) -> tuple[str, Image]:
    """The kernel of a file's mean over its colors, with its name."""
    image = inputs.with_axes(
        io.read(source, companions=not args.single_file, lazy=True), args.axes, None
    )
    if image.header.length("Z") > 1 or image.header.length("T") > 1:
        raise ValueError(f"--blind takes one photograph, but this has the axes {image.axes}")
    gray = np.mean([frames[0] for frames in by_channel(np.asarray(image.pixels), image.axes)], 0)
    return "estimated from the image", Image(
        psf.estimate(gray.reshape(gray.shape[-2:]), args.blind), "YX"
    )
