"""The files of a watched folder that a monitor has yet to read."""

from __future__ import annotations

import os
import stat
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from geoscan.io.stamps import stamp
from geoscan.io.stores import is_store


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

    No file is opened. A Zarr store is a file, which changes with any file in it.
    """
    unread, unchanged = [], set()
    with os.scandir(folder) as listing:
        for entry in listing:
            if (name := entry.name)[0] == "." or not wanted(name):
                continue
            try:
                now = _stamp(entry)
            except FileNotFoundError:  # renamed since the listing, or a broken link
                continue
            if now and read.get(name) == now:
                unchanged.add(name)
            elif now:
                unread.append((name, now))
    found, held, clock = [], "", time.time()
    for name, now in sorted(unread):
        modified = int(now.split()[1])
        fresh = abs(clock - modified / 1e9) < settle
        why = f"it changed in the last {settle:g} s" if fresh else held
        found.append(Arrival(folder / name, now, modified, why))
        # Names mostly follow time, and a step that is overtaken never gets a scan of its own.
        if fresh and not held:
            held = f"it follows {name}, which may still be being written"
    return sorted(found, key=lambda arrival: arrival.modified), unchanged


def _stamp(entry: os.DirEntry[str]) -> str:
    """Return the stamp of a file or a store, and "" for anything else."""
    # The listing of Windows lags behind a file that is being written.
    status = Path(entry.path).stat() if sys.platform == "win32" else entry.stat()
    if stat.S_ISREG(status.st_mode):
        return stamp_of(status)
    return " ".join(map(str, stamp(Path(entry.path)))) if is_store(Path(entry.path)) else ""
