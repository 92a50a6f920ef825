"""Progress on standard error: a bar on a terminal, and else a line now and then."""

from __future__ import annotations

import sys
from typing import Any

_SECONDS_BETWEEN_LINES = 30


class _Lines:
    """A stream that turns each state of a bar into a line of its own, for a log file."""

    def write(self, text: str) -> None:
        if text.strip():
            sys.stderr.write(text.strip() + "\n")

    def flush(self) -> None:
        sys.stderr.flush()


def bar(stage: str, total: int | None, unit: str, *, shown: bool) -> Any:
    """A tqdm bar. With a ``total``, which may be a guess and may change, it tells the time left."""
    from tqdm.auto import tqdm

    options: dict[str, Any] = {"desc": stage, "total": total, "unit": f" {unit}"}
    if shown and not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        wait = _SECONDS_BETWEEN_LINES
        options |= {"file": _Lines(), "mininterval": wait, "maxinterval": wait, "position": 0}
        options["bar_format"] = "{desc}: {n_fmt}{unit}, {elapsed} gone, {remaining} left{postfix}"
    return tqdm(disable=not shown, **options)


def advance(shown: Any, total: float | None = None) -> None:
    """Count a step toward a ``total`` that is only a guess, and that grows if it is passed."""
    if shown.total is not None and not shown.disable:
        shown.total = max(round(total or shown.total), shown.n + 1)
    shown.update()
