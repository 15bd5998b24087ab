"""Tell whether an input has changed. An input is a file, a shapefile's files, or a Zarr store."""

from __future__ import annotations

import hashlib
import os
import sys
from pathlib import Path

from geoscan.errors import InputError

#: Elsewhere a file's ctime is when it last changed, which no program can put back.
CTIME_IS_CREATION = sys.platform == "win32"
GIS_SUFFIXES = (
    *(".geojson", ".json", ".topojson", ".geojsonl", ".geojsons"),
    *(".gpkg", ".shp", ".zip", ".fgb", ".kml", ".kmz"),
)
SIDECARS = (".cpg", ".prj", ".dbf", ".shx")


def stamp(path: Path) -> list[int]:
    """Return the size, and the latest times of writing and of change. No content is read."""
    found = [each.stat() for each in (path, *_contents(path))]
    return [
        sum(status.st_size for status in found),
        max(status.st_mtime_ns for status in found),
        max(status.st_ctime_ns for status in found),
    ]


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file, or of the names and checksums of an input's several."""
    if not (files := [each for each in _contents(path) if not each.is_dir()]):
        return _sha256(path)
    names = (each.relative_to(path).as_posix() if path.is_dir() else each.suffix for each in files)
    listing = "\0".join(f"{name}\0{_sha256(each)}" for name, each in zip(names, files, strict=True))
    return hashlib.sha256(os.fsencode(listing)).hexdigest()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def shapefile_parts(path: Path) -> list[Path]:
    """Return the files that make up a shapefile, itself last."""
    case = str.upper if path.suffix.isupper() else str.lower
    return [*(path.with_suffix(case(suffix)) for suffix in SIDECARS), path]


def is_unchanged(path: Path, old_stamp: list[int], old_checksum: str) -> bool:
    """Whether the content is as it was. It is read only if the stamp cannot vouch for it."""
    return (not CTIME_IS_CREATION and stamp(path) == old_stamp) or checksum(path) == old_checksum


def changed(path: Path) -> InputError:
    """Build the error for an input that was written to during a scan."""
    return InputError(f"{path} changed while it was read. Run again once it is whole.")


def _contents(path: Path) -> list[Path]:
    if path.suffix.lower() == ".shp":
        return [part for part in shapefile_parts(path) if part.exists()]
    return sorted(path.rglob("*"), key=Path.as_posix) if path.is_dir() else []
