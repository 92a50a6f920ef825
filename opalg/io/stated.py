"""From what a header states to numbers that can be trusted.

Acquisition software fills unknown fields with placeholders, so each number is held against the
range in which it is physically possible.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from opalg.io.image import Optics

# ImageJ's unit is free text, in which it stores µ and Å as escape sequences.
_MICROMETERS = {
    **dict.fromkeys(["um", "µm", "μm", r"\u00b5m", "micron", "micrometer", "micrometre"], 1.0),
    **dict.fromkeys(["å", r"\u00c5", "angstrom"], 1e-4),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
    **dict.fromkeys(["pm", "picometer"], 1e-6),
    **dict.fromkeys(["cm", "centimeter"], 1e4),
}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["us", "microsecond", "µs", "μs", r"\u00b5s"], 1e-6),
    **dict.fromkeys(["min", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
    **dict.fromkeys(["ns", "nanosecond"], 1e-9),
    **dict.fromkeys(["d", "day"], 86400.0),
}
# The resolutions that screens and printers leave in a file.
_DOTS_PER_INCH = (72, 96, 150, 300, 600)
PINHOLE_UNKNOWN = "The file gives the pinhole's diameter, but not in Airy units."
_MODES = {
    "WideField": "widefield",
    "LaserScanningConfocal|LaserScanningMicroscopy": "confocal",
    "SpinningDisk": "spinning-disk",
    "MultiPhoton|SecondHarmonic": "two-photon",
    "SPIM|LightSheet": "light-sheet",
    "STED": "sted",
    "StructuredIllumination": "structured-illumination",
    "TIRF|TotalInternalReflection": "tirf",
    "BrightField": "transmitted",
    "SweptField|SlitScan|NearField|PALM|STORM|SingleMolecule": "other",
}
_IMMERSION = {"oil": 1.518, "water": 1.333, "waterdipping": 1.333, "glycerol": 1.47, "air": 1.0}


def number(value: Any, low: float = 0.0, high: float = math.inf) -> float | None:
    """`value` as a float if it is a number strictly between `low` and `high`, else None."""
    try:
        return float(value) if low < float(value) < high else None
    except (TypeError, ValueError):
        return None


def micrometers(value: Any, unit: Any) -> float | None:
    """A length in micrometers, or None if it is no length."""
    scale = _MICROMETERS.get(str(unit).strip().lower().removesuffix("s"))
    length = number(value)
    # The rounding takes away what the change of unit leaves, as in 0.48800000000000004.
    return float(f"{length * scale:.12g}") if length and scale else None


def seconds(value: Any, unit: Any) -> float | None:
    """A duration in seconds, or None if it is no duration."""
    scale, duration = _SECONDS.get(str(unit).strip().lower()), number(value)
    return number(duration * scale) if duration and scale else None


def voxel_size(lengths: Mapping[str, float | None], axes: str) -> dict[str, float]:
    """Those of the lengths, in micrometers, that belong to `axes` and are not placeholders."""
    return {
        axis: length
        for axis in axes
        if (length := number(lengths.get(axis), 1e-6, 1e6))
        and not any(math.isclose(25400 / length, dpi, rel_tol=1e-3) for dpi in _DOTS_PER_INCH)
    }


def immersion_index(medium: Any, notes: list[str]) -> float | None:
    """The usual refractive index of a medium that a file only names."""
    index = _IMMERSION.get(str(medium).lower())
    if index and index != 1:
        notes.append(f"The file names the immersion as {medium.lower()}; {index} is assumed.")
    return index


def modality(mode: Any, pinhole: Any = None) -> str | None:
    """The modality for an acquisition mode of OME's model. A pinhole alone means confocal."""
    for pattern, name in _MODES.items():
        if re.match(pattern, str(mode or "")):
            return name
    # Modes such as spectral imaging say nothing of the optics.
    return "confocal" if number(pinhole) else "other" if mode else None


def colors(values: Sequence[Any]) -> dict[str, Any]:
    """The extras for these colors of the channels, if all are of the form RRGGBB."""
    are_valid = values and all(re.fullmatch("(?i)[0-9A-F]{6}", str(value)) for value in values)
    return {"colors": [value.upper() for value in values]} if are_valid else {}


def optics(
    notes: list[str],
    *,
    na: Any = None,
    index: Any = None,
    emission: Sequence[float | None] = (),
    excitation: Sequence[float | None] = (),
    pinholes: Sequence[Any] = (),
    modalities: Sequence[str | None] = (),
) -> Optics:
    """The optics that are possible among those stated. Doubts are appended to `notes`.

    The sequences have an entry for each channel; wavelengths are in micrometers.
    """
    na, index = number(na, 0.0, 1.8), number(index, 0.999, 2.0)
    if na and index and na > index:
        notes.append(f"The stated immersion index {index:g} is below the NA {na:g}: not used.")
        index = None

    def wavelengths(kind: str, values: Sequence[float | None]) -> tuple[float | None, ...]:
        known = tuple(number(value, 0.1, 3.0) for value in values)
        if any(known) and not all(known):
            notes.append(f"Only some channels have an {kind} wavelength.")
        return known

    # A widefield channel has no pinhole, whatever its record says.
    confocal = [
        p for p, m in zip(pinholes, modalities, strict=False) if m in ("confocal", "spinning-disk")
    ]
    sizes = [size for pinhole in confocal if (size := number(pinhole, 0.0, 100.0))]
    if sizes and max(sizes) > 1.1 * min(sizes):
        listed = ", ".join(f"{size:.3g}" for size in sizes)
        notes.append(f"The channels have different pinholes ({listed} Airy units): none is used.")
        sizes = []
    mixed = len(set(modalities)) > 1
    if mixed:
        listed = ", ".join(name or "unknown" for name in modalities)
        notes.append(f"The channels differ in modality: {listed}.")
    return Optics(
        na=na and round(na, 12),
        immersion_index=index,
        emission=wavelengths("emission", emission),
        excitation=wavelengths("excitation", excitation),
        pinhole=sum(sizes) / len(sizes) if sizes else None,
        modality=modalities[0] if modalities and not mixed else None,
        channel_modalities=tuple(modalities) if mixed else (),
    )
