"""Find the rows that cover a longer period than most, by a second column of dates."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.tables.columns.dates import DateRules, Dates
from geoscan.tables.key.columns import Column

#: A row is long if it covers so many times the days of most. Months differ by a tenth.
LONG = 1.5


def long_periods(
    dates: Dates, columns: list[Column], rules: DateRules
) -> tuple[Column, NDArray[np.datetime64]] | None:
    """Return the column that has the other end of each row's period, if some periods are long.

    With it come the first and the last day of each long period, and NaT for the other rows.
    Most periods must reach just to the next date, or back to the one before.
    """
    if not (columns := [column for column in columns if column.dated]):
        return None
    own = dates.start.astype("M8[D]")
    days = np.sort(pd.unique(own[~np.isnat(own)]))
    if len(days) < 3:
        return None
    at = np.searchsorted(days, own)
    after, before = days[np.minimum(at + 1, len(days) - 1)], days[np.maximum(at - 1, 0)]
    for column in columns:
        if column.size > 2 * len(days) or (found := column.dates(rules)) is None:
            continue
        other = found.start.astype("M8[D]")
        for gap in (1, 0):  # the other end is in the period, or just beyond it
            for neighbour, sign in ((after, 1), (before, -1)):
                if np.mean(other + np.timedelta64(sign * gap, "D") == neighbour) <= 0.5:
                    continue
                end = other - np.timedelta64(sign * (1 - gap), "D")
                length = sign * (end - own) / np.timedelta64(1, "D") + 1
                long = length > LONG * np.nanmedian(length)
                span = np.stack([own, end][::sign], axis=1)
                span[~long] = np.datetime64("NaT", "D")
                return (column, span) if long.any() else None
    return None
