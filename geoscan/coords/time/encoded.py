"""Times as files store them: numbers with units and a calendar, or text."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import Any

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.time import dates
from geoscan.coords.values.markers import numbers_in
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.values.units import linear_map, units_attr

RELATIVE = re.compile(
    r"(?P<unit>.+?)(?:\s+(?:since|after|from|ref)\s+|\s*@\s*)(?P<origin>.+)", re.I
)
#: CDO's absolute time axis, such as "day as %Y%m%d.%f".
ABSOLUTE = re.compile(r"(day|month|year) as %Y(?:%m)?(?:%d)?(?:\.%f)?")
ORIGIN = re.compile(
    r"(?P<year>\d{4}(?=\d{4})|[-+]?\d+)(?:[-/]?(?P<month>\d\d?)(?:[-/]?(?P<day>\d\d?))?)?"
    r"(?:(?:[T_]|\s+)(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC?|GMT)?\s*(?:(?P<sign>[-+]?)(?P<hours>\d\d??)(?::?(?P<minutes>\d\d)|:0)?)?",
    re.I,
)
TEXT_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T_ ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?Z?)?)?")
#: The name under which cftime knows each calendar. TAI has the dates of the usual one.
CALENDARS = {
    spelling: spellings.split()[0]
    for spellings in (
        "standard gregorian utc tai",
        "proleptic_gregorian iso8601",
        "julian",
        "noleap no_leap 365_day 365_days 365",
        "all_leap 366_day 366_days 366",
        "360_day 360_days 360",
    )
    for spelling in spellings.split()
}
#: In these, year 0 marks a climatology, which is then dated in the proleptic Gregorian calendar.
NO_YEAR_ZERO = ("standard", "julian")
#: The months that began after a leap second.
LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)


def is_encoded(variable: xr.Variable) -> bool:
    """Whether a variable holds times as numbers."""
    units = units_attr(variable)
    relative = RELATIVE.fullmatch(units)
    dated = relative and (" since " in units or re.match(r"[-+]?\d+-\d", relative["origin"]))
    return variable.dtype.kind in "iuf" and bool(dated or ABSOLUTE.fullmatch(units))


def as_dates(variable: xr.Variable) -> xr.Variable | None:
    """Decode an encoded time. Returns None for a calendar that has no ordinary dates.

    Raises ValueError if the units or the calendar cannot be read.
    """
    if (calendar := _calendar(variable.attrs)) is None:
        return None
    units, plain = units_attr(variable), with_gaps(variable.compute(), "A time")
    counts = plain.values
    if not np.isfinite(counts).all():
        raise ValueError("a step has no time")
    if absolute := ABSOLUTE.fullmatch(units):
        counts, units, calendar = _from_absolute(counts, absolute[1], calendar)
    else:
        leaps = str(variable.attrs.get("calendar")).lower() == "utc"
        counts, units, calendar = _from_relative(counts, units, calendar, leaps=leaps)
    whole = counts.dtype.kind == "f" and not (counts % 1).any()
    if whole and np.abs(counts).max(initial=0) < 2**53:
        counts = counts.astype(np.int64)  # which xarray decodes without rounding
    attrs = plain.attrs | {"units": units, "calendar": calendar}
    with warnings.catch_warnings():
        # Dates before 1582 or past 2262 are in order.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        warnings.simplefilter("ignore", cftime.CFWarning)
        decoded = xr.coders.CFDatetimeCoder().decode(xr.Variable(variable.dims, counts, attrs))
        decoded.load()
    return decoded


def dates_in_text(labels: NDArray[Any]) -> NDArray[Any] | None:
    """Read labels that are all ISO dates, or WRF's 2021-03-01_06:00:00."""
    texts = [
        each.decode("latin-1") if isinstance(each, bytes) else each for each in labels.tolist()
    ]
    if not all(isinstance(text, str) and TEXT_DATE.fullmatch(text.strip()) for text in texts):
        return None
    try:
        return np.array([t.strip().replace("_", "T").rstrip("Z") for t in texts], dtype="M8[us]")
    except ValueError:
        return None


def _calendar(attrs: dict[Any, Any]) -> str | None:
    name = str(attrs.get("calendar", "")).strip().lower().replace(" ", "_")
    if name not in CALENDARS and "month_lengths" in attrs:
        lengths = numbers_in(attrs["month_lengths"]).tolist()
        usual = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
        known = "360_day" if lengths == [30] * 12 else "noleap" if lengths == usual else None
        return None if "leap_year" in attrs else known
    if name == "none":
        return None
    if name and name not in CALENDARS:
        raise ValueError(f"the calendar {attrs['calendar']!r} is unknown")
    return CALENDARS[name or "standard"]


def _from_relative(
    counts: NDArray[Any], units: str, calendar: str, *, leaps: bool
) -> tuple[NDArray[Any], str, str]:
    """Restate a count from an origin in the few forms that every reader takes the same way."""
    match = RELATIVE.fullmatch(units)
    parts = ORIGIN.fullmatch(match["origin"].strip()) if match else None
    if match is None or parts is None:
        raise ValueError(f"the time units {units!r} have no readable date")
    year = int(parts["year"])
    if year <= 0 and calendar in NO_YEAR_ZERO:
        calendar = "proleptic_gregorian"
    if abs(year) > 999_999:
        raise ValueError(f"the time units {units!r} have no readable year")
    month, day = (int(parts[key] or 1) for key in ("month", "day"))
    origin = cftime.datetime(year, month or 1, day or 1, calendar=calendar)
    zone = 60 * int(parts["hours"] or 0) + int(parts["minutes"] or 0)
    origin += datetime.timedelta(
        days=-(day == 0),
        hours=int(parts["hour"] or 0),
        minutes=int(parts["minute"] or 0) + (zone if parts["sign"] == "-" else -zone),
        seconds=float(parts["second"] or 0),
    )
    unit = match["unit"].strip().lower().removeprefix("calendar").strip(" _").removesuffix("s")
    since = f"since {origin.isoformat(' ')}"
    if unit in ("month", "mon", "year", "yr") or (unit == "common_year" and calendar == "noleap"):
        months = counts.astype(np.float64) * (1 if unit.startswith("mon") else 12)
        return _seconds_in_months(months, np.array([origin])), f"seconds {since}", calendar
    if unit in ("millisecond", "microsecond", "nanosecond"):
        return counts, f"{unit}s {since}", calendar
    if unit in dates.SECONDS:
        length = float(dates.SECONDS[unit])
    elif found := linear_map(match["unit"].lower(), "s"):
        length = found[0]
    else:
        raise ValueError(f"the time units {units!r} count no unit of time")
    seconds = _rounded(counts, length)
    if leaps and length <= 1:
        seconds = _without_leap_seconds(seconds, dates.seconds(np.array([origin])).item())
    return seconds, f"seconds {since}", calendar


def _rounded(counts: NDArray[Any], length: float) -> NDArray[np.float64]:
    """Return counts in seconds, on the whole hours, minutes or seconds that they were meant as."""
    seconds = counts.astype(np.float64) * length
    if counts.dtype.kind == "f":
        slack = np.maximum(np.abs(np.spacing(counts)) * length, 1e-4 * (length > 1))
        for quantum in (3600, 60, 1):
            near = np.round(seconds / quantum) * quantum
            if not (np.abs(near - seconds) > slack).any():
                return np.asarray(near)
    return seconds


def _without_leap_seconds(seconds: NDArray[np.float64], origin: float) -> NDArray[np.float64]:
    leaps = dates.seconds(np.array(LEAP_MONTHS.split(), dtype="M8[M]"))
    before = np.searchsorted(leaps, origin, side="right")
    elapsed = leaps + np.arange(1, len(leaps) + 1)
    passed = np.searchsorted(elapsed, origin + before + seconds, side="right")
    return np.asarray(seconds - (passed - before))


def _seconds_in_months(months: NDArray[np.float64], origin: NDArray[Any]) -> NDArray[np.float64]:
    """Measure a count of calendar months, which are of unequal lengths."""
    count = months.ravel()
    count = np.where(np.abs(count - np.round(count)) < 5e-3, np.round(count), count)
    first, whole = dates.month_numbers(origin), np.floor(count).astype(np.int64)
    if origin[0].calendar in NO_YEAR_ZERO and (first + whole < -1969 * 12).any():
        raise ValueError(f"the {origin[0].calendar} calendar has no dates before the year 1")
    begins, ends = (dates.month_starts(first + whole + k, origin) for k in (0, 1))
    usual = (dates.seconds(origin) - dates.month_starts(first, origin)).item()
    into = np.minimum(usual, ends - begins - dates.SECONDS_PER_DAY + usual % dates.SECONDS_PER_DAY)
    seconds = begins + into + (count - whole) * (ends - begins) - dates.seconds(origin)
    return np.asarray(np.round(seconds).reshape(months.shape))


def _from_absolute(codes: NDArray[Any], unit: str, calendar: str) -> tuple[NDArray[Any], str, str]:
    whole = np.floor(codes).astype(np.int64)
    fraction = codes.astype(np.float64) - whole
    year_zero = (whole < {"day": 10_000, "month": 100, "year": 1}[unit]).any()
    if year_zero and calendar in NO_YEAR_ZERO:
        calendar = "proleptic_gregorian"
    epoch = np.array([cftime.datetime(1970, 1, 1, calendar=calendar)])
    if unit == "day":
        days = [
            cftime.datetime(code // 10_000, code // 100 % 100, code % 100, calendar=calendar)
            for code in whole.ravel().tolist()
        ]
        starts = dates.seconds(np.array(days)).reshape(codes.shape)
        seconds = starts + np.round(fraction * dates.SECONDS_PER_DAY)
    elif unit == "month":
        seconds = _seconds_in_months((whole // 100 - 1970) * 12 + whole % 100 - 1 + fraction, epoch)
    else:
        seconds = _seconds_in_months((whole - 1970 + fraction) * 12, epoch)
    return seconds, "seconds since 1970-01-01", calendar
