"""Where each result goes. Every clash of names is found before any work is done."""

import os
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from opalg.io import SUFFIXES, check_output, files_of
from opalg.io.store import check_store, is_store_name, unfinished_run


@dataclass(frozen=True)
class Destination:
    """An input, and the files that are made from it."""

    source: Path
    output: Path
    preview: Path | None


def destinations(args: Namespace) -> list[Destination]:
    """The checked names for all inputs. A folder for them is made if need be."""
    out, several = Path(args.output), len(args.inputs) > 1
    is_folder = not is_store_name(out) and (out.is_dir() or args.output.endswith(("/", os.sep)))
    is_file = not is_folder and out.name.lower().endswith(SUFFIXES)
    if several and is_file:
        raise ValueError(f"-o {out} is one file, but there are several inputs; name a folder")
    if not args.output or not (several or is_folder or is_file):
        raise ValueError(f"-o {args.output} must end in / or in one of {', '.join(SUFFIXES)}")
    if several and isinstance(args.preview, Path):
        raise ValueError("several inputs need several previews; pass --preview without a name")

    found = []
    for source in args.inputs:
        kept = source.suffix.lower() in (".tif", ".tiff", ".zarr")
        output = out if is_file else out / (source.name if kept else f"{source.stem}.tif")
        beside = output.with_name(f"{output.stem.removesuffix('.ome')}-preview.png")
        found.append(Destination(source, output, beside if args.preview is True else args.preview))

    targets = [(path, d.source) for d in found for path in (d.output, d.preview) if path]
    targets += [(args.save_psf, found[0].source)] if args.save_psf else []
    claimed: dict[str, Path] = {}
    for path, source in targets:
        # Many file systems do not tell upper from lower case.
        if (key := os.path.realpath(path).casefold()) in claimed:
            raise ValueError(
                f"{path} would be written twice, for {claimed[key]} and for {source}; "
                "choose other names, or restore them in separate calls"
            )
        claimed[key] = source
    if not is_file:
        if out.exists() and not out.is_dir():
            raise ValueError(f"-o {out} is a file, but must be a folder")
        out.mkdir(parents=True, exist_ok=True)
    named = [*args.inputs, *(args.psf or ()), *([args.mask] if args.mask else ())]
    protected = list(dict.fromkeys(file for path in named for file in files_of(path)))
    for path, _ in targets:
        if is_store_name(path):  # Whether an unfinished one is this run's shows only later.
            overwrite = args.overwrite or bool(unfinished_run(path))
            check_store(path, inputs=protected, overwrite=overwrite)
        else:
            check_output(path, inputs=protected, overwrite=args.overwrite)
    return found
