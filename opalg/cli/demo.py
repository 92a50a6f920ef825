"""``opalg demo``: blur a photograph, restore it and show both."""

from argparse import ArgumentParser, Namespace
from typing import Any

from opalg.cli.arguments import path_ending_in
from opalg.imaging import demo
from opalg.imaging.metrics import psnr
from opalg.io.output import check_output, unused_path
from opalg.io.picture import write_side_by_side

_DEFAULT_OUTPUT = "opalg-demo.png"


def add_parser(commands: Any) -> ArgumentParser:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "demo",
        help="blur and restore a sample photograph",
        description="Blur a sample photograph, add photon noise, restore it, "
        "and save the three side by side.",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=path_ending_in(".png"),
        metavar="OUT",
        help=f"the picture to write (default: {_DEFAULT_OUTPUT}, numbered if that name is taken)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    return parser


def run(args: Namespace) -> None:
    """Run the experiment, print its figures and save its picture."""
    output = args.output or (_DEFAULT_OUTPUT if args.overwrite else unused_path(_DEFAULT_OUTPUT))
    check_output(output, overwrite=args.overwrite)

    print("Restoring a blurred, noisy photograph. The first run also compiles the kernels.")
    truth, measured, restored = demo.blur_and_restore(progress=True)
    before, after = psnr(truth, measured), psnr(truth, restored)
    print(f"PSNR before: {before:.2f} dB")
    print(f"PSNR after:  {after:.2f} dB")

    panels = {
        "Original": truth,
        f"Blurred and noisy, {before:.2f} dB": measured,
        f"Restored, {after:.2f} dB": restored,
    }
    write_side_by_side(output, panels, white=float(truth.max()), overwrite=args.overwrite)
    print(f"Wrote {output}")
