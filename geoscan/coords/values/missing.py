"""The one place that decides which cells are gaps, however the array came to be."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.values.lazy import MASKED_ZERO, described_like, is_unread, mapped, sample
from geoscan.coords.values.markers import (
    PACKING,
    SINGLE,
    VALIDITY,
    Storage,
    is_fill_name,
    numbers_in,
    split_flags,
)
from geoscan.coords.values.ranges import OutOfRange
from geoscan.coords.values.units import without_pint

#: What the netCDF library leaves in cells never written (NC_FILL_* in netcdf.h).
#: It does not apply to single bytes.
DEFAULT_FLOAT_FILL = 9.969209968386869e36
DEFAULT_INTEGER_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
EVERYTHING = (-np.inf, np.inf)


def with_gaps(variable: xr.Variable, what: str) -> xr.Variable:
    """Return the variable unpacked and with NaN at every missing value, without loading it.

    The result carries no marker, so it may be joined to others or pass through here again.
    """
    variable = without_pint(variable)
    if variable.dtype.kind == "b":
        return variable
    gaps = Gaps.of(variable, what)
    questioned = gaps.valid != EVERYTHING and not is_unread(variable)
    if questioned and not gaps.excess(variable).is_missing:
        gaps = dataclasses.replace(gaps, valid=EVERYTHING)
    spent = {*PACKING, *VALIDITY, *filter(is_fill_name, variable.attrs)}
    if not split_flags(variable.attrs)[0].size and "flag_masks" not in variable.attrs:
        spent |= {"flag_values", "flag_meanings"}
    if not gaps.leaves_alone(variable):
        result = mapped(variable, gaps, gaps.dtype)
    elif spent & variable.attrs.keys():
        result = variable.to_base_variable().copy(deep=False)
    else:
        return variable
    result = described_like(result, variable)
    if masks_zero(variable):
        result.encoding[MASKED_ZERO] = True
    result.attrs = {key: value for key, value in result.attrs.items() if key not in spent}
    return result


def masks_zero(variable: xr.Variable) -> bool:
    """Whether a variable's fill value stands for 0, or did before it became NaN."""
    declared = variable.encoding | variable.attrs
    fills = numbers_in(declared.get("_FillValue", ())).tolist()
    plain = not numbers_in(declared.get("add_offset", ())).any()
    return MASKED_ZERO in declared or (plain and fills == [0])


@dataclass(frozen=True)
class Gaps:
    """Turns the values that a variable holds into what they stand for, with NaN at gaps.

    ``valid`` and each of ``fills`` are ranges of unpacked values. ``unpacks`` says that the
    variable's own values are still packed.
    """

    storage: Storage
    unpacks: bool
    dtype: np.dtype[Any]
    valid: tuple[float, float]
    fills: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, variable: xr.Variable, what: str) -> Gaps:
        """Gather every marker of a variable of numbers."""
        storage = Storage.of(variable, what)
        unpacks = storage.undecoded and storage.packed and _is_still_packed(variable)
        if unpacks:
            dtype = np.dtype(np.float32 if storage.single else np.float64)
        else:
            dtype = variable.dtype if variable.dtype.kind == "f" else np.dtype(np.float64)
        valid = storage.valid_range(variable.attrs, what)
        return cls(storage, unpacks, dtype, valid, _fills(variable, storage, dtype))

    def excess(self, variable: xr.Variable) -> OutOfRange:
        """Look at the values that lie outside the valid range and are no other marker."""
        values = dataclasses.replace(self, valid=EVERYTHING)(sample(variable))
        return OutOfRange.of(
            values[np.isfinite(values)],
            self.valid,
            opened="dtype" in variable.encoding,
            unread=is_unread(variable),
        )

    def leaves_alone(self, variable: xr.Variable) -> bool:
        """Whether it is plain, without reading a file, that no value would change."""
        if self.unpacks or self.storage.misread:
            return False
        if not self.fills and self.valid == EVERYTHING:
            return True
        return bool(variable._in_memory) and not self._ranges_met(variable.values)

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return some cells, unpacked and with NaN at gaps."""
        storage = self.storage
        if self.unpacks or storage.misread:
            values = values.astype(self.dtype)
        if self.unpacks:
            with np.errstate(over="ignore"):
                values = storage.unpack(values)
        if storage.misread and storage.kind is not None:
            stored, count = (values - storage.offset) / storage.scale, 256.0**storage.kind.itemsize
            if storage.kind.kind == "u":
                values = np.where(stored < -0.5, values + count * storage.scale, values)
            else:
                values = np.where(stored > count / 2 - 0.5, values - count * storage.scale, values)
        missing = np.zeros((), bool)
        for low, high in self._ranges_met(values):
            within = (values >= low) & (values <= high)
            if (low, high) in self.fills or self.unpacks or storage.could_hold(values[within]):
                missing = missing | within
        return np.asarray(
            np.where(missing, np.nan, values) if missing.any() else values, self.dtype
        )

    def _ranges_met(self, values: NDArray[Any]) -> list[tuple[np.float64, np.float64]]:
        """List the ranges of missing values that lie between the least value and the greatest."""
        if not values.size:
            return []
        least, most = (float(each.reduce(values, axis=None)) for each in (np.fmin, np.fmax))
        ranges = list(self.fills)
        if self.valid[0] > -np.inf:
            ranges.append((-np.inf, np.nextafter(self.valid[0], -np.inf)))
        if self.valid[1] < np.inf:
            ranges.append((np.nextafter(self.valid[1], np.inf), np.inf))
        return [(np.float64(a), np.float64(b)) for a, b in ranges if least <= b and most >= a]


def _is_still_packed(variable: xr.Variable) -> bool:
    """Attributes outlive an unpacking by hand, which shows in the fractions that it leaves."""
    if "dtype" in variable.encoding or variable.dtype.kind != "f":
        return True
    return not (sample(variable) % 1).any()


def _fills(
    variable: xr.Variable, storage: Storage, dtype: np.dtype[Any]
) -> tuple[tuple[float, float], ...]:
    """Return a narrow range of unpacked values round each marker."""
    stored = [storage.as_stored(split_flags(variable.attrs)[1])]
    unpacked = [np.empty(0)]
    for holder in (variable.attrs, variable.encoding):
        for key in filter(is_fill_name, holder):
            given = numbers_in(holder[key])
            own = storage.as_stored(given)
            if storage.packed and storage.whole and given.dtype.kind == "f":
                unpacked.append(given[(np.abs(given) >= 99) | (given != np.floor(given))])
            # xarray masked these on opening, and arrays joined since may be packed otherwise.
            done = holder is variable.encoding and storage.packed and storage.whole
            stored.append(own[own != given] if done and not isinstance(holder[key], str) else own)
    if storage.whole and storage.kind is not None:
        declared = variable.attrs.keys() | variable.encoding.keys()
        if "dtype" in variable.encoding and "_FillValue" not in declared:
            # The library fills by the type that it stores, whichever _Unsigned says is meant.
            fill = DEFAULT_INTEGER_FILLS.get(np.dtype(variable.encoding["dtype"]).str[1:])
            stored.append(storage.as_stored(np.array([float(fill)] if fill else [])))
    elif dtype.itemsize >= 4:
        stored.append(np.array([DEFAULT_FLOAT_FILL]))
    markers = np.concatenate([storage.unpack(np.concatenate(stored)), *unpacked])
    return tuple(_around(float(each), storage) for each in np.unique(markers[~np.isnan(markers)]))


def _around(marker: float, storage: Storage) -> tuple[float, float]:
    """Allow for a marker and values that were rounded differently."""
    size = abs(marker)
    if size == np.inf:
        slack = 0.0
    elif size >= 1e15:  # written with six figures, as in -3.40282e38
        slack = 1e-5 * size
    elif storage.packed and storage.whole:
        step = abs(storage.scale)
        slack = max(step / 2, 0 if size < 2**16 * step else SINGLE * size)
    elif marker.is_integer() and size < 2**24 and not storage.packed:
        slack = 0.0
    else:
        slack = SINGLE * (size + abs(storage.offset))
    return marker - slack, marker + slack
