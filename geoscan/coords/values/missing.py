"""Values that stand for missing data, beyond those that xarray masks when it opens a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.errors import InputError

#: What the netCDF library leaves in cells never written. It does not apply to single bytes.
DEFAULT_FLOAT_FILL = 9.969209968386869e36
DEFAULT_INTEGER_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
VALIDITY = ("valid_range", "valid_min", "valid_max")


def with_gaps(variable: xr.Variable, what: str) -> xr.Variable:
    """Return the variable unpacked and with NaN at every missing value, without loading it.

    A valid range counts only while the variable has the encoding of its file: arithmetic drops
    the encoding but may keep the attributes, which then no longer describe the values.
    """
    if variable.dtype.kind == "b":
        return variable
    if "dtype" in variable.encoding and any(key in variable.attrs for key in PACKING):
        raw = xr.Dataset({what: variable})
        variable = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)[what].variable
    rule = _Rule.of(variable, what)
    if rule is None:
        return variable
    dtype = variable.dtype if variable.dtype.kind == "f" else np.dtype(np.float64)
    if variable.chunks is not None:
        masked = xr.Variable(variable.dims, variable.data.map_blocks(rule, dtype=dtype))
    else:
        sizes = {str(dim): size for dim, size in variable.sizes.items()}
        masked = lazy_variable(sizes, dtype, _Masked(variable, rule))
    masked.attrs = {key: value for key, value in variable.attrs.items() if key not in VALIDITY}
    masked.encoding = {
        key: value
        for key, value in variable.encoding.items()
        if key in ("coordinates", "grid_mapping")
    }
    return masked


@dataclass(frozen=True)
class _Rule:
    """In unpacked values: the valid range, and the ranges that are fill values."""

    low: float
    high: float
    fills: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, variable: xr.Variable, what: str) -> _Rule | None:
        encoding = variable.encoding
        stored = np.dtype(encoding.get("dtype", variable.dtype))
        scale = float(np.ravel(encoding.get("scale_factor", 1))[0])
        offset = float(np.ravel(encoding.get("add_offset", 0))[0])

        def unpacked(low: float, high: float) -> tuple[float, float]:
            ends = low * scale + offset, high * scale + offset
            return min(ends), max(ends)

        fills = []
        if stored.kind == "f" and stored.itemsize >= 4 and not _is_below_fill(variable, scale):
            fills.append(unpacked(DEFAULT_FLOAT_FILL * (1 - 1e-5), DEFAULT_FLOAT_FILL * (1 + 1e-5)))
        valid = (-np.inf, np.inf)
        if "dtype" in encoding:
            fill = DEFAULT_INTEGER_FILLS.get(stored.str[1:])
            if fill and not {"_FillValue", "_Unsigned"} & encoding.keys():
                slack = max(0.5, abs(fill) * 2e-7) if stored.itemsize > 2 else 0.5
                fills.append(unpacked(fill - slack, fill + slack))
            low, high, packed = _valid_range(variable, stored, what)
            slack = 0.5 if stored.kind in "iu" else 0.0
            if packed:
                valid = unpacked(low - slack, high + slack)
            else:
                slack *= abs(scale) if "scale_factor" in encoding else 0
                valid = (low - slack, high + slack)
        return cls(*valid, tuple(fills)) if fills or np.isfinite(valid).any() else None

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        least = np.fmin.reduce(values, axis=None) if values.size else np.nan
        most = np.fmax.reduce(values, axis=None) if values.size else np.nan
        suspect = [(low, high) for low, high in self.fills if least <= high and most >= low]
        if values.dtype.kind == "f" and not (suspect or least < self.low or most > self.high):
            return values
        missing = (values < self.low) | (values > self.high)
        for low, high in suspect:
            missing |= (values >= low) & (values <= high)
        return np.where(missing, np.nan, values)


@dataclass(frozen=True, eq=False)
class _Masked:
    variable: xr.Variable
    rule: _Rule

    def __call__(self, key: Key) -> NDArray[Any]:
        return self.rule(self.variable[key].values)


def _is_below_fill(variable: xr.Variable, scale: float) -> bool:
    """Whether the values are at hand and plainly free of the default fill value."""
    if scale != 1 or not getattr(variable, "_in_memory", False) or not variable.size:
        return False
    return not np.fmax.reduce(variable.values, axis=None) > DEFAULT_FLOAT_FILL / 2


def _valid_range(
    variable: xr.Variable, stored: np.dtype[Any], what: str
) -> tuple[float, float, bool]:
    """Return the declared limits, and whether they are of packed values.

    CF gives them in the packed type, but some archives give floats for packed integers, and
    mean the unpacked values.
    """
    limits, packed = [-np.inf, np.inf], True
    for key, ends in (("valid_min", [0]), ("valid_max", [1]), ("valid_range", [0, 1])):
        if key not in variable.attrs:
            continue
        given = variable.attrs[key]
        try:
            if isinstance(given, str):
                given = [float(word) for word in given.replace(",", " ").split()]
            values = np.ravel(given)
            if (
                str(variable.encoding.get("_Unsigned")).lower() == "true"
                and values.dtype.kind == "i"
            ):
                values = values.astype(f"u{stored.itemsize}")
            for end, value in zip(ends, values, strict=True):
                limits[end] = float(value)
        except ValueError as error:
            raise InputError(
                f"{what} has {key}={given!r}, which cannot be read as limits. "
                "Correct or remove that attribute."
            ) from error
        packed = not (stored.kind in "iu" and values.dtype.kind == "f")
    if limits[0] > limits[1]:
        raise InputError(
            f"{what} declares valid values from {limits[0]:g} to {limits[1]:g}, which leaves "
            "none. Correct or remove its valid range."
        )
    return limits[0], limits[1], packed
