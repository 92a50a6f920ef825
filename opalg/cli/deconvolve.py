"""``opalg deconvolve``: from a microscope's files to restored files."""

import warnings
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from opalg import __version__, io
from opalg.cli import blind, blur, cluster, options, summary
from opalg.cli.destinations import Destination, destinations
from opalg.cli.job import Outcome, estimate, plan, preview, restore
from opalg.cli.piecewise import Piecewise
from opalg.cli.terminal import FAILURES, explain, report, say
from opalg.io import Image
from opalg.io.store import is_store_name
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
  opalg deconvolve stack.tif -o restored.tif --psf bead.tif --prepare-psf
  opalg deconvolve photo.jpg -o sharp.tif --blind 25 --preview
  opalg deconvolve large.tif -o restored.ome.zarr --psf psf.tif --memory 8G"""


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
    options.add_resources(parser)
    parser.set_defaults(tol=DEFAULT_TOL)
    return parser


def run(args: Namespace) -> int:
    """Restore every input that can be restored, and return the exit status."""
    for name in blur.OPTICS_OPTIONS if args.psf else blur.PSF_FILE_OPTIONS:
        if getattr(args, name):
            why = "describes a model, but --psf names a file" if args.psf else "needs --psf FILE"
            raise ValueError(f"{blur.option(name)} {why}")
    blind.check(args)
    psfs = blur.read_psfs(args.psf or ())
    batch, failed = destinations(args), 0
    with cluster.connected(args.scheduler) as client:
        if client and not args.memory:
            args.memory = cluster.worker_memory(client)
        for number, files in enumerate(batch, 1):
            position = f" ({number} of {len(batch)})" if len(batch) > 1 else ""
            try:
                _process(files, Namespace(**vars(args)), psfs, position, client)
            except FAILURES as error:
                message, name = explain(error), str(files.source)
                report("error", message if message.startswith(name) else f"{name}: {message}")
                failed += 1
    if len(batch) > 1 and not args.quiet:
        say(f"Restored {len(batch) - failed} of {len(batch)} files.")
    return int(failed > 0)


def _process(
    files: Destination,
    args: Namespace,
    psfs: Sequence[tuple[str, Image]],
    position: str,
    client: Any,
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
        job = plan(files, args, [blind.kernel(files.source, args)] if args.blind else psfs)
    tell([f"Read {files.source}{position}", *summary.plan_rows(job, args)])
    channels = []
    for i, channel in enumerate(job.channels):
        recorded = job.begun and job.begun["channels"][i]
        with _warnings_about(f"{files.source} {channel.title}".strip(), rows):
            channels.append(estimate(channel, recorded, progress=progress))
        tell(summary.channel_rows(channels[-1]))
    job = replace(job, channels=channels)
    command, stopping = summary.command(job, args), {"max_iter": args.max_iter, "tol": args.tol}

    with _warnings_about(f"{files.source}", rows) as flush:

        def history(outcome: Outcome) -> dict[str, Any]:
            for doubt in summary.doubts(job, outcome):
                warnings.warn(doubt, stacklevel=1)
            flush()
            tell(summary.outcome_rows(job, outcome))
            scale = outcome.scale
            return {"opalg": __version__, "summary": rows, "scale": scale, "command": command}

        if job.budget.in_memory and not is_store_name(files.output):
            pixels, outcome = restore(job, progress=progress, **stopping)
            image = replace(job.result, history=history(outcome)).with_pixels(pixels)
            io.write(files.output, image, overwrite=args.overwrite)
        else:
            Piecewise(job, client, stopping, progress).run(history, tell, overwrite=args.overwrite)
    if files.preview:
        preview(files.preview, job, overwrite=args.overwrite, kernel=bool(args.blind))
    if args.save_psf:
        kernel = Image(job.channels[0].series.psf.astype("f4"), "YX")
        io.write(args.save_psf, kernel, overwrite=args.overwrite)
    show(summary.row("Repeat", command))
    show(f"Wrote {files.output}" + (f" and {files.preview}" if files.preview else ""))


@contextmanager
def _warnings_about(subject: str, rows: list[str]) -> Iterator[Callable[[], None]]:
    """Print and record each warning of a step once, unless the step fails and has its error.

    That happens at the step's end, or earlier on a call of the function that is yielded.
    """

    def flush() -> None:
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            report("warning", text := f"{subject}: {message}")
            rows.append(summary.row("Warning", text))
        caught.clear()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield flush
    flush()
