"""How long a netCDF-3 file must be, by its header. The library reads what is missing as zeros."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from geoscan.errors import InputError

#: For each format, the bytes of a count and of an offset.
WIDTHS = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
#: The bytes of a value, by the number of its type.
ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
#: The tags of a header's lists, from the format's specification.
DIMENSIONS, VARIABLES, ATTRIBUTES = 10, 11, 12
#: NC_MAX_NAME and NC_MAX_VAR_DIMS of netcdf.h, and more bytes than a 64-bit offset can reach.
MAX_NAME, MAX_RANK, MAX_BYTES = 256, 1024, 1 << 63


def check_source(path: Path) -> None:
    """Refuse data that xarray took from a file that is cut short, if that file is still there."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                check_length(file, path)


def check_length(file: BinaryIO, name: object) -> None:
    """Refuse a netCDF-3 file that is shorter than its data, or whose header is damaged."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if (widths := WIDTHS.get(file.read(4))) is None:
        return
    try:
        needed = _Header(file, size, *widths).end_of_data()
    except ValueError as error:
        raise InputError(
            f"{name} is cut short or damaged: its header {error}. Copy or download it again."
        ) from error
    if size < needed:
        raise InputError(
            f"{name} is cut short: it has {size:,} bytes and its variables need {needed:,}. "
            "Copy or download it again."
        )


class _Header:
    """Walks a header from just after its magic number. Every fault is a ValueError."""

    def __init__(self, file: BinaryIO, size: int, count: int, offset: int) -> None:
        self._file, self._size, self._count, self._offset = file, size, count, offset

    def end_of_data(self) -> int:
        """Return the offset after the last value."""
        n_records = self._number(self._count)
        lengths = [self._number(self._count) for _ in self._named(DIMENSIONS)]
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._named(VARIABLES)]
        slices = [size for _, size, grows in variables if grows]
        record = sum(map(_padded, slices) if len(slices) > 1 else slices)
        ends = [
            begin + size + grows * (n_records - 1) * record
            for begin, size, grows in variables
            if n_records or not grows
        ]
        return max(ends, default=0)

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Return where it begins, its bytes (in one record), and whether it has records."""
        if (rank := self._number(self._count)) > MAX_RANK:
            raise ValueError(f"gives a variable {rank:,} dims")
        dims = [self._number(self._count) for _ in range(rank)]
        if any(dim >= len(lengths) for dim in dims):
            raise ValueError("names a dim that it lacks")
        self._skip_attributes()
        size = self._item_size()
        for dim in dims:
            size = min(size * (lengths[dim] or 1), MAX_BYTES)
        self._number(self._count)  # the size again, which overflows for a large variable
        return self._number(self._offset), size, bool(dims) and lengths[dims[0]] == 0

    def _named(self, tag: int) -> Iterator[None]:
        """Stop after the name of each item of a list."""
        found, count = self._number(4), self._number(self._count)
        if count and found != tag:
            raise ValueError("has a list out of place")
        for _ in range(count):
            if not 0 < (length := self._number(self._count)) <= MAX_NAME:
                raise ValueError(f"has a name of {length:,} bytes")
            self._skip(length)
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named(ATTRIBUTES):
            self._skip(self._item_size() * self._number(self._count))

    def _item_size(self) -> int:
        if (kind := self._number(4)) not in ITEM_SIZES:
            raise ValueError(f"has the unknown type {kind}")
        return ITEM_SIZES[kind]

    def _number(self, width: int) -> int:
        self._require(width)
        return int.from_bytes(self._file.read(width), "big")

    def _skip(self, size: int) -> None:
        self._require(_padded(size))
        self._file.seek(_padded(size), os.SEEK_CUR)

    def _require(self, size: int) -> None:
        if self._file.tell() + size > self._size:
            raise ValueError("runs past the end of the file")


def _padded(size: int) -> int:
    return -(-size // 4) * 4
