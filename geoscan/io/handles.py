"""The netCDF files that are open: few at a time, and used by one thread at a time."""

from __future__ import annotations

import contextlib
import math
import mmap
import os
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

# The netCDF library is not thread-safe even across files, so the lock must be the one that
# guards arrays opened by xarray too. It is not re-entrant.
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as LOCK

from geoscan.coords.values.lazy import Key
from geoscan.errors import InputError
from geoscan.io.classic import check_length
from geoscan.io.scratch import drop_scratch
from geoscan.io.stamps import changed

__all__ = ["LOCK", "File", "Stored", "close_files", "open_apart"]

#: A slab may span two files, and a baseline lie in others. Each open file keeps its own caches.
MAX_OPEN = 4
#: For each variable of an open file. Chunks that outgrow it are decompressed more than once.
MAX_CHUNK_CACHE = 32 << 20

_open: OrderedDict[File, netCDF4.Dataset] = OrderedDict()


@dataclass(frozen=True)
class File:
    """A file as it was when first met. It holds no handle, so it can be sent to a worker."""

    path: Path
    size: int
    modified: int

    @classmethod
    def at(cls, path: Path) -> File:
        """Note the file that is at a path now."""
        status = path.stat()
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)

    def require_unchanged(self) -> None:
        """Refuse to mix what was read before a change with what is read after it."""
        if File.at(self.path) != self:
            raise changed(self.path)

    @contextlib.contextmanager
    def opened(self) -> Iterator[netCDF4.Dataset]:
        """Yield the open file, under the lock. The body must not read through xarray."""
        with LOCK:
            self.require_unchanged()
            if self not in _open:
                while len(_open) >= MAX_OPEN:
                    _open.popitem(last=False)[1].close()
                _open[self] = open_apart(self.path)
                _prepare(_open[self])
            _open.move_to_end(self)
            yield _open[self]


def open_apart(path: Path) -> netCDF4.Dataset:
    """Open a whole file to read, sharing nothing with another handle on it, under the lock.

    HDF5 shares the types of a file that one process opens twice, and closing either handle leaves
    those of strings dangling, which ends the process. A file that is mapped counts as another.
    """
    shared = _is_open(path)
    with path.open("rb") as file:
        if file.read(4) == b"\x89HDF" and shared:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            return netCDF4.Dataset("mapped", memory=memoryview(mapped))
        check_length(file, path)
    return netCDF4.Dataset(path)


def _is_open(path: Path) -> bool:
    """Whether this process has a descriptor of the file."""
    status, listing = path.stat(), Path("/dev/fd")
    numbers = [int(each.name) for each in listing.iterdir()] if listing.is_dir() else range(512)
    for number in numbers:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(number), status):
                return True
    return False


def close_files() -> None:
    """Close every file. One that is still in use is opened again when next read."""
    with LOCK:
        while _open:
            _open.popitem()[1].close()
    drop_scratch()


def _prepare(group: netCDF4.Dataset) -> None:
    """Serve values as stored, and cache only the chunks that one leading index touches."""
    for variable in group.variables.values():
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        chunks = variable.chunking()
        if variable.ndim > 1 and isinstance(chunks, list) and isinstance(variable.dtype, np.dtype):
            across = (-(-n // c) for n, c in zip(variable.shape[1:], chunks[1:], strict=True))
            size = math.prod(across) * math.prod(chunks) * variable.dtype.itemsize
            variable.set_var_chunk_cache(size=min(2 * size, MAX_CHUNK_CACHE))
    for child in group.groups.values():
        _prepare(child)


@dataclass(frozen=True)
class Stored:
    """Reads cells of the variable with this full name, still packed."""

    file: File
    name: str

    def __call__(self, key: Key) -> NDArray[Any]:
        """Return the cells asked for."""
        try:
            with self.file.opened() as file:
                return np.asarray(file[self.name][key or ...])
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.name.lstrip('/')!r} cannot be read from {self.file.path} ({error}). "
                "Check that the file is still there and whole, or copy it again."
            ) from error
