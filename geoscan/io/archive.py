"""Many netCDF files or Zarr stores as one array along time."""

from __future__ import annotations

import contextlib
import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import xarray as xr

from geoscan.core.passes import report
from geoscan.errors import InputError
from geoscan.io.handles import close_files
from geoscan.io.joining import check_duplicates, join
from geoscan.io.netcdf import open_variable
from geoscan.io.parts import Part
from geoscan.io.stamps import changed, stamp
from geoscan.io.stores import is_store

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def list_files(paths: Paths) -> list[Path]:
    """Expand patterns such as ``data/*.nc``, and list each file once, in the order given."""
    given = paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    found: dict[Path, Path] = {}
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(
                f"paths holds a {type(item).__name__}. Give file names or a pattern such as "
                "'data/*.nc'; scan what is already open with .blockscan.identify()."
            )
        matches = [Path(item)]
        if re.match(r"[a-z][a-z0-9]+:/", matches[0].as_posix()) and not matches[0].exists():
            raise InputError(
                f"{item} is an address, and only local files are read. Mount or copy it, or open "
                "it with xarray and scan that with .blockscan.identify(memory=...)."
            )
        if set("*?[") & set(os.fspath(item)) and not matches[0].exists():
            # Path.glob takes no absolute pattern.
            matches = [Path(m) for m in sorted(glob.glob(os.fspath(item), recursive=True))]  # noqa: PTH207
            if not matches:
                raise InputError(f"No file matches {item}. Check the pattern.")
        for path in matches:
            found.setdefault(path.resolve(), path)
    if not found:
        raise InputError("No file was given. Name at least one.")
    return list(found.values())


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make an error say which file it is about."""
    try:
        yield
    except InputError as error:
        if path.name in str(error):
            raise
        raise InputError(f"In {path}: {error}") from error


def read_part(path: Path, variable: str | None, baselines: set[str]) -> Part:
    """Read one file's metadata. The caller calls ``close_files`` when it is done."""
    with _naming(path):
        return Part.of(str(path), *open_variable(path, variable, baselines), baselines)


@contextlib.contextmanager
def open_archive(
    paths: Sequence[Path], variable: str | None, baselines: set[str], duplicates: str = "error"
) -> Iterator[tuple[xr.Dataset, str]]:
    """Yield the files as one lazy Dataset, with the name of the variable to scan."""
    check_duplicates(duplicates)
    # A file is checked at each read. A store has too many for that.
    stamps = {path: stamp(path) for path in paths if is_store(path)}
    try:
        if len(paths) == 1 and duplicates == "error":
            yield open_variable(paths[0], variable, baselines)
        else:
            yield _joined(paths, variable, baselines, duplicates)
    finally:
        close_files()
    for path, before in stamps.items():
        if stamp(path) != before:
            raise changed(path)


def _joined(
    paths: Sequence[Path], variable: str | None, baselines: set[str], duplicates: str
) -> tuple[xr.Dataset, str]:
    parts: list[Part] = []
    for path in paths:
        report("Opening files", len(parts), len(paths))
        parts.append(read_part(path, variable, baselines))
    parts.sort(key=lambda part: part.times.min())
    parts[0] = parts[0].with_grid_loaded()
    for done, part in enumerate(parts[1:], start=1):
        report("Comparing files", done, len(paths))
        part.require_like(parts[0])
    return join(parts, duplicates), parts[0].name
