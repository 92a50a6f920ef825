"""``opalg psf``: write the PSF that a model gives for some optics."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from opalg import __version__, io
from opalg.cli import options
from opalg.cli.arguments import Each, count, path_ending_in
from opalg.cli.restore import settings
from opalg.cli.terminal import say
from opalg.files import optics
from opalg.files.inputs import dimensions
from opalg.files.summary import file_rows, row


def add_parser(commands: Any) -> ArgumentParser:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "psf",
        help="compute a microscope's PSF from its optics",
        usage="%(prog)s -o OUT --na NA --wavelength L... --immersion-index N\n"
        "       --voxel-size [Z] Y X [options]",
        description="Write a model PSF as float32, with unit sum and its focus at index n // 2. "
        "It is 3D if the voxel size has a z step. Several wavelengths give several channels.",
        epilog="example: opalg psf -o psf.tif --na 1.4 --wavelength 520nm --immersion-index oil "
        "--voxel-size 0.2 0.065 0.065",
    )
    add = parser.add_argument
    file = path_ending_in(".tif", ".tiff", ".npy", ".fits")
    add("-o", "--output", type=file, required=True, metavar="OUT", help="the file to write")
    add("--overwrite", action="store_true", help="replace OUT if it exists")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    option = options.add_optics(parser)
    options.add_voxel_size(option, "required")
    option("--shape", "[Z] Y X", Each(count), "in voxels (default: large enough for the light)")
    return parser


def run(args: Namespace) -> None:
    """Compute the PSF of each channel, and write them as one file."""
    channels = max(len(getattr(args, name) or "1") for name in ("wavelength", "model", "pinhole"))
    microscopes, size = (
        optics.microscopes(settings(args), io.Optics(), channels),
        args.voxel_size or {},
    )
    if not {"Y", "X"} <= size.keys():
        raise ValueError("a PSF needs the voxel size; give it as in --voxel-size 0.3 0.13 0.13")
    axes = "ZYX"[-len(size) :]
    spacing = [size[axis] for axis in axes]
    if args.shape and len(args.shape) != len(axes):
        raise ValueError(f"--shape has {len(args.shape)} values, but --voxel-size {len(axes)}")
    io.check_output(args.output, overwrite=args.overwrite)

    kernels = [microscope.psf(args.shape, spacing) for microscope in microscopes]
    shape = tuple(np.max([kernel.shape for kernel in kernels], axis=0))
    pairs = zip(kernels, microscopes, strict=True)
    pixels = np.array([h if h.shape == shape else m.psf(shape, spacing) for h, m in pairs], "f4")
    image = io.Image(pixels, "C" + axes, size) if channels > 1 else io.Image(pixels[0], axes, size)
    rows = [row("PSF", f"{microscope} ({dimensions(shape)})") for microscope in microscopes]
    header = optics.with_optics(image.header, microscopes)
    history = {"opalg": __version__, "summary": rows}
    image = replace(image, optics=header.optics, history=history)
    io.write(args.output, image, overwrite=args.overwrite)
    for line in () if args.quiet else (f"Wrote {args.output}", *file_rows(header), *rows):
        say(line)
