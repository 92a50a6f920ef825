"""The choice of one among a file's several images."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from opalg.io.guards import UnreadableError


class SeveralImagesError(UnreadableError):
    """A file holds several images, and none was chosen.

    See Also
    --------
    images
    """


@dataclass
class Choice:
    """A reader calls it with the names of the images, and gets the number of the one to read."""

    path: Path
    wanted: int | str | None
    names: list[str] = field(default_factory=lambda: ["image"])

    def __call__(self, names: Sequence[str], default: int | None = None) -> int:
        self.names, wanted = list(names), self.wanted
        if wanted is None and (len(names) == 1 or default is not None):
            return default or 0
        if str(wanted).isdecimal() and int(str(wanted)) < len(names):
            return int(str(wanted))
        folded = [name.casefold() for name in names]
        if wanted is not None and folded.count(str(wanted).casefold()) == 1:
            return folded.index(str(wanted).casefold())
        listed = ", ".join(f"{i} {name}" for i, name in enumerate(names[:8])) + ", ..." * (
            len(names) > 8
        )
        if wanted is None:
            raise SeveralImagesError(f"{self.path} holds {len(names)} separate images ({listed})")
        raise UnreadableError(f"{self.path} has no one image {wanted!r}; it holds: {listed}")
