"""Write a file so that it is either whole or as it was."""

from __future__ import annotations

import errno
import os
import secrets
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from geoscan.errors import InputError

#: Seconds between tries at replacing a file. Windows refuses while a virus scanner has it open.
#: Under two seconds in all, so that a file which Excel holds is soon reported.
PAUSES = (0.05, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()
NO_ROOM: dict[int | None, str] = {
    errno.ENOSPC: "Free some space on that disk",
    errno.EDQUOT: "Free some space within your quota",
    errno.EFBIG: "Raise the limit on a file's size",
}
#: More than netCDF writes at once for a chunk, so that what did not fit then does not fit now.
PROBE_BYTES = 8 << 20


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path where no file can be put, or that is or lies in one of ``inputs``."""
    try:
        _try_writing(path, [source for source in inputs if source.exists()])
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Close it if another "
            "program has it open, or choose another name or folder."
        ) from error


def _try_writing(path: Path, inputs: list[Path]) -> None:
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()  # raises for a loop of links or too long a name, which ``exists`` may not
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a device or a pipe"
        raise InputError(f"{path} is {kind}. Name a file to write.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder} to write {path.name} in. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} is not writable. Choose another.")
    for source in inputs:
        if path.exists() and path.samefile(source):
            raise InputError(
                f"{path} is an input and will not be overwritten. Choose another name."
            )
        if folder.is_relative_to(source.resolve()):
            raise InputError(f"{path} lies in the input {source}. Choose another folder.")
    if path.exists():
        path.open("rb+").close()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, which takes its place if the body succeeds.

    The new file has the permissions of the old, and is never more widely readable meanwhile.
    """
    target = path.resolve()
    partial = target.parent / f".geoscan-{secrets.token_hex(8)}.partial"
    try:
        try:
            old = target.stat() if target.exists() else None
            if old is not None:
                partial.touch(0o600)
            yield partial
            _append(partial, b"")
        except WriteError:
            raise
        except OSError as error:
            raise failed_write(path, error, partial) from error
        if old is not None:
            if sys.platform != "win32":
                for owner in (-1, old.st_uid):  # only root may give a file away
                    with suppress(OSError):
                        os.chown(partial, owner, old.st_gid)
            with suppress(OSError):  # some file systems have no modes
                partial.chmod(stat.S_IMODE(old.st_mode))
        _rename(partial, target)
        _sync_folder(target.parent)
    finally:
        with suppress(OSError):
            os.truncate(partial, 0)  # frees the room, though a library that failed keeps it open
        with suppress(OSError):
            partial.unlink()


def write_together(files: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """Replace several files once all are on the disk, and remove those that they outdate."""
    with ExitStack() as stack:
        for path, content in reversed(list(files.items())):
            _append(stack.enter_context(replacing(path)), content)
        for path in stale:
            path.unlink(missing_ok=True)


class WriteError(OSError):
    """A file could not be written, and is as it was. The message says why."""


def failed_write(path: Path, error: Exception, grown: Path) -> WriteError:
    """Word a failure to write ``grown``, which is or stands in for ``path``.

    netCDF and SQLite hide the cause, so the system is asked by writing a little further.
    """
    if getattr(error, "errno", None) not in NO_ROOM:
        try:
            with tempfile.TemporaryFile(dir=grown.parent) as probe:
                probe.seek(grown.stat().st_size if grown.exists() else 0)
                probe.write(secrets.token_bytes(PROBE_BYTES))
                probe.flush()
                flush(probe.fileno())
        except OSError as found:
            error = found
    number = getattr(error, "errno", None)
    failure = WriteError(
        f"{path} could not be written ({getattr(error, 'strerror', None) or error}), and nothing "
        f"was replaced. {NO_ROOM.get(number, 'Correct that')}"
        ", or write it elsewhere."
    )
    failure.errno = number
    return failure


def _append(path: Path, content: bytes) -> None:
    with path.open("ab") as file:
        file.write(content)
        file.flush()
        flush(file.fileno())


def remove_partials(folder: Path) -> None:
    """Remove the files that killed writers left in a folder where nobody else is writing."""
    for path in folder.glob(".geoscan-*.partial"):
        if not path.is_dir():
            path.unlink(missing_ok=True)


def flush(descriptor: int) -> None:
    """Put a file on the disk. On macOS, fsync leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # network file systems lack it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _rename(partial: Path, target: Path) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            partial.replace(target)
            return
        time.sleep(pause)
    try:
        partial.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{target} cannot be replaced ({error.strerror}). Close it in any program that has it "
            "open, and run again."
        ) from error


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            flush(descriptor)
        finally:
            os.close(descriptor)
