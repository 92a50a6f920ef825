"""The ``opalg`` command. Each subcommand is a module with ``add_parser`` and ``run``."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from opalg import __version__
from opalg.cli import deconvolve, demo


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    The status is 0 on success, 1 for bad input and 130 after Ctrl-C. Wrong arguments exit with 2.
    """
    parser = _Parser(prog="opalg", description="Restore blurred and noisy images.")
    parser.add_argument("--version", action="version", version=f"opalg {__version__}")
    commands = parser.add_subparsers(title="commands", required=True)
    for command in (deconvolve, demo):
        command.add_parser(commands).set_defaults(run=command.run)
    args = parser.parse_args(argv)

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _report("warning", message)
        try:
            args.run(args)
        except (ArithmeticError, MemoryError, OSError, TypeError, ValueError) as error:
            _report("error", _describe(error))
            return 1
        except KeyboardInterrupt:
            _report("error", "interrupted")
            return 130
    return 0


class _Parser(argparse.ArgumentParser):
    """A parser whose complaint is one line, not buried under the usage text."""

    def error(self, message: str) -> NoReturn:
        _report("error", f"{message}; see '{self.prog} --help'")
        self.exit(2)


def _describe(error: Exception) -> str:
    if isinstance(error, FileExistsError):
        return f"{error}; choose another name, or pass --overwrite"
    if isinstance(error, MemoryError):
        return f"out of memory; crop the image or the PSF. {error}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _report(kind: str, message: object) -> None:
    print(f"opalg: {kind}:", *str(message).splitlines(), file=sys.stderr)
