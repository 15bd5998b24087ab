"""Dates of any calendar: reading them from text, and measuring between them."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
SECONDS_PER_DAY = SECONDS["day"]
#: The calendars of CF section 4.4.1.
DAYS_PER_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}
#: The Gregorian calendar has 97 leap days in 400 years.
MEAN_DAYS_PER_YEAR = 365.2425
REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def is_dated(labels: NDArray[Any]) -> bool:
    """Whether the labels are dates, of any calendar."""
    if labels.dtype.kind == "O":
        return bool(labels.size) and hasattr(labels.flat[0], "timetuple")
    return labels.dtype.kind == "M"


def calendar_of(labels: NDArray[Any]) -> str:
    """Name the calendar of some dates; ``"standard"`` for each spelling of the real one."""
    name = getattr(labels.flat[0], "calendar", "standard") if labels.size else "standard"
    return "standard" if name in REAL_CALENDARS else str(name)


def days_per_year(labels: NDArray[Any]) -> float:
    """Return the mean length of a year in the labels' calendar."""
    return DAYS_PER_YEAR.get(calendar_of(labels), MEAN_DAYS_PER_YEAR)


def as_index(labels: NDArray[Any]) -> Any:
    """Return labels as the pandas or cftime index that xarray would make of them."""
    if labels.dtype.kind == "O" and hasattr(labels.flat[0], "calendar"):
        return xr.CFTimeIndex(labels)
    return pd.DatetimeIndex(labels) if is_dated(labels) else pd.Index(labels)


def seconds(labels: NDArray[Any]) -> NDArray[np.float64]:
    """Return dates as seconds since 1970 in their own calendar, and durations as seconds."""
    if labels.dtype.kind == "O" and hasattr(labels.flat[0], "calendar"):
        epoch = _epoch(labels)
        return np.array([(label - epoch).total_seconds() for label in labels])
    if labels.dtype.kind == "m":
        return np.asarray(labels / np.timedelta64(1, "s"), dtype=np.float64)
    if labels.dtype.kind == "O" or np.datetime_data(labels.dtype)[0] in ("Y", "M"):
        labels = labels.astype("M8[us]")
    return np.asarray((labels - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dtype=np.float64)


def as_times(labels: NDArray[Any]) -> NDArray[np.float64]:
    """Return time labels as numbers that sort as they do."""
    return labels.astype(np.float64) if labels.dtype.kind in "iuf" else seconds(labels)


def at_seconds(times: NDArray[np.float64], like: NDArray[Any]) -> NDArray[Any]:
    """Return the dates that ``seconds`` turns into these times, in the calendar of ``like``."""
    if hasattr(like.flat[0], "calendar"):
        epoch = _epoch(like)
        return np.array([epoch + datetime.timedelta(seconds=time) for time in times.tolist()])
    found = np.round(times * 1e3).astype(np.int64).astype("M8[ms]")
    return found.astype(like.dtype if like.dtype == "M8[ns]" else "M8[us]")


def _epoch(labels: NDArray[Any]) -> Any:
    midnight = labels.flat[0].replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight.replace(year=1970, month=1, day=1)


def month_numbers(labels: NDArray[Any]) -> NDArray[np.int64]:
    """Count each date's month from January 1970."""
    if labels.dtype.kind == "M":
        return labels.astype("M8[M]").astype(np.int64)
    return np.array([(label.year - 1970) * 12 + label.month - 1 for label in labels])


def month_starts(months: NDArray[np.int64], like: NDArray[Any]) -> NDArray[np.float64]:
    """Return when the numbered months begin, in ``seconds`` of the calendar of ``like``."""
    if not hasattr(like.flat[0], "calendar"):
        return seconds(months.astype("M8[M]"))
    epoch = _epoch(like)
    starts = [epoch.replace(year=1970 + m // 12, month=m % 12 + 1) for m in months.tolist()]
    return seconds(np.array(starts))
