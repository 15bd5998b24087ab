"""Read a column of dates, refusing any that could be read in two ways."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.table import Table

#: How exactly a date is known, coarsest first: year, month, week, day, second.
PRECISIONS = "YMWDs"
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
CLOCK = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")
EXCEL_EPOCH = dt.datetime(1899, 12, 30)
#: Two-digit years from this one up are in the 1900s, as for ``strptime``.
PIVOT = 69

Reading = tuple[dt.datetime, str]


@dataclass(frozen=True, eq=False)
class Dates:
    """The moment at which each row's date starts (NaT if missing), and how exact it is."""

    start: NDArray[np.datetime64]
    precision: NDArray[np.str_]

    def middle(self) -> NDArray[np.datetime64]:
        """Return the middle of each date: a census of "1990" counts for the middle of that year."""
        middle = self.start.copy()
        for unit in "YMD":
            rows = self.precision == unit
            end = (self.start[rows].astype(f"M8[{unit}]") + 1).astype("M8[s]")
            middle[rows] += (end - self.start[rows]) // 2
        return middle


def read_dates(table: Table, name: str, date_format: str | None) -> Dates:
    """Read a column. Times are taken as the clock showed them, whatever their zone."""
    column = table.column(name)
    if column.dtype.kind == "M":
        start = column.dt.tz_localize(None).to_numpy().astype("M8[s]")
        return Dates(start, np.where(start == start.astype("M8[D]"), "D", "s"))
    if date_format is None:
        return parse_dates(
            table, name, [partial(read_date, order=o) for o in ("ymd", "dmy", "mdy")]
        )
    if date_format != "excel" and not re.search("%[YyG]", date_format):
        raise InputError(
            f"--date-format {date_format!r} has no year. Write it like %d/%m/%Y, or give 'excel' "
            "for a spreadsheet's day numbers."
        )
    return parse_dates(table, name, [partial(_read_formatted, date_format=date_format)])


def parse_dates(table: Table, name: str, readers: list[Callable[[str], Reading]]) -> Dates:
    """Read a column with those of the readers that accept all of it, if they agree."""
    texts, codes = table.spellings(name)

    def cite(at: int) -> str:
        return f"The date {texts[at]!r} at {table.where(np.argmax(codes == at))}"

    complete: list[list[Reading | None]] = []
    furthest = 0
    for reader in readers:
        readings: list[Reading | None] = []
        try:
            for text in texts:
                readings.append(reader(text) if text else None)
        except (ValueError, OverflowError, re.error):
            furthest = max(furthest, len(readings))
        else:
            complete.append(readings)
    if not complete:
        raise InputError(
            f"{cite(furthest)} cannot be read, or is not written like those before it. Correct "
            "it, or give --date-format, such as %d/%m/%Y ('excel' for a spreadsheet's day numbers)."
        )
    for other in complete[1:]:
        for at, (one, two) in enumerate(zip(complete[0], other, strict=True)):
            if one and two and one != two:
                year = "%Y" if re.search(r"\d{4}", texts[at]) else "%y"
                mark = next((letter for letter in texts[at] if not letter.isalnum()), "")
                examples = [mark.join(order) for order in (("%d", "%m", year), ("%m", "%d", year))]
                raise InputError(
                    f"{cite(at)} could be {one[0]:%d %B %Y} or {two[0]:%d %B %Y}. Say which with "
                    f"--date-format, such as {' or '.join(examples)}."
                )
    start = np.array([reading[0] if reading else None for reading in complete[0]], dtype="M8[s]")
    precision = np.array([reading[1] if reading else "s" for reading in complete[0]], dtype="U1")
    return Dates(start[codes], precision[codes])


def read_date(text: str, order: str = "ymd") -> Reading:
    """Read one date or raise ValueError. ``order`` settles only what the text leaves open."""
    text = WEEKDAY.sub("", text.lower())
    if clock := CLOCK.search(text):
        day, precision = read_date(text[: clock.start()], order)
        if precision != "D":
            raise ValueError(text)
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        moment = day.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0))
        return moment, "D" if moment == day else "s"
    if week := re.fullmatch(r"(\d{4})-?w(\d\d?)", text):
        return dt.datetime.fromisocalendar(int(week[1]), int(week[2]), 1), "W"
    if packed := re.fullmatch(r"((?:1[6-9]|2[01])\d\d)(?:(\d\d)(\d\d))?(?:\.0)?", text):
        year, month, date = (int(part or 1) for part in packed.groups())
        return dt.datetime(year, month, date), "D" if packed[2] else "Y"
    parts = re.split(r"[-/.,\s]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text).rstrip("."))
    fields = dict(zip(_roles(parts, order), parts, strict=True))
    month = int(fields["m"]) if fields["m"].isdecimal() else _month(fields["m"])
    moment = dt.datetime(_year(fields["y"]), month, int(fields.get("d", 1)))
    return moment, "D" if "d" in fields else "M"


def _roles(parts: list[str], order: str) -> str:
    """Say which of the parts is the year, which the month and which the day."""
    long = [len(part) == 4 and part.isdecimal() for part in parts]
    if len(parts) == 2 and any(long):
        return "ym" if long[0] else "my"
    if len(parts) != 3:
        raise ValueError(parts)
    if long[0]:
        return "ymd"
    if parts[0].isalpha():
        return "mdy"
    return "dmy" if parts[1].isalpha() else order


def _month(word: str) -> int:
    for number, name in enumerate(MONTHS, 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise ValueError(word)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= PIVOT else 2000)


def _read_formatted(text: str, date_format: str) -> Reading:
    if date_format == "excel":
        moment = EXCEL_EPOCH + dt.timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
    elif (clock := CLOCK.search(text.lower())) and not re.search("%[HIX]", date_format):
        day = dt.datetime.strptime(text[: clock.start()], date_format)
        moment = read_date(f"{day.date()}{clock[0]}")[0]
    else:
        moment = dt.datetime.strptime(text, date_format).replace(tzinfo=None)
    if moment.time() != dt.time():
        return moment, "s"
    if date_format == "excel" or re.search("%[djuwaA]", date_format):
        return moment, "D"
    if re.search("%[UWV]", date_format):  # without a weekday, strptime ignores the week
        raise ValueError(text)
    return moment, "M" if re.search("%[mbB]", date_format) else "Y"
