"""The files of a watched folder that a monitor has yet to read."""

from __future__ import annotations

import fnmatch
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Arrival(NamedTuple):
    """A new or changed file. ``held`` says why it must wait, and is empty if it need not."""

    path: Path
    stamp: str
    modified: int
    held: str


def arrivals(
    folder: Path, pattern: str, settle: float, has_read: Callable[[str, str], bool]
) -> list[Arrival]:
    """List the unread files, least recently modified first. No file is opened."""
    found, held, now = [], "", time.time()
    with os.scandir(folder) as listing:
        entries = [e for e in listing if fnmatch.fnmatch(e.name, pattern) and e.name[0] != "."]
    for entry in sorted(entries, key=lambda entry: entry.name):
        try:
            status = entry.stat()
        except FileNotFoundError:  # renamed since the listing, or a broken link
            continue
        stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        if not entry.is_file() or has_read(entry.name, stamp):
            continue
        fresh = abs(now - status.st_mtime) < settle
        why = f"it changed in the last {settle:g} s" if fresh else held
        found.append(Arrival(Path(entry.path), stamp, status.st_mtime_ns, why))
        # Names mostly follow time, and a step that is overtaken never gets a scan of its own.
        if fresh and not held:
            held = f"it follows {entry.name}, which may still be being written"
    return sorted(found, key=lambda arrival: arrival.modified)
