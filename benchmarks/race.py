"""Time opalg against its peers at their best settings, and against its own targets.

    python benchmarks/race.py DATA_DIR [--only NAME ...] [--sweep]

It needs the ``bench`` extra and a quiet machine. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
from functools import partial
from importlib import metadata
from pathlib import Path

if not __package__:  # Run as a script, it would not find the package that it belongs to.
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import opalg
from benchmarks.races import lucy, own, peers

RACES = peers.PARTS | lucy.PARTS
PACKAGES = ("numpy", "scipy", "numba", "scico", "jax", "pyproximal", "pylops", "scikit-image")


def version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return model[1] if model else platform.processor() or platform.machine()


def main() -> int:
    names = [*RACES, *own.PARTS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="the folder of test images")
    parser.add_argument(
        "--only", nargs="+", choices=names, metavar="NAME", help=f"any of {', '.join(names)}"
    )
    parser.add_argument(
        "--sweep", action="store_true", help="tune the peers again, from their stored settings"
    )
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")

    print(f"opalg {opalg.__version__}, Python {platform.python_version()},", end=" ")
    print(f"{', '.join(map(version, PACKAGES))}.")
    print(f"{processor()}, {os.cpu_count()} CPUs, {platform.system()};", end=" ")
    print(f"threads for opalg and SciPy's FFT: {opalg.get_num_threads()}; float32.")
    parts = {name: partial(race, sweep=args.sweep) for name, race in RACES.items()} | own.PARTS
    missed = []
    for name in args.only or names:
        print(f"\n## {name}\n", flush=True)
        if not parts[name](args.data):
            missed.append(name)
    print(f"\nMISSED: {', '.join(missed)}." if missed else "\nEvery target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
