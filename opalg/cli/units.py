"""Numbers and lengths as people type them. Lengths come back in micrometers."""

import math
import re
import unicodedata
from argparse import ArgumentTypeError
from decimal import Decimal

# Powers of ten, since 461 nm and 0.461 um must give the same float.
_UNITS = {"nm": -3, "um": 0, "μm": 0, "mm": 3, "micron": 0, "microns": 0} | {
    f"{prefix}{meter}{plural}": power
    for prefix, power in (("nano", -3), ("micro", 0), ("milli", 3))
    for meter in ("meter", "metre")
    for plural in ("", "s")
}
_DECIMAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_VISIBLE = (0.15, 3.0)  # From the deep ultraviolet to the infrared that glass passes.
_LARGEST_BARE_STEP = 20.0

MEDIA = {"air": 1.0, "dry": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}


def tidy(text: str) -> str:
    """Lower case, with one form of each space, digit, minus sign and mu."""
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)).lower().strip()


def is_value(word: str) -> bool:
    """Whether a shell word can continue a list of values, as ``0.13``, ``µm`` or ``x`` can."""
    parts = re.split(r"([-+]?[.,]?[0-9][0-9.,]*(?:e[-+]?[0-9]+)?)", tidy(word))
    names = re.findall(r"[^\s,;×*=()\[\]]+", " ".join(parts[::2]))
    return bool(word) and all(name.strip("xyz") in {"", "au", *_UNITS} for name in names)


def number(text: str) -> float:
    """A finite number, with a decimal point or comma.

    Examples
    --------
    >>> number("1,45")
    1.45
    """
    word = tidy(text)
    if _GROUPED.fullmatch(word):
        raise ArgumentTypeError(
            f"{text} is ambiguous; write {word.replace(',', '.')} or {word.replace(',', '')}"
        )
    if not _DECIMAL.fullmatch(word):
        raise ArgumentTypeError(f"must be a number such as 1.45, not '{text}'")
    if not math.isfinite(value := float(word.replace(",", "."))):
        raise ArgumentTypeError(f"must be finite, not {text}")
    return value


def split(text: str) -> list[str]:
    """The entries of a list, each with its unit.

    Examples
    --------
    >>> split("0.3x0,13 × 130 nm"), split("0.3,0.13, 0.13")
    (['0.3', '0,13', '130nm'], ['0.3', '0.13', '0.13'])
    """
    text = re.sub(r"\s*=\s*", "=", tidy(text).strip("()[]"))
    entries: list[str] = []
    # A comma is a decimal mark only between digits, and in a word that has no decimal point.
    for word in re.split(r"[\s;×*]|(?<![a-z])x(?![=yz])|(?<=m)x(?!=)|,(?![0-9])|(?<=[a-z]),", text):
        if entries and word in {"au", *_UNITS}:
            entries[-1] += word
        elif "." in word and not re.fullmatch(r"[1-9][0-9]{0,2}([.,][0-9]{3})+[.,][0-9]+\D*", word):
            entries += filter(None, word.split(","))
        elif word.count(",") + word.count(".") > 1:
            raise ArgumentTypeError(f"{word} is ambiguous; put spaces between values, none within")
        elif word:
            entries.append(word)
    if not entries:
        raise ArgumentTypeError("needs a value")
    return entries


def _measure(entry: str) -> tuple[float, str]:
    digits, unit = re.findall(r"^(.*?)([^\W\d]*)$", entry, flags=re.DOTALL)[0]
    if not digits or (unit and unit not in _UNITS):
        raise ArgumentTypeError(f"must be a length in nm, um or mm, such as 461nm, not '{entry}'")
    return number(digits), unit


def _lengths(entries: list[str]) -> list[tuple[float, bool]]:
    """Each length, and whether it had a unit. A single unit at the end holds for all."""
    values, units = zip(*map(_measure, entries), strict=True)
    if not any(units[:-1]):
        units = units[-1:] * len(units)
    return [(_scaled(v, _UNITS.get(u, 0)), bool(u)) for v, u in zip(values, units, strict=True)]


def _scaled(value: float, power: int) -> float:
    return float(Decimal(repr(value)).scaleb(power))


def wavelengths(text: str) -> list[float]:
    """Wavelengths of light. Without a unit, only one of nm and um can be meant.

    Examples
    --------
    >>> wavelengths("461nm 0,461 µm 461")
    [0.461, 0.461, 0.461]
    """
    low, high = _VISIBLE
    values = [v if unit or v <= high else _scaled(v, -3) for v, unit in _lengths(split(text))]
    if not all(low <= value <= high for value in values):
        raise ArgumentTypeError(
            f"{text} is not light that a microscope uses, which has {1000 * low:g} to "
            f"{1000 * high:g} nm; check the unit"
        )
    return values


def depth(text: str) -> float:
    """One length, zero or above; a bare number is in micrometers."""
    (value, _), *others = _lengths(split(text))
    if others or not 0 <= value <= 1e4:
        raise ArgumentTypeError(f"must be one length from 0 to 10 mm, such as 5um, not {text}")
    return value


def voxel_size(text: str) -> dict[str, float]:
    """Sample distances by axis letter, from ``Z Y X``, ``Y X``, one pixel size, or ``z=0.3``.

    Examples
    --------
    >>> voxel_size("300 x 130 x 130 nm")
    {'Z': 0.3, 'Y': 0.13, 'X': 0.13}
    """
    names, _, entries = zip(*(entry.rpartition("=") for entry in split(text)), strict=True)
    lengths = _lengths(list(entries))
    for entry, (value, unit) in zip(entries, lengths, strict=True):
        if value < 1e-3:
            raise ArgumentTypeError(f"{entry} is impossible: a voxel measures at least 1 nm")
        if value > _LARGEST_BARE_STEP and not unit:
            raise ArgumentTypeError(f"{entry} is ambiguous; write {entry}nm or {entry}um")
    values = [value for value, _ in lengths]
    if not any(names) and len(values) <= 3:
        names = (("yx",), ("y", "x"), ("z", "y", "x"))[len(values) - 1]
        if len(values) > 1 and values[-1] != values[-2]:
            raise ArgumentTypeError(
                f"{text} is ambiguous: the order is {' '.join(names)}, but then the pixels are "
                "not square; name the axes, as in z=0.3 y=0.13 x=0.13"
            )
    letters = "".join(names)
    if not all(names) or len(set(letters) & set("zyx")) != len(letters):
        raise ArgumentTypeError(f"must be Z Y X, or name each axis once as in z=0.3, not {text}")
    return {axis.upper(): v for name, v in zip(names, values, strict=True) for axis in name}


def refractive_index(text: str) -> float:
    """A medium's name or its index. Indices have three decimals, so 1,512 is not ambiguous."""
    word = tidy(text)
    if word in MEDIA:
        return MEDIA[word]
    if not _DECIMAL.fullmatch(word) or not 1 <= (value := float(word.replace(",", "."))) <= 2:
        raise ArgumentTypeError(
            f"must be a refractive index from 1 to 2, or one of {', '.join(MEDIA)}; not '{text}'"
        )
    return value


def aperture(text: str) -> float:
    """A numerical aperture."""
    if not 0 < (value := number(text)) < 2:
        raise ArgumentTypeError(f"{text} is impossible: an objective's NA lies between 0 and 2")
    return value
