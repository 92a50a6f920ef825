"""The PSF of each channel: from a model of the optics, or from a file."""

import math
import warnings
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from opalg import io, psf
from opalg.cli.arguments import per_channel
from opalg.cli.inputs import dimensions, space, squeezed, voxel_text
from opalg.imaging.psf.faults import Faults
from opalg.imaging.series import by_channel
from opalg.io import Header, Image, Optics

OPTICS_OPTIONS = (
    *("na", "wavelength", "immersion_index", "sample_index", "depth"),
    *("model", "excitation", "pinhole"),
)
PSF_FILE_OPTIONS = ("psf_voxel_size", "center_psf", "prepare_psf")

# Calibrations are often rounded, so voxel sizes this close count as equal.
_SAME_SIZE = 0.02
# No ray beyond an NA of about water's index leaves a cell. A model that kept those rays would
# predict more haze than there is, and the result would get a dark rim.
_WATER, _USUAL_DEPTH = 1.33, 3.0


def option(name: str) -> str:
    """The option that sets an attribute of the parsed arguments."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Microscope:
    """One channel's optics. The fields are named after the options."""

    model: str
    na: float
    wavelength: float
    immersion_index: float
    sample_index: float | None
    depth: float | None
    excitation: float | None
    pinhole: float | None

    def psf(self, shape: Sequence[int] | None, spacing: Sequence[float], **more: Any) -> np.ndarray:
        """The model's PSF; with no shape, the model chooses one."""
        optics = {name: value for name, value in vars(self).items() if value is not None}
        return getattr(psf, optics.pop("model").replace("-", "_"))(shape, spacing, **optics, **more)

    def __str__(self) -> str:
        parts = [f"{self.model} model", f"NA {self.na:g}", f"{1000 * self.wavelength:.4g} nm"]
        parts.append(f"immersion index {self.immersion_index:g}")
        if self.sample_index:
            parts.append(f"sample index {self.sample_index:g} at depth {self.depth or 0:g} um")
        if self.excitation:
            parts.append(
                f"excitation {1000 * self.excitation:.4g} nm, pinhole {self.pinhole:.3g} AU"
            )
        return ", ".join(parts)


def microscopes(args: Namespace, stated: Optics, count: int) -> list[Microscope]:
    """The optics of each channel: the options, and where they are silent, the file."""

    def each(name: str, of_file: Sequence[Any]) -> list[Any]:
        given = per_channel(getattr(args, name), count, option(name))
        # The colors of one channel share its facts.
        known = [of_file[i * len(of_file) // count] if of_file else None for i in range(count)]
        return [k if g is None else g for g, k in zip(given, known, strict=True)]

    na, index = args.na or stated.na, args.immersion_index or stated.immersion_index
    wavelengths = each("wavelength", stated.emission)
    if na is None or index is None or not all(wavelengths):
        needs = {"--na": na, "--wavelength": all(wavelengths), "--immersion-index": index}
        missing = ", ".join(name for name, value in needs.items() if not value)
        other = "; or pass a PSF with --psf FILE" if "psf" in args else ""
        raise ValueError(f"the optics are not all stated, so a model PSF needs {missing}{other}")
    if na >= index:
        raise ValueError(
            f"an NA of {na:g} is impossible with an immersion index of {index:g}, since "
            "NA = n sin(angle) is below the index; check --na and --immersion-index"
        )

    modalities = stated.channel_modalities or [stated.modality]
    models = each("model", [m if m == "confocal" else None for m in modalities])
    pinholes = per_channel(args.pinhole, count, "--pinhole")
    if not any(models):
        models = [None if pinhole is None else "confocal" for pinhole in pinholes]
    if "confocal" not in models and (args.excitation or any(pinholes)):
        warnings.warn("--excitation and --pinhole count only with --model confocal", stacklevel=1)
    sample = (args.sample_index, args.depth)
    if not args.sample_index and na > _WATER:
        sample = (_WATER, _USUAL_DEPTH if args.depth is None else args.depth)
    elif args.depth and not args.sample_index:
        warnings.warn("--depth counts only with --sample-index", stacklevel=1)
    lasers, pinholes = each("excitation", stated.excitation), each("pinhole", [stated.pinhole])
    result = []
    for model, wavelength, laser, pinhole in zip(
        models, wavelengths, lasers, pinholes, strict=True
    ):
        confocal = (laser or wavelength, 1.0 if pinhole is None else pinhole)
        if model == "confocal" and confocal[0] > wavelength:
            raise ValueError(
                f"the excitation at {1000 * laser:.4g} nm is longer than the emission at "
                f"{1000 * wavelength:.4g} nm; check --excitation and --wavelength"
            )
        scanning = confocal if model == "confocal" else (None, None)
        result.append(
            Microscope(model or "gibson-lanni", na, wavelength, index, *sample, *scanning)
        )
    return result


def model_spacing(image: Header) -> list[float]:
    """The voxel size in the order of the PSF's axes, which a model cannot do without."""
    if missing := [axis for axis in space(image) if axis not in image.voxel_size]:
        example = "0.3 0.13 0.13" if "Z" in image.axes else "0.13 0.13"
        what, example = ("z step", "z=0.3um") if missing == ["Z"] else ("voxel size", example)
        raise ValueError(
            f"the file states no {what}, which a model PSF needs; give it as in "
            f"--voxel-size {example}"
        )
    return [image.voxel_size[axis] for axis in space(image)]


def read_psfs(paths: Sequence[Path]) -> list[tuple[str, Image]]:
    """Each PSF with its name. A file with channels holds several; any other planes count as z."""
    found = []
    for path in paths:
        image = squeezed(io.read(path))
        if len([axis for axis in image.axes if axis not in "CS"]) not in (2, 3):
            raise ValueError(f"the PSF {path} is {dimensions(image.shape)}, not a plane or a stack")
        axes = image.axes.replace("Q", "Z").replace("T", "Z")
        channels = by_channel(image.pixels, axes)
        for i, (pixels,) in enumerate(channels):
            name = f"{path}, channel {i}" if len(channels) > 1 else str(path)
            if not (np.isrealobj(pixels) and np.isfinite(pixels).all() and pixels.sum() > 0):
                raise ValueError(f"the PSF {name} must be real and finite, with a positive sum")
            found.append((name, Image(pixels, "ZYX"[-pixels.ndim :], image.voxel_size)))
    return found


def fitted(name: str, measured: Image, image: Header, args: Namespace) -> tuple[np.ndarray, str]:
    """A file's PSF on the image's grid, and an account of what was done to it."""
    axes, h = space(image), measured.pixels
    if measured.axes != axes:
        other = (
            "to restore plane by plane, call them T" if "Z" in axes else "name the image's z axis"
        )
        raise ValueError(
            f"the PSF {name} has {h.ndim} axes ({dimensions(h.shape)}) but the image has "
            f"{len(axes)} in space ({image.axes}); pass a {len(axes)}D PSF, or {other} with --axes"
        )
    if "Z" in (args.psf_voxel_size or {}) and "Z" not in axes:
        raise ValueError(f"--psf-voxel-size has a z step, but the PSF {name} is one plane")
    own = {**measured.voxel_size, **(args.psf_voxel_size or {})}
    ratios = _ratios(own, image.voxel_size, axes)
    resample, center = set(ratios) != {1}, args.center_psf or args.prepare_psf
    done = [f"{name} ({dimensions(h.shape)})"]

    faults, letters = Faults.of(h), axes.lower()
    if faults.wrapped and center:
        faults = Faults.of(h := np.fft.fftshift(h))
    if args.prepare_psf:
        done.append("background removed")
        faults = faults._replace(background=0)
    if center:
        where = ", ".join(f"{n:+.1f} in {a}" for a, n in zip(letters, psf.offset(h), strict=True))
        done.append(f"centered (its peak was off by {where})")
        faults = faults._replace(shift=())
    for text in faults.sentences(f"the PSF {name}", letters, "--prepare-psf", "--center-psf"):
        if faults.wrapped:
            raise ValueError(text)
        warnings.warn(text, stacklevel=1)
    sizes = voxel_text(own, axes), voxel_text(image.voxel_size, axes)
    if not all(1 / 20 < ratio < 20 for ratio in ratios):
        raise ValueError(
            f"the PSF {name} has voxel size {sizes[0]} but the image has {sizes[1]}; "
            "correct one with --psf-voxel-size or --voxel-size"
        )
    if resample:
        done.append(text := "resampled from {} to {}".format(*sizes))
        warnings.warn(f"the PSF {name} is {text}; --psf-voxel-size corrects it", stacklevel=1)
    elif not set(axes) <= own.keys() & image.voxel_size.keys():
        done.append("taken to have the image's voxel size")
    if resample or center:
        level: Any = "auto" if args.prepare_psf else 0
        h = psf.prepare(h, spacing=1, image_spacing=ratios, background=level, center=center)
    return h, ", ".join(done)


def _ratios(own: Mapping[str, float], wanted: Mapping[str, float], axes: str) -> list[float]:
    ratios = [wanted[axis] / own[axis] if axis in own and axis in wanted else 1 for axis in axes]
    return [1 if math.isclose(ratio, 1, rel_tol=_SAME_SIZE) else ratio for ratio in ratios]


def with_optics(image: Header, used: Sequence[Microscope]) -> Header:
    """The facts of the result, whose optics are those that were used."""
    channels = used[:: image.length("S")]
    optics = replace(
        image.optics,
        na=used[0].na,
        immersion_index=used[0].immersion_index,
        emission=tuple(microscope.wavelength for microscope in channels),
    )
    return replace(image, optics=optics)
