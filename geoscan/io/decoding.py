"""Apply the CF conventions to a file's raw variables, including what xarray leaves out."""

from __future__ import annotations

import re
import warnings

import cftime
import numpy as np
import xarray as xr

from geoscan.coords.time import dates

CALENDAR_SPELLINGS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}


def decode(raw: xr.Dataset) -> xr.Dataset:
    """Unpack, mask and date a Dataset that was opened with ``decode_cf=False``, lazily."""
    raw = raw.copy()
    for name, variable in list(raw.variables.items()):
        if isinstance(calendar := variable.attrs.get("calendar"), str):
            variable.attrs["calendar"] = CALENDAR_SPELLINGS.get(calendar.lower(), calendar.lower())
        match = re.fullmatch(r"(month|year)s? since (.+)", str(variable.attrs.get("units")), re.I)
        if match:
            months = 12 if match[1].lower() == "year" else 1
            calendar = variable.attrs.get("calendar", "standard")
            for key in {name, variable.attrs.get("bounds", name)} & raw.variables.keys():
                raw[key] = _in_days(raw.variables[key], months, match[2], calendar)
    with warnings.catch_warnings():
        # Dates past 2262, a second fill value and cell measures kept elsewhere are all in order.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        warnings.filterwarnings("ignore", r"Variable\(s\) referenced in")
        dataset = xr.decode_cf(raw, decode_coords="all", decode_timedelta=False)
        for variable in dataset.coords.variables.values():
            if variable.dtype.kind in "MO":
                variable.load()
    return dataset


def _in_days(variable: xr.Variable, months: int, since: str, calendar: str) -> xr.Variable:
    """Restate a count of calendar months or years, which are of unequal lengths, in days."""
    units = f"days since {since}"
    origin = np.array([cftime.num2date(0, units, calendar)])
    first = dates.month_numbers(origin)
    count = variable.values.astype(np.float64).ravel() * months
    whole = np.floor(count).astype(np.int64)
    begins, ends = (dates.month_starts(first + whole + k, origin) for k in (0, 1))
    usual = (dates.seconds(origin) - dates.month_starts(first, origin)).item()
    into = np.minimum(usual, ends - begins - dates.SECONDS_PER_DAY + usual % dates.SECONDS_PER_DAY)
    seconds = begins + into + (count - whole) * (ends - begins) - dates.seconds(origin)
    days = (np.round(seconds) / dates.SECONDS_PER_DAY).reshape(variable.shape)
    return xr.Variable(variable.dims, days, variable.attrs | {"units": units, "calendar": calendar})
