"""The steps of the time axis, and the period that a study covers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import read_date, read_formatted
from geoscan.tables.columns.dates import DateRules, Dates, read_dates
from geoscan.tables.columns.table import Table

Moments = NDArray[np.datetime64]

#: Each unit as a multiple of one of NumPy's, with its spellings.
UNITS = {
    ("h", 1): ("h", "hour", "hourly"),
    ("D", 1): ("d", "day", "daily"),
    ("D", 7): ("w", "week", "weekly"),
    ("M", 1): ("m", "ms", "me", "month", "monthly"),
    ("M", 3): ("q", "qs", "qe", "quarter", "quarterly"),
    ("Y", 1): ("y", "ys", "ye", "a", "year", "yearly", "annual"),
}
#: In the order of the days from 1 January 1970.
WEEKDAYS = ("thu", "fri", "sat", "sun", "mon", "tue", "wed")
SUNDAY, MONDAY = WEEKDAYS.index("sun"), WEEKDAYS.index("mon")
SECOND, DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")


@dataclass(frozen=True)
class Steps:
    """``size`` steps of ``length`` units, the first at ``origin`` units from the start of 1970."""

    unit: str
    length: int
    origin: int = 0
    size: int = 0

    @classmethod
    def parse(cls, freq: str) -> Steps:
        """Read a frequency such as "D", "7D", "W-SAT" (weeks that end on Saturday) or "month"."""
        match = re.fullmatch(r"([1-9]\d{0,5})?\s*([a-z]+)(?:-([a-z]{3}))?", str(freq).lower())
        for (unit, length), names in UNITS.items():
            if not match or (match[2] not in names and match[2].removesuffix("s") not in names):
                continue
            steps = length * int(match[1] or 1)
            if length == 7 and (last := match[3] or "sun") in WEEKDAYS:
                return cls(unit, steps, WEEKDAYS.index(last) + 1)
            if not match[3]:
                return cls(unit, steps)
        raise InputError(
            f"Unknown --freq {freq!r}. Use h, D, W, M, Q or Y, a multiple such as 7D, or W-SAT "
            "for weeks that end on Saturday."
        )

    @classmethod
    def like(cls, time: xr.DataArray, freq: str | None) -> Steps:
        """Return the steps that start at another grid's labels."""
        if time.dtype.kind in "iu":  # numbered steps
            time = time.copy(data=time.to_numpy().astype("M8[D]").astype("M8[s]"))
        freq = freq or time.attrs.get("step") or (xr.infer_freq(time) if time.size > 2 else None)
        if freq and time.size:
            pattern = cls.parse(re.sub("-(JAN|OCT)$", "", freq))
            labels = time.to_numpy().astype("M8[s]")
            steps = cls(pattern.unit, pattern.length, int(pattern._count(labels)[0]), time.size)
            if (steps.edges()[:-1] == labels).all():
                return steps
        raise InputError(
            f"The labels of {time.name!r} in the grid given as --like are not the starts of "
            f"{f'steps of {freq}' if freq else 'regular steps'}. Give the --freq that they have."
        )

    @property
    def freq(self) -> str:
        """The length of a step, as ``parse`` reads it."""
        return f"{self.length}{self.unit}"

    @property
    def weekly(self) -> bool:
        """Whether a step is a whole number of weeks."""
        return self.unit == "D" and self.length % 7 == 0

    def rules(self, date_format: str | None) -> DateRules:
        """Return what these steps say of a table's dates: weeks from Sunday are MMWR weeks."""
        mmwr = {SUNDAY: True, MONDAY: False}.get(self.origin % 7) if self.weekly else None
        return DateRules(date_format, "W" if self.weekly else "M" * (self.unit in "MY"), mmwr)

    def _count(self, moments: Moments) -> NDArray[np.int64]:
        return moments.astype(f"M8[{self.unit}]").astype(np.int64)

    def offsets(self, moments: Moments) -> NDArray[np.float64]:
        """Return how many whole steps lie between the origin and each moment; NaN for NaT."""
        steps = np.floor((self._count(moments).astype(np.float64) - self.origin) / self.length)
        return np.where(np.isnat(moments), np.nan, steps)

    def covering(self, first: np.datetime64, last: np.datetime64) -> Steps:
        """Return the steps of this pattern from the one holding ``first`` to that of ``last``."""
        low, high = (int(offset) for offset in self.offsets(np.array([first, last])))
        return Steps(self.unit, self.length, self.origin + low * self.length, high - low + 1)

    def through(self, moment: np.datetime64) -> Steps:
        """Return this pattern, moved so that a step starts with the unit that holds ``moment``."""
        return Steps(self.unit, self.length, int(self._count(np.array([moment]))[0]))

    def locate(self, moments: Moments) -> NDArray[np.intp]:
        """Return each moment's step, or -1 if it is missing or outside."""
        steps = self.offsets(moments)
        return np.where((steps >= 0) & (steps < self.size), steps, -1).astype(np.intp)

    def edges(self) -> Moments:
        """Return the start of every step and the end of the last."""
        counts = self.origin + self.length * np.arange(self.size + 1)
        return counts.astype(f"M8[{self.unit}]").astype("M8[s]")

    def durations(
        self, start: np.datetime64 | None = None, stop: np.datetime64 | None = None
    ) -> NDArray[np.float64]:
        """Return the time at risk in each step between two moments, in years or else days."""
        edges = self.edges()
        inside = edges if start is None else np.maximum(edges, start)
        inside = inside if stop is None else np.minimum(inside, stop)
        whole = np.diff(edges) if self.unit == "Y" else DAY
        return np.asarray(np.diff(inside) / whole, dtype=np.float64)

    def coordinate(self, name: str, *, numbered: bool) -> xr.Variable:
        """Return the starts of the steps, with their CF attributes."""
        attrs = {"standard_name": "time", "long_name": "start of the step", "axis": "T"}
        labels = self.edges()[:-1]
        if numbered:
            return xr.Variable(name, self._count(labels), {**attrs, "step": self.freq})
        if labels[0] > np.datetime64("1678") and labels[-1] < np.datetime64("2262"):
            labels = labels.astype("M8[ns]")  # as xarray reads them back
        return xr.Variable(name, labels, {**attrs, "step": self.freq})


class Period(NamedTuple):
    """A study's first moment and the first after it; None for an end that is left open."""

    start: np.datetime64 | None = None
    stop: np.datetime64 | None = None

    @classmethod
    def read(cls, start: object, end: object, rules: DateRules) -> Period:
        """Read the first and the last date, both of which are included."""
        first = None if start is None else _date("start", start, rules).start[0]
        stop = None if end is None else _date("end", end, rules).stop()[0]
        if first is not None and stop is not None and first >= stop:
            raise InputError(f"--start {start} is after --end {end}. Swap them.")
        return cls(first, stop)

    @property
    def bounded(self) -> bool:
        """Whether either end is stated."""
        return self.start is not None or self.stop is not None

    def holds(self, moments: Moments) -> NDArray[np.bool_]:
        """Return which moments lie within it."""
        inside = np.ones(len(moments), dtype=bool)
        if self.start is not None:
            inside &= moments >= self.start
        if self.stop is not None:
            inside &= moments < self.stop
        return inside

    def steps(self, pattern: Steps, moments: Moments) -> Steps:
        """Return the steps that cover it. An open end is the first or last of ``moments``."""
        first = moments.min() if self.start is None else self.start
        return pattern.covering(first, moments.max() if self.stop is None else self.stop - SECOND)


def _date(option: str, value: object, rules: DateRules) -> Dates:
    try:
        if rules.date_format == "generic":
            moment, precision = read_formatted(str(value), "generic")
        elif re.match(r"\d{4}", str(value)):
            code = "W" if rules.unit == "W" and str(value).isdecimal() else "M"
            moment, precision = read_date(str(value), code=code, mmwr=bool(rules.mmwr))
        else:  # as a table's cell, so that 01/02/2021 is not guessed at
            cell = Table(pd.DataFrame({"date": [str(value)]}))
            read = read_dates(cell, ["date"], rules)
            moment, precision = read.start[0], read.precision[0]
            if pd.isna(moment):
                raise ValueError(value)
    except (ValueError, OverflowError):
        raise InputError(
            f"--{option} {value!r} is not a date, or could be two. Write it like 2021-03-07."
        ) from None
    return Dates(np.array([moment], dtype="M8[s]"), np.array([precision]))
