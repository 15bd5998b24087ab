"""A folder that one job at a time may write in."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from geoscan.errors import InputError
from geoscan.io.atomic import remove_partials


class BusyError(InputError):
    """Another job holds the folder."""


@contextlib.contextmanager
def claimed(folder: Path, job: str) -> Iterator[None]:
    """Create the folder and lock it. The system frees the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{folder} cannot be the folder of a {job} ({error.strerror}). Choose another."
        ) from error
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise BusyError(
            f"Another {job} is using {folder}. Wait for it to end, or choose another folder."
        ) from error
    try:
        remove_partials(folder)
        yield
    finally:
        lock.release()


def check_version(found: object, known: int, path: Path) -> None:
    """Refuse a stored file that a later geoscan wrote."""
    if isinstance(found, int) and found > known:
        raise InputError(
            f"{path} is in format {found}, and this geoscan reads up to format {known}. "
            "Upgrade geoscan, or start afresh in another folder."
        )


def damaged(path: Path, cause: object) -> InputError:
    """Build the error for a file of a monitor's state that cannot be read."""
    return InputError(
        f"The monitor's state in {path} cannot be read ({cause}). Restore its folder from a "
        "backup, or start afresh in a new one."
    )
