"""The files of a watched folder that a monitor has yet to read."""

from __future__ import annotations

import os
import stat
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple


class Arrival(NamedTuple):
    """A new or changed file. ``held`` says why it must wait, and is empty if it need not."""

    path: Path
    stamp: str
    modified: int
    held: str


def stamp_of(status: os.stat_result) -> str:
    """Return what changes when a file is written. On Windows the last part is its creation."""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def arrivals(
    folder: Path, wanted: Callable[[str], object], settle: float, read: Mapping[str, str]
) -> tuple[list[Arrival], set[str]]:
    """List the unread files, least recently modified first, and name those that are as ``read``.

    No file is opened.
    """
    unread, unchanged = [], set()
    with os.scandir(folder) as listing:
        for entry in listing:
            if (name := entry.name)[0] == "." or not wanted(name):
                continue
            try:
                # The listing of Windows lags behind a file that is being written.
                status = Path(entry.path).stat() if sys.platform == "win32" else entry.stat()
            except FileNotFoundError:  # renamed since the listing, or a broken link
                continue
            if read.get(name) == stamp_of(status):
                unchanged.add(name)
            elif stat.S_ISREG(status.st_mode):
                unread.append((name, status))
    found, held, now = [], "", time.time()
    for name, status in sorted(unread):
        fresh = abs(now - status.st_mtime) < settle
        why = f"it changed in the last {settle:g} s" if fresh else held
        found.append(Arrival(folder / name, stamp_of(status), status.st_mtime_ns, why))
        # Names mostly follow time, and a step that is overtaken never gets a scan of its own.
        if fresh and not held:
            held = f"it follows {name}, which may still be being written"
    return sorted(found, key=lambda arrival: arrival.modified), unchanged
