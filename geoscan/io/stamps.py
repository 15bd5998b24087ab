"""Tell whether an input has changed. An input is a file, or a folder such as a Zarr store."""

from __future__ import annotations

import hashlib
import os
import sys
from pathlib import Path

from geoscan.errors import InputError

#: Elsewhere a file's ctime is when it last changed, which no program can put back.
CTIME_IS_CREATION = sys.platform == "win32"


def stamp(path: Path) -> list[int]:
    """Return the size, and the latest times of writing and of change. No content is read."""
    found = [each.stat() for each in (path, *_contents(path))]
    return [
        sum(status.st_size for status in found),
        max(status.st_mtime_ns for status in found),
        max(status.st_ctime_ns for status in found),
    ]


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file, or of the names and checksums of the files in a folder."""
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    digest = hashlib.sha256()
    for each in _contents(path):
        if not each.is_dir():
            digest.update(os.fsencode(f"{each.relative_to(path).as_posix()}\0{checksum(each)}"))
    return digest.hexdigest()


def is_unchanged(path: Path, old_stamp: list[int], old_checksum: str) -> bool:
    """Whether the content is as it was. It is read only if the stamp cannot vouch for it."""
    return (not CTIME_IS_CREATION and stamp(path) == old_stamp) or checksum(path) == old_checksum


def changed(path: Path) -> InputError:
    """Build the error for an input that was written to during a scan."""
    return InputError(f"{path} changed while it was read. Run again once it is whole.")


def _contents(path: Path) -> list[Path]:
    return sorted(path.rglob("*"), key=Path.as_posix) if path.is_dir() else []
