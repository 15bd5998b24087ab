"""Stream a variable that is chunked for long time series, decompressing each chunk once.

A few steps of the whole map touch every chunk of a band, which is the steps that one chunk spans.
So a band is copied to a temporary file, a tile of whole chunks at a time, and read from there.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import secrets
import shutil
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.slabs import as_indexer
from geoscan.coords.values.lazy import Key, Reader, lazy_variable
from geoscan.core.source import Positions, spans

#: A tile is held in memory while it is copied. Smaller ones mean more reads for each step.
TILE_BYTES = 8 << 20
#: Bands are kept for the next pass up to this number, as each holds a file descriptor, and this
#: size for each variable. More would spare decompression at the cost of the user's disk.
MAX_BANDS, KEPT_BYTES = 32, 8 << 30


@dataclass(eq=False)
class _BandFile:
    """``tiles`` holds the offset in the file of each tile that is there, steps outermost."""

    name: str
    size: int
    file: BinaryIO | None
    tiles: dict[tuple[int, ...], int] = field(default_factory=dict)

    def close(self) -> None:
        if self.file is not None:
            with contextlib.suppress(OSError):  # it tries again to write what did not fit
                self.file.close()
        self.file = None


_bands: OrderedDict[tuple[str, int], _BandFile] = OrderedDict()
_lock = threading.Lock()


def streamed(
    read: Reader, name: str, sizes: dict[str, int], dtype: np.dtype[Any], chunks: Any, time: str
) -> xr.Variable:
    """Return a lazy variable that is fit to be read in slabs along ``time``.

    ``chunks`` are the sides of the stored chunks, or anything but a list or tuple for none.
    """
    shape = tuple(sizes.values())
    if isinstance(chunks, list | tuple) and time in sizes and all(shape) and dtype.kind in "biuf":
        axis = list(sizes).index(time)
        tile = [min(pair) for pair in zip(chunks, shape, strict=True)]
        if tile[axis] > next(spans((shape[axis], math.prod(shape) // shape[axis])))[1]:
            for k in reversed(range(len(shape))):
                more = 1 if k == axis else TILE_BYTES // (dtype.itemsize * math.prod(tile))
                tile[k] = min(shape[k], tile[k] * max(1, more))
            read = _Banded(read, name, shape, dtype, tuple(tile), axis, secrets.token_hex(8))
    return lazy_variable(sizes, dtype, read)


def drop_scratch() -> None:
    """Remove every temporary file. A band that is still in use is copied again."""
    with _lock:
        while _bands:
            _bands.popitem()[1].close()


@dataclass(frozen=True, eq=False)
class _Banded:
    """Reads through the temporary files. It holds none, so it can be sent to a worker."""

    read: Reader
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    tile: tuple[int, ...]
    axis: int
    token: str

    def __call__(self, key: Key) -> NDArray[Any]:
        wanted = [np.arange(n)[pick] for n, pick in zip(self.shape, key, strict=True)]
        if not all(map(len, wanted)) or len(wanted[self.axis]) >= self.tile[self.axis]:
            return self.read(key)
        values = np.empty([len(each) for each in wanted], self.dtype)
        shares = [_by_tile(each, side) for each, side in zip(wanted, self.tile, strict=True)]
        with _lock:
            for share in itertools.product(*shares):
                numbers, places, cells = zip(*share, strict=True)
                if (part := self._from_scratch(numbers, cells)) is None:
                    return self.read(key)
                values[_outer(places)] = part
        return values

    def _from_scratch(
        self, numbers: tuple[int, ...], cells: tuple[Positions, ...]
    ) -> NDArray[Any] | None:
        """Return some cells of one tile, or None if the disk has no room for its band."""
        band = self._band(numbers[self.axis])
        if band.file is None:
            return None
        box = tuple(
            slice(number * side, min(number * side + side, n))
            for number, side, n in zip(numbers, self.tile, self.shape, strict=True)
        )
        if numbers not in band.tiles:
            tile = np.ascontiguousarray(np.moveaxis(self.read(box), self.axis, 0), self.dtype)
            try:
                band.tiles[numbers] = band.file.seek(0, os.SEEK_END)
                band.file.write(tile.data)
                band.file.flush()
            except OSError:
                band.close()
                return None
        first, last = int(cells[self.axis].min()), int(cells[self.axis].max())
        plane = [side.stop - side.start for k, side in enumerate(box) if k != self.axis]
        step = math.prod(plane) * self.dtype.itemsize
        band.file.seek(band.tiles[numbers] + first * step)
        rows = np.frombuffer(band.file.read((last + 1 - first) * step), self.dtype)
        within = [each - first * (k == self.axis) for k, each in enumerate(cells)]
        return np.asarray(np.moveaxis(rows.reshape(-1, *plane), 0, self.axis)[_outer(within)])

    def _band(self, number: int) -> _BandFile:
        key = (self.token, number)
        if key not in _bands:
            cells = math.prod(self.shape) // self.shape[self.axis] * self.tile[self.axis]
            _bands[key] = _new_band(self.name, cells * self.dtype.itemsize)
        _bands.move_to_end(key)
        return _bands[key]


def _new_band(name: str, size: int) -> _BandFile:
    """Make room for a band, sparing other variables, which are read in step with this one."""
    if len(_bands) >= MAX_BANDS:
        _bands.popitem(last=False)[1].close()
    own = [key for key, band in _bands.items() if band.name == name]
    with contextlib.suppress(OSError):
        while len(own) > 1 and (sum(_bands[k].size for k in own) > KEPT_BYTES or not _fits(size)):
            _bands.pop(own.pop(0)).close()
        if _fits(size):
            return _BandFile(name, size, tempfile.TemporaryFile(prefix="geoscan-"))
    return _BandFile(name, 0, None)


def _fits(size: int) -> bool:
    return 2 * size <= shutil.disk_usage(tempfile.gettempdir()).free


def _by_tile(wanted: Positions, side: int) -> list[tuple[int, Positions, Positions]]:
    """Along one axis, for each tile: its number, and its cells in the answer and in itself."""
    numbers, cells = np.divmod(wanted, side)
    places = {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}
    return [(number, at, cells[at]) for number, at in places.items()]


def _outer(positions: Sequence[Positions]) -> tuple[Any, ...]:
    """Index each axis by itself, with slices if all allow it."""
    key = tuple(map(as_indexer, positions))
    return key if all(isinstance(each, slice) for each in key) else np.ix_(*positions)
