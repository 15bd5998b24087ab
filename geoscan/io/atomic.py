"""Write a file so that it is either whole or as it was."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoscan.errors import InputError


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path where no file can be put, or that is one of ``inputs``."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder} to write {path.name} in. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} is not writable. Choose another.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input and will not be overwritten. Choose another name.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, which takes its place if the body succeeds."""
    target = path.resolve()
    partial = target.with_name(f".geoscan-{secrets.token_hex(8)}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
        _sync_folder(target.parent)
    finally:
        partial.unlink(missing_ok=True)


def remove_partials(folder: Path) -> None:
    """Remove what killed writers left in a folder where nobody else is writing."""
    for path in folder.glob(".geoscan-*.partial"):
        path.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
