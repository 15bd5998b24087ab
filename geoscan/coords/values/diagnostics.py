"""Values that may not be data, although nothing marks them as missing for certain."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.values.arrays import wrapped
from geoscan.coords.values.lazy import sample
from geoscan.coords.values.markers import numbers_in, split_flags
from geoscan.coords.values.missing import EVERYTHING, Gaps, masks_zero
from geoscan.coords.values.ranges import HEAP
from geoscan.coords.values.units import without_pint

#: The digits of customary codes, wherever the decimal point stands: -9999, 99.9, 327.67.
CUSTOMARY = re.compile(
    r"9{2,}|9{2,}[0-8]|8{3,}|7{3,}|3276[5-8]|6553[45]|25[45]|2147483[67]|4294967"
)
#: How many of the lowest and of the highest values may be codes. Files use a few (missing, land,
#: ice); searching deeper would take the tail of skewed data for them.
MAX_SENTINELS = 4
#: A heap of a large value, this many times the data's range away, is a code whatever its digits.
#: Set high, since the wettest day or the largest city can lie several ranges out.
FAR = 30
#: With no more distinct values than this, as in a mask or a scale of classes, none stands out.
VARIED = 5


def value_warnings(array: object) -> list[str]:
    """Warn of undeclared codes, status flags, and a valid range that may no longer hold.

    ``array`` is the user's own, with its markers. Of a large one, only a sample is read.
    """
    variable = without_pint((array if isinstance(array, xr.DataArray) else wrapped(array)).variable)
    if variable.dtype.kind not in "iuf" or not variable.size:
        return []
    classes, flags = split_flags(variable.attrs)
    if len(classes) > 2 or "flag_masks" in variable.attrs:
        return [
            "The data has flag_values or flag_masks, so its values are status codes and their "
            "sums mean nothing. Scan a variable of counts or measurements."
        ]
    gaps, found = Gaps.of(variable, "The data"), []
    if gaps.valid != EVERYTHING:
        excess = gaps.excess(variable)
        if not excess.sure:
            found.append(_about_range(excess.share, left_out=excess.is_missing))
        if not excess.is_missing:
            gaps = dataclasses.replace(gaps, valid=EVERYTHING)
    values = gaps(sample(variable))
    if masks_zero(variable) and _reaches_zero(values[np.isfinite(values)]):
        found.append(
            "The data's fill value is 0, so its zeros were left out as missing, though its other "
            "values run down to 0. If they are data, put .fillna(0) before the scan, or in the "
            "file remove _FillValue (in Zarr 2, set fill_value to null)."
        )
    # Without its encoding, a packed variable's codes are known only by their digits.
    known = [*flags, *numbers_in(variable.attrs.get("_FillValue", ()))]
    if codes := _sentinels(values[np.isfinite(values)], {_digits(code) for code in known if code}):
        listed = ", ".join(f"{code:.7g}" for code in codes)
        found.append(
            f"The data holds {listed}, which looks like a code for missing data and was scanned "
            f"as a value. Give the variable the attribute missing_value = {listed}, or put NaN "
            "in those cells."
        )
    return found


def _about_range(share: float, *, left_out: bool) -> str:
    found = f"About {100 * share:.2g}% of the values lie outside the variable's valid range"
    if left_out:
        return (
            f"{found} and were left out, though they may be data. If the values were changed "
            "after the range was set, remove its valid_range, valid_min and valid_max."
        )
    return (
        f"{found} and were scanned, since the array may have been changed after it was opened. "
        "Put NaN in any that are invalid, and remove its valid_range, valid_min and valid_max."
    )


def _reaches_zero(values: NDArray[Any]) -> bool:
    """Whether the least amount is common and lies no further from 0 than from the next."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2 or levels[0] <= 0:
        return False
    return bool(levels[0] <= 1.01 * (levels[1] - levels[0]) and counts[0] >= HEAP)


def _digits(value: float) -> str:
    return f"{abs(float(value)):.6e}".partition("e")[0].replace(".", "").rstrip("0")


def _sentinels(values: NDArray[Any], known: set[str]) -> list[float]:
    """Return the values at either end of the data that look like codes for missing data."""
    levels, counts = np.unique(values, return_counts=True)
    levels = levels.astype(np.float64)
    if len(levels) <= VARIED:
        return [level for level in levels if abs(level) >= 9999 and _digits(level)[:4] == "9999"]
    ends = min(MAX_SENTINELS, (len(levels) - VARIED) // 2)
    extent = float(levels[-1 - ends] - levels[ends])
    found: list[float] = []
    for side in (slice(None), slice(None, None, -1)):
        ordered, repeats = levels[side], counts[side]
        for n in range(max(ends, 1), 0, -1):
            codes, nearest = ordered[:n], float(ordered[n])
            gap = abs(nearest - codes[-1]) / extent
            # The only negative values, as -1 is among counts and -999 among amounts of rain.
            negative = bool(codes[-1] < 0 <= nearest and codes[0] <= -1)
            if all(
                _is_code(float(code), int(count), gap, negative, known)
                for code, count in zip(codes, repeats, strict=False)
            ):
                found += codes.tolist()
                break
    return sorted(found)


def _is_code(value: float, count: int, gap: float, negative: bool, known: set[str]) -> bool:
    """Judge one extreme value; ``gap`` is its distance from the data, in ranges of the data."""
    digits, heaped = _digits(value), count >= HEAP
    if heaped and ((gap > FAR and abs(value) > 200) or (digits in known and len(digits) > 2)):
        return True
    if abs(value) >= 1e15:
        return gap > FAR
    if CUSTOMARY.fullmatch(digits):
        return (negative or gap > 0.5) and (heaped or value < 0 or value >= 9999)
    return negative and heaped and value in (-1, -9)
