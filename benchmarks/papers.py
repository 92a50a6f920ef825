"""Recompute the tables of the papers, and print ours beside theirs; see docs/results.md.

    python benchmarks/papers.py DATA_DIR [TABLE ...] [--cache FILE]

The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

if not __package__:  # Run as a script, it would not find the package that it belongs to.
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.common import cached
from benchmarks.tables import causes, linear, mixed_noise, poisson, primal_dual, widefield

TABLES = poisson.TABLES | linear.TABLES | primal_dual.TABLES | widefield.TABLES | mixed_noise.TABLES
TABLES |= causes.TABLES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="the folder of test images")
    parser.add_argument(
        "tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; by default all"
    )
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FILE",
        help="keep finished cells here and reuse them; delete it after a change to the code",
    )
    args = parser.parse_intermixed_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")
    if unknown := [name for name in args.tables if name not in TABLES]:
        parser.error(f"no table is named {', '.join(unknown)}; there are {', '.join(TABLES)}")
    if args.cache:
        try:
            cached.open(args.cache)
        except (OSError, TypeError, ValueError) as error:
            parser.error(f"{args.cache} cannot serve as a cache ({error}); name a new file")

    missed = []
    for name in args.tables or TABLES:
        print(f"## {name}\n", flush=True)
        start = time.process_time()
        if not TABLES[name](args.data):
            missed.append(name)
        print(f"\n{time.process_time() - start:.0f} s of CPU time.\n")
    print(f"Targets MISSED in {', '.join(missed)}." if missed else "All targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
