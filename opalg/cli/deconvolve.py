"""``opalg deconvolve``: restore a TIFF image or stack."""

import math
import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opalg.cli.arguments import count, non_negative, number, path_ending_in, positive
from opalg.imaging import GaussianNoise, PoissonNoise, deconvolve
from opalg.io import Image, check_output, read_tiff, write_tiff


def add_parser(commands: Any) -> ArgumentParser:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "deconvolve",
        help="restore a TIFF image or z-stack, given its PSF",
        description="Restore a gray TIFF image or z-stack, given its point spread function (PSF). "
        "The result is a float32 TIFF in the input's units, without offset and background.",
        epilog="example: opalg deconvolve stack.tif --psf psf.tif --weight 0.001 -o restored.tif",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="the blurred image or z-stack")
    add(
        "--psf",
        type=Path,
        required=True,
        metavar="FILE",
        help="a TIFF with the image's voxel size, centered at index n // 2 on each axis",
    )
    add(
        "--weight",
        type=positive,
        required=True,
        metavar="W",
        help="the prior's strength; larger is smoother. For a mean of m photons per pixel, "
        "start at 0.5/m in 2D and 0.02/m in 3D",
    )
    add(
        "-o",
        "--output",
        type=path_ending_in(".tif", ".tiff"),
        required=True,
        metavar="OUT",
        help="the TIFF to write",
    )
    add("--overwrite", action="store_true", help="replace OUT if it exists (never an input)")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("noise (Poisson, unless --sigma is given)").add_argument
    add("--gain", type=positive, help="pixel units per photon (default: 1)")
    add("--offset", type=number, help="the pixel value with no light (default: 0)")
    add("--sigma", type=positive, help="the standard deviation of Gaussian noise, in pixel units")
    add("--background", type=non_negative, help="even light above the offset (default: 0)")

    add = parser.add_argument_group("model").add_argument
    add(
        "--prior",
        choices=["hessian", "tv", "hybrid", "nltv", "wavelet", "tikhonov", "laplacian"],
        help="hessian (the default) suits smooth shapes, tv flat regions with sharp edges",
    )
    add(
        "--boundary",
        choices=["unknown", "periodic", "reflect", "zero"],
        help="what lies beyond the frame; unknown (the default) estimates it too",
    )
    add(
        "--voxel-size",
        type=positive,
        nargs="+",
        metavar="UM",
        help="[Z] Y X in micrometers (default: the file's ImageJ calibration, else equal steps)",
    )

    add = parser.add_argument_group("solver").add_argument
    add("--max-iter", type=count, metavar="N", help="stop after N iterations at the latest")
    add("--tol", type=non_negative, help="stopping tolerance; 0 runs all --max-iter iterations")
    return parser


def run(args: Namespace) -> None:
    """Read the files, restore the image and write it."""
    noise = _noise(args)
    check_output(args.output, inputs=[args.input, args.psf], overwrite=args.overwrite)
    image = _with_voxel_size(read_tiff(args.input), args.voxel_size)
    psf = read_tiff(args.psf)
    _check_sampling(image, psf)

    # An option that was not given keeps the library's default.
    optional = ("prior", "boundary", "background", "max_iter", "tol")
    given = {name: value for name in optional if (value := getattr(args, name)) is not None}
    result = deconvolve(
        image.pixels,
        psf.pixels,
        weight=args.weight,
        noise=noise,
        spacing=image.spacing,
        progress=not args.quiet,
        **given,
    )
    restored = replace(image, pixels=np.asarray(result.image, dtype=np.float32))
    write_tiff(args.output, restored, overwrite=args.overwrite)

    if not args.quiet:
        shape = " x ".join(map(str, restored.pixels.shape))
        outcome = "converged" if result.solution.converged else "stopped"
        print(
            f"Wrote {args.output} ({shape}, voxel size {_voxel_text(image)}); "
            f"{outcome} after {result.solution.iterations} iterations."
        )


def _noise(args: Namespace) -> GaussianNoise | PoissonNoise:
    camera = {name: v for name in ("gain", "offset") if (v := getattr(args, name)) is not None}
    if args.sigma is None:
        return PoissonNoise(**camera)
    if camera:
        raise ValueError(
            "--sigma selects Gaussian noise, but --gain and --offset describe Poisson noise; "
            "with --sigma, give a constant level as --background"
        )
    return GaussianNoise(args.sigma)


def _with_voxel_size(image: Image, sizes: list[float] | None) -> Image:
    """The image with the voxel size of the command line, which overrides the file's."""
    if sizes is None:
        if image.voxel_size and image.spacing is None:
            warnings.warn(
                f"the file states only part of its voxel size ({_voxel_text(image)}), "
                "so equal steps are assumed; --voxel-size sets them",
                stacklevel=1,
            )
        return image
    if len(sizes) != len(image.axes):
        raise ValueError(
            f"--voxel-size needs {len(image.axes)} values for this image "
            f"({' '.join(image.axes)}), not {len(sizes)}"
        )
    return replace(image, voxel_size=dict(zip(image.axes, sizes, strict=True)))


def _check_sampling(image: Image, psf: Image) -> None:
    """Refuse a PSF on another grid. Calibrations are often rounded, so 2% may differ."""
    for axis in image.voxel_size.keys() & psf.voxel_size.keys():
        if not math.isclose(image.voxel_size[axis], psf.voxel_size[axis], rel_tol=0.02):
            raise ValueError(
                f"the image has voxel size {_voxel_text(image)} but the PSF has "
                f"{_voxel_text(psf)}; resample the PSF, or correct the image's with --voxel-size"
            )


def _voxel_text(image: Image) -> str:
    size = image.voxel_size
    if not size:
        return "not stated"
    return " x ".join(f"{size[axis]:.4g}" if axis in size else "?" for axis in image.axes) + " um"
