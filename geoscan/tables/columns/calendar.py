"""Read one date, or one code for a week, a month, a quarter or a year."""

from __future__ import annotations

import datetime as dt
import re

#: How exactly a date is known, coarsest first: year, quarter, month, week, day, second.
PRECISIONS = "YQMWDs"
MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
CLOCK = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")
#: The words and letters before the number of a period.
MARKS = {
    "W": ("w", "wk", "week", "kw", "cw", "ew", "se", "woche", "semaine", "semana", "settimana"),
    "Q": ("q", "quarter", "quartal"),
    "M": ("m", "month"),
}
_MARK, _GAP = "|".join(mark for marks in MARKS.values() for mark in marks), r"[-/._,\s]{0,2}"
PERIODS = (
    re.compile(rf"(?P<year>\d{{4}}){_GAP}(?P<mark>{_MARK}){_GAP}(?P<n>\d\d?)(?:-(?P<day>[1-7]))?"),
    re.compile(rf"(?P<mark>{_MARK}){_GAP}(?P<n>\d\d?)[-/._,\s]{{1,2}}(?P<year>\d{{4}})"),
)
#: A year and a number that does not say whether it is a week or a month.
CODE = re.compile(r"((?:19|20)\d\d)(?:([-/_\s])(\d\d?)|\.?(\d\d)(?:\.0)?)")
SPAN = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")
#: Day 0 of a spreadsheet's dates, allowing for the 29 February that Excel gives 1900.
EXCEL_EPOCH = dt.datetime(1899, 12, 30)
#: Numbered steps are kept as days from this one.
EPOCH = dt.datetime(1970, 1, 1)
#: Two-digit years from this one up are in the 1900s, as for ``strptime``.
PIVOT = 69
#: Room for a date with its weekday, clock and zone spelt out. It bounds the patterns' work.
LONGEST_DATE = 80

Reading = tuple[dt.datetime, str]


def read_date(text: str, order: str = "ymd", *, code: str = "M", mmwr: bool = False) -> Reading:
    """Read one date or raise ValueError.

    The options settle only what the text leaves open: the ``order`` of its parts, whether a
    ``code`` such as 2024-10 is a month or a week, and whether weeks are ISO or MMWR weeks.
    """
    if len(text) > LONGEST_DATE:
        raise ValueError(text)
    text = WEEKDAY.sub("", text.lower())
    if clock := CLOCK.search(text):
        day, precision = read_date(text[: clock.start()], order)
        if precision != "D":
            raise ValueError(text)
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        moment = day.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0))
        return moment, "D" if moment == day else "s"
    if period := _read_period(text, code, mmwr):
        return period
    if packed := re.fullmatch(r"((?:1[6-9]|2[01])\d\d)(?:(\d\d)(\d\d))?(?:\.0)?", text):
        year, month, date = (int(part or 1) for part in packed.groups())
        return dt.datetime(year, month, date), "D" if packed[2] else "Y"
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text).rstrip(".")
    parts = re.split(r"[-/._,\s]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", text)
    fields = dict(zip(_roles(parts, order), parts, strict=True))
    moment = dt.datetime(_year(fields["y"]), month_number(fields["m"]), int(fields.get("d", 1)))
    return moment, "D" if "d" in fields else "M"


def _read_period(text: str, code: str, mmwr: bool) -> Reading | None:
    if span := SPAN.fullmatch(text):  # how pandas writes a week
        first, last = map(dt.datetime.fromisoformat, span.groups())
        if (last - first).days != 6:
            raise ValueError(text)
        return first, "W"
    if bare := CODE.fullmatch(text):
        return period_start(int(bare[1]), code, int(bare[3] or bare[4]), mmwr=mmwr), code
    for form in PERIODS:
        if found := form.fullmatch(text):
            unit = next(unit for unit, marks in MARKS.items() if found["mark"] in marks)
            start = period_start(int(found["year"]), unit, int(found["n"]), mmwr=mmwr)
            if not (day := found.groupdict().get("day")):
                return start, unit
            if unit != "W":
                raise ValueError(text)
            return start + dt.timedelta(int(day) - 1), "D"
    return None


def period_start(year: int, unit: str, number: int, *, mmwr: bool = False) -> dt.datetime:
    """Return the first day of a year's numbered week, month or quarter, or raise ValueError.

    ISO weeks start on Monday and MMWR weeks on Sunday. In both, a week belongs to the year that
    holds its fourth day.
    """
    if unit != "W":
        return dt.datetime(year, 3 * number - 2 if unit == "Q" else number, 1)
    fourth = dt.datetime(year, 1, 4)
    start = fourth + dt.timedelta(7 * (number - 1) - (fourth.weekday() + mmwr) % 7)
    if (start + dt.timedelta(3)).year != year:
        raise ValueError(number)
    return start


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


def month_number(word: str) -> int:
    """Read a month's number, or its English name or the start of it."""
    for number, name in enumerate(MONTHS, 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    return int(word)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= PIVOT else 2000)


def read_formatted(text: str, date_format: str, *, mmwr: bool = False) -> Reading:
    """Read a date by a ``strptime`` format, or as a number: "excel" or "generic"."""
    if len(text) > LONGEST_DATE:
        raise ValueError(text)
    if date_format == "generic":
        return EPOCH + dt.timedelta(int(text)), "D"
    if re.search("%[UWV]", date_format) and not re.search("%[djuwaA]", date_format):
        return _read_week(text, date_format, mmwr), "W"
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
    return moment, "M" if re.search("%[mbB]", date_format) else "Y"


def _read_week(text: str, date_format: str, mmwr: bool) -> dt.datetime:
    """Read a week that has no weekday, which ``strptime`` alone would ignore."""
    if "%V" not in date_format:
        return dt.datetime.strptime(f"{text} {int('%W' in date_format)}", f"{date_format} %w")
    day = dt.datetime.strptime(text, date_format.replace("%G", "%Y").replace("%V", "%j"))
    return period_start(day.year, "W", day.timetuple().tm_yday, mmwr=mmwr)
