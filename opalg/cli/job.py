"""The steps that lead from one file to its result: plan, estimate, restore and write."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from opalg import io
from opalg.cli import blur, inputs
from opalg.cli.arguments import per_channel
from opalg.cli.destinations import Destination
from opalg.imaging.series import Series, by_channel
from opalg.io import Header, Image
from opalg.io.picture import write_preview

_PER_CHANNEL = ("noise", "gain", "offset", "sigma", "background", "weight")
_PREVIEW_CHANNELS = 8


@dataclass(frozen=True)
class Channel:
    """One channel to restore. `given` has the user's noise and weight, with None for no value."""

    number: int
    title: str
    series: Series
    psf_origin: str
    microscope: blur.Microscope | None
    given: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """All that is decided about one file: `source` has its facts, and `result` the output's."""

    files: Destination
    source: Header
    result: Header
    channels: Sequence[Channel]


@dataclass(frozen=True)
class Outcome:
    """The restored pixels, their factor to the input's units, and how the solver's runs ended."""

    pixels: np.ndarray
    scale: float
    iterations: list[int]
    converged: int


def plan(files: Destination, args: Namespace, psfs: Sequence[tuple[str, Image]]) -> Job:
    """Read a file and settle its axes, channels and PSFs. What can be refused is refused here."""
    image = io.read(files.source, companions=not args.single_file)
    evidence = None
    if "Z" in (args.voxel_size or image.voxel_size):
        evidence = "the voxel size has a z step"
    elif psfs and "Z" in psfs[0][1].axes:
        evidence = "the PSF is 3D"
    image = inputs.with_axes(image, args.axes, evidence)
    image = inputs.with_voxel_size(image, args.voxel_size, "--voxel-size")
    picks = inputs.picked_channels(image, args.channels)
    result = replace(inputs.header_of_channels(image, picks), dtype=np.dtype(args.dtype))
    io.check_format(files.output, result)

    given = {
        name: per_channel(getattr(args, name), len(picks), f"--{name}") for name in _PER_CHANNEL
    }
    frames, names = by_channel(image.pixels, image.axes), inputs.channel_names(image)
    masks = _masks(image, picks, args)
    kernels, microscopes = _psfs(result, len(picks), args, psfs)
    if microscopes:
        result = blur.with_optics(result, microscopes)
    shared = {"prior": args.prior, "boundary": args.boundary, "spacing": _spacing(result)}
    channels = []
    for i, (number, (psf, origin)) in enumerate(zip(picks, kernels, strict=True)):
        own = {name: values[i] for name, values in given.items()}
        settings = shared | {"background": own["background"] or 0}
        series = Series(frames[number], psf, masks[i], settings)
        title = f"channel {number} {names[number]}".strip() if len(names) > 1 else ""
        microscope = microscopes[i] if microscopes else None
        channels.append(Channel(number, title, series, origin, microscope, own))
    return Job(files, image.header, result, channels)


def _psfs(
    image: Header, count: int, args: Namespace, psfs: Sequence[tuple[str, Image]]
) -> tuple[list[tuple[np.ndarray, str]], list[blur.Microscope]]:
    """Each channel's PSF with an account of it, and the optics if it is a model."""
    if psfs:
        per_channel(psfs, count, "--psf")
        return [blur.fitted(*named, image, args) for named in psfs] * (count // len(psfs)), []
    microscopes, spacing = blur.microscopes(args, image.optics, count), blur.model_spacing(image)
    shape = [image.length(axis) for axis in inputs.space(image)]
    made = {m: m.psf(None, spacing, image_shape=shape) for m in set(microscopes)}
    return [
        (made[m], f"{m} ({inputs.dimensions(made[m].shape)})") for m in microscopes
    ], microscopes


def _masks(image: Image, picks: Sequence[int], args: Namespace) -> list[np.ndarray | None]:
    """Each channel's measured pixels; None where that is all of them."""
    measured = inputs.read_mask(args.mask, image) if args.mask else None
    pixels = by_channel(image.pixels, image.axes)
    masks = []
    for number in picks:
        mask = None if measured is None else by_channel(measured, image.axes)[number]
        if not (finite := np.isfinite(pixels[number])).all():
            bad = np.count_nonzero(~finite if mask is None else ~finite & mask)
            if bad and not args.mask_nan:
                raise ValueError(f"{bad} pixel(s) are NaN or infinite; --mask-nan leaves them out")
            mask = finite if mask is None else finite & mask
        if mask is not None and not all(frame.any() for frame in mask):
            raise ValueError(
                f"no pixel is left in a frame of channel {number}: all are NaN, or zero in --mask"
            )
        masks.append(mask)
    return masks


def _spacing(image: Header) -> tuple[float, ...] | None:
    axes, size = inputs.space(image), image.voxel_size
    if all(axis in size for axis in axes):
        return tuple(size[axis] for axis in axes)
    if size or "Z" in axes:
        missing = "z step" if set(axes) - set(size) == {"Z"} else "voxel size"
        warnings.warn(
            f"the file states no {missing}, so the prior takes all steps as equal; "
            "--voxel-size sets them",
            stacklevel=1,
        )
    return None


def estimate(channel: Channel, *, progress: bool) -> Channel:
    """The channel with its noise model and its weight."""
    camera = {name: channel.given[name] for name in ("gain", "offset", "sigma")}
    series = channel.series.with_noise(channel.given["noise"], **camera)
    series = series.with_weight(channel.given["weight"] or "risk", progress=progress)
    return replace(channel, series=series)


def restore(job: Job, *, progress: bool, **stopping: Any) -> Outcome:
    """Restore each time point of each channel, and convert to the output's type."""
    from tqdm import tqdm

    pixels = np.empty(job.result.shape, np.float32)
    times, runs = job.result.length("T"), []
    total, many = times * len(job.channels), times > 1
    with tqdm(
        total=total, desc="restoring", unit=" frames", disable=not (progress and many)
    ) as bar:
        for channel, frames in zip(job.channels, by_channel(pixels, job.result.axes), strict=True):
            for t in range(times):
                restored = channel.series.restore(t, progress=progress and not many, **stopping)
                frames[t] = restored.image
                runs.append((restored.solution.iterations, restored.solution.converged))
                bar.update()
    scale = 1.0
    if job.result.dtype != np.float32:
        pixels, scale, _ = io.to_integers(pixels, job.result.dtype)
    return Outcome(pixels, scale, [n for n, _ in runs], sum(done for _, done in runs))


def write(job: Job, outcome: Outcome, history: dict[str, Any], *, overwrite: bool) -> None:
    """Write the result with its history, and then the preview if there is to be one."""
    image = replace(job.result, history=history).with_pixels(outcome.pixels)
    io.write(job.files.output, image, overwrite=overwrite)
    if job.files.preview:
        _write_preview(job.files.preview, job, outcome, overwrite)


def _write_preview(path: Path, job: Job, outcome: Outcome, overwrite: bool) -> None:
    t, pairs = job.result.length("T") // 2, []
    restored = by_channel(outcome.pixels, job.result.axes)
    for channel, frames in list(zip(job.channels, restored, strict=True))[:_PREVIEW_CHANNELS]:
        title = ", ".join(filter(None, [f"t = {t}" if t else "", channel.title]))
        before, mask = channel.series.frames[t], channel.series.mask
        pairs.append(
            (title, before if mask is None else np.where(mask[t], before, np.nan), frames[t])
        )
    spacing = job.channels[0].series.settings["spacing"]
    write_preview(path, pairs, spacing=spacing, overwrite=overwrite)
