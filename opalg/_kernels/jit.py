"""How every loop is compiled."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

# Without "reassoc", "nnan" and "ninf": those let LLVM remove the guards for zero and repeated
# eigenvalues, and the tests for values outside a domain.
_FASTMATH = {"nsz", "arcp", "contract"}

# Numba notices a change to a loop's own file only, not to the pieces that it inlines.
_VERSION = zlib.crc32(b"".join(f.read_bytes() for f in sorted(Path(__file__).parent.glob("*.py"))))


def loop(function: Callable[..., Any], *, reorder: bool = False) -> Any:
    """Compile on first call, cached on disk if anywhere is writable; ``reorder`` suits sums."""
    flags = _FASTMATH | {"reassoc"} if reorder else _FASTMATH
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": flags}
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def reduction(function: Callable[..., Any]) -> Any:
    """Compile a loop whose additions may be reordered, so that it vectorizes."""
    return loop(function, reorder=True)


def piece(function: Callable[..., Any]) -> Any:
    """Mark a function that loops may call, and that is inlined into them."""
    options = {"error_model": "numpy", "fastmath": _FASTMATH, "forceinline": True, "_nrt": False}
    return register_jitable(**options)(function)
