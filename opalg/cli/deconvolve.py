"""``opalg deconvolve``: from a microscope's files to restored files."""

import warnings
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from opalg import __version__
from opalg.cli import blur, options, summary
from opalg.cli.destinations import Destination, destinations
from opalg.cli.job import estimate, plan, restore, write
from opalg.cli.terminal import FAILURES, explain, report, say
from opalg.io import Image
from opalg.solvers.loop import DEFAULT_TOL

_DESCRIPTION = """\
Restore images, z-stacks and time series. The point spread function (PSF) comes
from a file or from the optics; the noise and the weight come from the image.
An option shown with ... takes one value for all channels, or one for each."""

_EXAMPLES = """\
examples:
  opalg deconvolve dapi.tif -o restored.tif --na 1.45 --wavelength 461nm \\
      --immersion-index 1.512 --voxel-size 0.3 0.13 0.13 --preview
  opalg deconvolve cells/*.tif -o restored/ --na 1.2 --immersion-index water \\
      --wavelength 461nm 520nm
  opalg deconvolve stack.tif -o restored.tif --psf bead.tif --prepare-psf"""


def add_parser(commands: Any) -> ArgumentParser:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "deconvolve",
        help="restore images or z-stacks, given the optics or a PSF",
        usage="%(prog)s IN... -o OUT (--psf FILE... | --na NA --wavelength L...\n"
        "       --immersion-index N) [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    options.add_files(parser)
    options.add_optics(parser, "What the file states is used; these override it.")
    options.add_measured_psf(parser)
    options.add_restoration(parser)
    parser.set_defaults(tol=DEFAULT_TOL)
    return parser


def run(args: Namespace) -> int:
    """Restore every input that can be restored, and return the exit status."""
    for name in blur.OPTICS_OPTIONS if args.psf else blur.PSF_FILE_OPTIONS:
        if getattr(args, name):
            why = "describes a model, but --psf names a file" if args.psf else "needs --psf FILE"
            raise ValueError(f"{blur.option(name)} {why}")
    psfs = blur.read_psfs(args.psf or ())
    batch, failed = destinations(args), 0
    for number, files in enumerate(batch, 1):
        try:
            _process(files, args, psfs, f" ({number} of {len(batch)})" if len(batch) > 1 else "")
        except FAILURES as error:
            message, name = explain(error), str(files.source)
            report("error", message if message.startswith(name) else f"{name}: {message}")
            failed += 1
    if len(batch) > 1 and not args.quiet:
        say(f"Restored {len(batch) - failed} of {len(batch)} files.")
    return int(failed > 0)


def _process(
    files: Destination, args: Namespace, psfs: Sequence[tuple[str, Image]], position: str
) -> None:
    rows: list[str] = []
    progress = not args.quiet

    def show(*lines: str) -> None:
        for line in lines if progress else ():
            say(line)

    def tell(lines: Sequence[str]) -> None:
        rows.extend(lines)
        show(*lines)

    with _warnings_about(f"{files.source}", rows):
        job = plan(files, args, psfs)
    tell([f"Read {files.source}{position}", *summary.plan_rows(job, args)])
    channels = []
    for channel in job.channels:
        with _warnings_about(f"{files.source} {channel.title}".strip(), rows):
            channels.append(estimate(channel, progress=progress))
        tell(summary.channel_rows(channels[-1]))
    job = replace(job, channels=channels)
    with _warnings_about(f"{files.source}", rows):
        outcome = restore(job, progress=progress, max_iter=args.max_iter, tol=args.tol)
    tell(summary.outcome_rows(job, outcome))

    command = summary.command(job, args)
    history = {"opalg": __version__, "summary": rows, "scale": outcome.scale, "command": command}
    write(job, outcome, history, overwrite=args.overwrite)
    show(summary.row("Repeat", command))
    show(f"Wrote {files.output}" + (f" and {files.preview}" if files.preview else ""))


@contextmanager
def _warnings_about(subject: str, rows: list[str]) -> Iterator[None]:
    """Print and record each warning of a step once, unless the step fails and has its error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        report("warning", text := f"{subject}: {message}")
        rows.append(summary.row("Warning", text))
