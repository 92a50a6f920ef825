"""Argument types, which refuse a bad value before any file is read."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        raise ArgumentTypeError(f"must be a number such as 0.05, not {text}") from None
    if not math.isfinite(value):
        raise ArgumentTypeError(f"must be finite, not {text}")
    return value


def positive(text: str) -> float:
    """A finite number above zero."""
    if (value := number(text)) <= 0:
        raise ArgumentTypeError(f"must be positive, not {text}")
    return value


def non_negative(text: str) -> float:
    """A finite number, zero or above."""
    if (value := number(text)) < 0:
        raise ArgumentTypeError(f"must be zero or more, not {text}")
    return value


def count(text: str) -> int:
    """A whole number above zero."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a whole number, 1 or more, not {text}")
    return int(text)


def path_ending_in(*suffixes: str) -> Callable[[str], Path]:
    """The type of a file name that tells the truth about the format written to it."""

    def path(text: str) -> Path:
        if not text.lower().endswith(suffixes):
            raise ArgumentTypeError(f"must be a file name ending in {' or '.join(suffixes)}")
        return Path(text)

    return path
