"""Read the dates of a table, refusing any that could be read in two ways."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import (
    CODE,
    EPI_WEEK,
    MARKS,
    OTHER_PERIOD,
    SHORT_MONTH,
    UNKNOWN_WEEK,
    Reading,
    plain,
    read_date,
    read_formatted,
)
from geoscan.tables.columns.clocks import NO_CLOCK, split_clocks
from geoscan.tables.columns.table import Table, key

#: What a column's name says that it holds.
NAMED = {
    "W": re.compile(
        r"week|woche|semaine|semana|settimana|mmwr(?!year)|^(iso|epi|year)?(wk|kw|cw|ew|se)$|^sem(epi|not|pri)"
    ),
    "Q": re.compile(r"quart|trimest|^(q|qtr)$"),
    "M": re.compile(r"month|monat|mois|^m[eê]se?$"),
    "D": re.compile(r"^(day|tag|jour|dia|giorno)$"),
    "Y": re.compile(r"year$|jahr$|^(yr|ann[eé]e|a[nñ]o|anno)$"),
}
ENDING = re.compile(r"(week|period)end|^end(of|date|ing|$)")
#: The names of columns of MMWR weeks, SINAN's included, and those weeks' own marks.
EPI_NAME = re.compile(rf"mmwr|cdcw|epi(d\w*)?(week|wk)|sem(ana)?epi|^(?:{EPI_WEEK}|sem(not|pri))$")
EPI_MARK = re.compile(rf"(?<![a-z])(?:{EPI_WEEK})(?![a-z])")
#: A month, or in a column of weeks a week: 05/2024.
YEAR_LAST = re.compile(r"\d\d?[-/. ]\d{4}")
#: The clock at the end of a format, if ``split_clocks`` reads it.
CLOCK_FORMAT = re.compile(r"(?:T|,? +)%[HI]:%M(?::%S(?:\.%f)?)?(?: ?%p)? ?(?:%z|Z)?$")
#: Each precision as a number of NumPy's units.
LENGTHS = {"Y": ("Y", 1), "Q": ("M", 3), "M": ("M", 1), "W": ("D", 7), "D": ("D", 1), "s": ("s", 1)}

Reader = Callable[[str], Reading]


@dataclass(frozen=True, eq=False)
class Dates:
    """The moment at which each row's date starts (NaT if missing), and how exact it is."""

    start: NDArray[np.datetime64]
    precision: NDArray[np.str_]
    #: Whether the column's name says that its dates are the last days of weeks.
    ending: bool = False

    def stop(self) -> NDArray[np.datetime64]:
        """Return the moment at which each date is over."""
        stop = self.start.copy()
        for precision, (unit, length) in LENGTHS.items():
            rows = self.precision == precision
            start = self.start[rows].astype(f"M8[{unit}]")
            stop[rows] = (start + np.array(length, f"m8[{unit}]")).astype("M8[s]")
        return stop

    def middle(self) -> NDArray[np.datetime64]:
        """Return the middle of each date: a census of "1990" counts for the middle of that year."""
        return np.asarray(self.start + (self.stop() - self.start) // 2)

    def moments(self) -> NDArray[np.datetime64]:
        """Return the moment that decides each row's step: its start, or a week's fourth day."""
        return np.asarray(self.start + np.where(self.precision == "W", 3, 0).astype("m8[D]"))


@dataclass(frozen=True)
class DateRules:
    """What the user has said that bears on the reading of dates."""

    date_format: str | None = None
    #: The unit of the steps: "W" for any weeks, "M" for months or longer, else "".
    unit: str = ""
    #: Whether numbered weeks are MMWR weeks; None if the steps do not say.
    mmwr: bool | None = None


def read_dates(table: Table, names: Sequence[str], rules: DateRules) -> Dates:
    """Read a column, or a year and its parts in several. Times are as the clock showed them."""
    dates = _read(table, names, rules)
    return Dates(dates.start, dates.precision, bool(ENDING.search(key(names[0]))))


def _read(table: Table, names: Sequence[str], rules: DateRules) -> Dates:
    if len(names) == 1 and (column := table.column(names[0])).dtype.kind == "M":
        start = column.dt.tz_localize(None).to_numpy().astype("M8[s]")
        return Dates(start, np.where(start == start.astype("M8[D]"), "D", "s"))
    name = " ".join(names)
    texts, codes = table.spellings(name) if len(names) == 1 else _joined(table, names)
    form, (cut, days, seconds) = rules.date_format, split_clocks(texts)
    if form and re.search("%[HIXc]", form):
        form = CLOCK_FORMAT.sub("", form)
        if re.search("%[HIXc]", form) or any(":" in text for text in cut):  # strptime's to read
            form, cut, days = rules.date_format, texts, np.arange(len(texts))
            seconds[:] = NO_CLOCK
    texts = ["" if UNKNOWN_WEEK.fullmatch(text) else text for text in cut]
    if form is None:
        if unit_named(name) == "W":
            texts = [f"W{text}" if YEAR_LAST.fullmatch(text) else text for text in texts]
        _refuse_years_astride(texts)
        code = _meaning_of_codes(texts, name, rules.unit)
        orders = ["my"] if _short_months(texts) else ["ymd", "dmy", "mdy"]
        readers = [partial(read_date, order=order, code=code) for order in orders]
    elif form in ("excel", "generic") or re.search("%[YyG]", form):
        readers = [partial(read_formatted, date_format=form)]
    else:
        raise InputError(
            f"--date-format {form!r} has no year. Write it like %d/%m/%Y, or give 'excel' "
            "for a spreadsheet's day numbers."
        )

    def parse(*, mmwr: bool) -> Dates:
        return parse_dates(table, texts, days[codes], [partial(r, mmwr=mmwr) for r in readers])

    mmwr = _epi_weeks(names, texts) if rules.mmwr is None else rules.mmwr
    try:
        dates = parse(mmwr=mmwr)
    except InputError:
        # The other numbering is tried only for a week 53 that this one lacks.
        if rules.mmwr is not None or "mmwr" in key(name) or not any("53" in t for t in texts):
            raise
        dates = parse(mmwr=not mmwr)
    seconds = seconds[codes]
    if (wrong := (seconds != NO_CLOCK) & (dates.precision != "D")).any():
        raise InputError(
            f"The date at {table.where(np.argmax(wrong))} has a time but no day. Correct it."
        )
    start = dates.start + np.maximum(seconds, 0).astype("m8[s]")
    if len(names) == 1:
        _refuse_half_converted(table, name, start)
    return Dates(start, np.where(seconds > 0, "s", dates.precision))


def _epi_weeks(names: Sequence[str], texts: Sequence[str]) -> bool:
    """Whether the columns' names or the texts say that numbered weeks are MMWR weeks."""
    keys = [key(plain(name)) for name in names]
    if any("iso" in name for name in keys):
        return False
    return any(map(EPI_NAME.search, keys)) or any(EPI_MARK.search(plain(t)) for t in texts)


def _refuse_years_astride(texts: Sequence[str]) -> None:
    """Refuse seasons such as 2019/20, and DHIS2's financial years, which would pass for less."""
    texts = [text for text in texts if text]
    codes = [found for text in texts if (found := CODE.fullmatch(text))]
    seasons = all(int(code[3] or -1) == (int(code[1]) + 1) % 100 for code in codes)
    financial = {text[4:] for text in texts} in ({"April"}, {"July"}, {"Oct"}, {"Nov"})
    if len(texts) > 1 and (financial or (seasons and len(codes) == len(texts))):
        raise InputError(
            f"The date {texts[0]!r} seems to be a season or a financial year. Write each as its "
            "first year; or if it is a week or a month, give its --date-format."
        )


def _short_months(texts: Sequence[str]) -> bool:
    """Whether texts such as Jan-24 are months: as days, their numbers would vary the more."""
    found = [match for text in texts if (match := SHORT_MONTH.fullmatch(text))]
    numbers = {int(match[2]) for match in found}
    months = {match[1] for match in found}
    return len(months) > 1 and max(numbers) - min(numbers) < len(numbers) <= len(found) / 2


def _refuse_half_converted(table: Table, name: str, start: NDArray[np.datetime64]) -> None:
    """Refuse dates that a spreadsheet took in the wrong order, wherever that gave a date.

    It leaves the others as text. So no stored date has a day past the 12th, every text has, and
    the stored dates lie among the texts only once their day and month are swapped back.
    """
    column = table.column(name)
    if column.dtype != object or not pd.api.types.infer_dtype(column).startswith("mixed"):
        return
    stored = np.array([isinstance(cell, dt.date) for cell in column]) & ~np.isnat(start)
    typed, texts = pd.DatetimeIndex(start[stored]), pd.DatetimeIndex(start[~stored]).dropna()
    if not (len(typed) and len(texts)) or typed.day.max() > 12 or texts.day.min() <= 12:
        return
    swapped = pd.DatetimeIndex([day.replace(month=day.day, day=day.month) for day in typed])
    mended, given = texts.union(swapped).sort_values(), texts.union(typed).sort_values()
    if 2 * (mended[-1] - mended[0]) < given[-1] - given[0]:
        raise InputError(
            f"The dates in {table.title} are text wherever the day is past the 12th. The others "
            "seem to have been stored with day and month swapped, from "
            f"{table.where(np.argmax(stored))} on. Read the file that they came from, or import "
            "them into the spreadsheet again as text."
        )


def unit_named(name: str) -> str | None:
    """Return the precision that a column's name speaks of, if any."""
    return next((unit for unit, words in NAMED.items() if words.search(key(name))), None)


def years_in(table: Table) -> list[str]:
    """Return the columns whose names say that they hold years."""
    return [str(title) for title in table.frame.columns if unit_named(str(title)) == "Y"]


def time_columns(table: Table, time: Sequence[str]) -> Sequence[str]:
    """Add the column of years to a column of bare weeks, months or quarters."""
    if len(time) != 1 or unit_named(time[0]) not in MARKS or not table.has(time[0]):
        return time
    years = years_in(table)
    if len(years) != 1 or any(re.search(r"\d{4}|\d\W\d", t) for t in table.spellings(time[0])[0]):
        return time
    return [years[0], *time]


def _joined(table: Table, names: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    """Write a year and its week, quarter, month, or month and day, as one text."""
    columns = {name: table.spellings(name) for name in names}
    years = [
        name
        for name, (texts, _) in columns.items()
        if all(re.fullmatch(r"(\d{4}(\.0)?)?", text) for text in texts)
    ]
    rest = [name for name in names if name not in years[:1]]
    rest.sort(key=lambda name: unit_named(name) == "D")
    if not years or len(rest) > 2:
        raise InputError(
            f"The columns {', '.join(map(repr, names))} are not a four-digit year and its week, "
            "quarter or month (and day). Name those, or one column of dates."
        )
    unit = unit_named(rest[0]) if len(rest) == 1 else None
    mark = unit if unit in MARKS else ""
    order = [years[0], *rest]
    codes, rows = pd.MultiIndex.from_arrays([columns[name][1] for name in order]).factorize()
    texts = []
    for row in rows:
        parts = [columns[n][0][at].removesuffix(".0") for n, at in zip(order, row, strict=True)]
        if parts[1].isdecimal():
            parts[1] = mark + parts[1]
        texts.append("-".join(parts) if all(parts) else "")
    return texts, codes


def _meaning_of_codes(texts: Sequence[str], name: str, unit: str) -> str:
    """Say whether codes such as 202410 and 2024-10 are weeks or months."""
    found = [match for text in texts if (match := CODE.fullmatch(text))]
    if not found:
        return "M"
    if (named := unit_named(name)) in ("W", "M"):
        return str(named)
    years, numbers = {match[1] for match in found}, {int(match[3] or match[4]) for match in found}
    packed = any(match[0].isdecimal() for match in found)
    # 200131 and 200201 may be two days of 2020.
    days = packed and len(years) > 1 and max(numbers) <= 31 and max(y[2:] for y in years) <= "12"
    if sum(number > 12 for number in numbers) > 1 and not days:
        return "W"
    if not packed or (len(years) > 1 and max(numbers) <= 12):
        return "M"
    if unit and not days:
        return unit
    raise InputError(
        f"The date {found[0][0]!r} could be a week, a month or a day. Say which with "
        "--date-format: %G%V, %Y%m or %y%m%d."
    )


def parse_dates(
    table: Table, texts: Sequence[str], codes: NDArray[np.intp], readers: Sequence[Reader]
) -> Dates:
    """Read a column's texts with those of the readers that accept them all, if they agree."""

    def cite(at: int) -> str:
        return f"The date {texts[at][:80]!r} at {table.where(np.argmax(codes == at))}"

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
        raise InputError(f"{cite(furthest)} {_fault(texts[furthest])}")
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


def _fault(text: str) -> str:
    if re.fullmatch(r"\d{4}\D*53|\D+53\D+\d{4}", text):
        return (
            "is in week 53, which that year lacks. Correct it, or choose the other weeks: "
            "--freq W for ISO weeks, --freq W-SAT for MMWR weeks."
        )
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return (
            "is a number. If it is a spreadsheet's day number, give --date-format excel; if the "
            "steps are numbered, --date-format generic."
        )
    if OTHER_PERIOD.fullmatch(text):
        return (
            "is a period of two weeks, two months, half a year or a financial quarter. Export the "
            "table by week, month or calendar quarter, or date each period by its first day."
        )
    return (
        "cannot be read, or is not written like those before it. Correct it, or give "
        "--date-format, such as %d/%m/%Y ('excel' for a spreadsheet's day numbers, 'generic' for "
        "numbered steps)."
    )
