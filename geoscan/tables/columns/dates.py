"""Read the dates of a table, refusing any that could be read in two ways."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import CODE, MARKS, Reading, read_date, read_formatted
from geoscan.tables.columns.table import Table, key

#: What a column's name says that it holds.
NAMED = {
    "W": re.compile(r"week|woche|semaine|semana|settimana|mmwr|^(iso|epi|year)?(wk|kw|cw|ew|se)$"),
    "Q": re.compile(r"quart|trimest|^(q|qtr)$"),
    "M": re.compile(r"month|monat|mois|^mese?$"),
    "D": re.compile(r"^(day|tag|jour|dia|giorno)$"),
    "Y": re.compile(r"year$|jahr$|^(yr|ann[eé]e|a[nñ]o|anno)$"),
}
ENDING = re.compile(r"(week|period)end|^end(of|date|ing|$)")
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
            stop[rows] = (self.start[rows].astype(f"M8[{unit}]") + length).astype("M8[s]")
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
    systems = [True] if "mmwr" in key(name) else [False, True]
    systems = systems if rules.mmwr is None else [rules.mmwr]
    if (form := rules.date_format) is None:
        code = _meaning_of_codes(texts, name, rules.unit)
        readers = [
            partial(read_date, order=order, code=code, mmwr=mmwr)
            for mmwr in systems
            for order in ("ymd", "dmy", "mdy")
        ]
    elif form in ("excel", "generic") or re.search("%[YyG]", form):
        readers = [partial(read_formatted, date_format=form, mmwr=mmwr) for mmwr in systems]
    else:
        raise InputError(
            f"--date-format {form!r} has no year. Write it like %d/%m/%Y, or give 'excel' "
            "for a spreadsheet's day numbers."
        )
    each = len(readers) // len(systems)
    try:
        return parse_dates(table, texts, codes, readers[:each])
    except InputError:
        # MMWR weeks are tried only for a week 53 that the ISO year lacks.
        if len(systems) == 1 or not any(text.endswith("53") for text in texts):
            raise
        return parse_dates(table, texts, codes, readers[each:])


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
    mark = MARKS[unit][0] if unit in MARKS else ""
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
    if re.fullmatch(r"\d{4}\D*53", text):
        return (
            "is in week 53, which that year lacks. Correct it, or choose the other weeks: "
            "--freq W for ISO weeks, --freq W-SAT for MMWR weeks."
        )
    return (
        "cannot be read, or is not written like those before it. Correct it, or give "
        "--date-format, such as %d/%m/%Y ('excel' for a spreadsheet's day numbers, 'generic' for "
        "numbered steps)."
    )
