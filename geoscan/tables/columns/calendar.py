"""Read one date, or one code for a week, a month, a quarter or a year."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import re
import unicodedata

#: How exactly a date is known, coarsest first: year, quarter, month, week, day, second.
PRECISIONS = "YQMWDs"
#: In English, German, French, Spanish, Portuguese, Italian, Dutch and the Scandinavian languages.
MONTHS = (
    "january januar janvier enero janeiro gennaio januari janner jaenner",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus augusti",
    "september septembre septiembre setiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre desember",
)
#: A time of day at the end of a date. SAS puts a colon before it.
CLOCK = re.compile(
    r"(?:t|,?\s+|(?<=[a-z]\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|[a-z]{2,3}t|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
WEEKDAY = re.compile(rf"^(?:{'|'.join(DAYS)})[a-z]*[.,\s]+")
#: What CDC and PAHO call their weeks, which start on Sunday.
EPI_WEEK = r"mmwr ?week|epi(?:demiological)?[ _-]?(?:week|wk)|semana epidemiologica|ew|se"
#: The words and letters before the number of a period.
MARKS = {
    "W": f"w|wk|week|kw|cw|woche|semaine|semana|settimana|{EPI_WEEK}",
    "Q": "q|quarter|quartal",
    "M": "m|month",
}
_MARK, _GAP = "|".join(f"(?P<{unit}>{marks})" for unit, marks in MARKS.items()), r"[-/._,\s]{0,3}"
PERIODS = (
    # DHIS2 names the day on which a week starts, if it is not Monday: 2024SunW1.
    re.compile(
        rf"(?P<year>\d{{4}})(?P<first>{'|'.join(DAYS)})?{_GAP}(?:{_MARK}){_GAP}(?P<n>\d\d?)"
        r"(?:-(?P<day>[1-7]))?"
    ),
    re.compile(rf"(?:{_MARK}){_GAP}(?P<n>\d\d?)[-/._,\s]{{1,3}}(?P<year>\d{{4}})"),
    re.compile(rf"(?:{_MARK}){_GAP}(?P<year>(?:19|20)\d\d)[-/_]?(?P<n>\d\d)"),
)
#: A year and a number that does not say whether it is a week or a month.
CODE = re.compile(r"((?:19|20)\d\d)(?:([-/_\s])(\d\d?)|\.?(\d\d)(?:\.0)?)")
#: A period by its ends, as pandas and DHIS2 write it, perhaps after the number of the week.
SPAN = re.compile(
    r"(?:w(?:eek)? ?\d\d?[ :-]+(?=\d{4}-))?(.+?)(?: (?:-|\u2013|to) |(?<=-\d\d)/(?=\d{4}-))(.+)"
)
#: Eurostat's code for a week that is not known.
UNKNOWN_WEEK = re.compile(r"\d{4}-?W99")
#: Periods of DHIS2 and Eurostat that are no steps here: 2024BiW1, 202401B, 2024-S1, 2024NovQ1.
OTHER_PERIOD = re.compile(r"\d{4}(?:BiW\d+|\d\dB|-?[A-Za-z]*S[12]|[A-Z][a-z]+Q\d)")
PROVISIONAL = re.compile(r" ?\((?:[pr]|(?:prov|prelim|partial)[a-z ]*)\)$")
#: A week by one of its ends.
WEEK_BY_END = re.compile(r"(?:(week end(?:ing|ed)|w/e)|week (?:of|\w+ing)|w/c)[ :]+(.+)")
#: How a spreadsheet shows a month, and some people a day: Jan-24.
SHORT_MONTH = re.compile(r"([^\W\d_]+)\.?[-/ ']{1,2}(\d\d)")
ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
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
    text = PROVISIONAL.sub("", WEEKDAY.sub("", plain(text))).replace(" de ", " ")
    if clock := CLOCK.search(text):
        return _at(clock, read_date(text[: clock.start()], order))
    if span := _read_span(text, order):
        return span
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


def precision_of(text: str, date_format: str | None = None) -> str:
    """Return the precision of the first way to read a text as a date, or "" if there is none."""
    if date_format is None and (CODE.fullmatch(text) or OTHER_PERIOD.fullmatch(text)):
        return "M"
    if UNKNOWN_WEEK.fullmatch(text):
        return "W"
    ways = [("ymd", False), ("dmy", False), ("mdy", True)]
    ways += [("my", False)] * bool(SHORT_MONTH.fullmatch(text))
    for order, mmwr in ways if re.search(r"\d", text) else ():
        with contextlib.suppress(ValueError, OverflowError, re.error):
            if date_format is None:
                return read_date(text, order, mmwr=mmwr)[1]
            return read_formatted(text, date_format, mmwr=mmwr)[1]
    return ""


def is_date(text: str, date_format: str | None = None) -> bool:
    """Whether there is any way to read a text as a date."""
    return bool(precision_of(text, date_format))


def plain(text: str) -> str:
    """Write a text in small letters, without accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower()))


def _at(clock: re.Match[str], reading: Reading) -> Reading:
    day, precision = reading
    if precision != "D":
        raise ValueError(clock.string)
    hour = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
    moment = day.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0))
    return moment, "D" if moment == day else "s"


def _read_span(text: str, order: str) -> Reading | None:
    if week := WEEK_BY_END.fullmatch(text):
        day, precision = read_date(week[2], order)
        return (day - dt.timedelta(6 * bool(week[1])), "W") if precision == "D" else None
    if span := SPAN.fullmatch(text):
        with contextlib.suppress(ValueError):
            last, precision = read_date(span[2], order)
            first = read_date(f"{span[1]} {last.year}" if span[1].isalpha() else span[1], order)[0]
            if precision == "D" and (last - first).days == 6:
                return first, "W"
            if precision == "M" and first.year == last.year and first.month % 3 == 1:
                return (first, "Q") if last.month == first.month + 2 else None
    return None


def _read_period(text: str, code: str, mmwr: bool) -> Reading | None:
    if bare := CODE.fullmatch(text):
        return period_start(int(bare[1]), code, int(bare[3] or bare[4]), 6 * mmwr), code
    for form in PERIODS:
        if found := form.fullmatch(text):
            unit, parts = next(unit for unit in MARKS if found[unit]), found.groupdict()
            weekday = DAYS.index(parts["first"]) if parts.get("first") else 6 * mmwr
            start = period_start(int(parts["year"]), unit, int(parts["n"]), weekday)
            if unit != "W" and (parts.get("day") or parts.get("first")):
                raise ValueError(text)
            if not parts.get("day"):
                return start, unit
            return start + dt.timedelta(int(parts["day"]) - 1), "D"
    return None


def period_start(year: int, unit: str, number: int, weekday: int = 0) -> dt.datetime:
    """Return the first day of a year's numbered week, month or quarter, or raise ValueError.

    ISO weeks start on Monday, ``weekday`` 0, and MMWR weeks on Sunday, 6. In these and in all of
    DHIS2's, a week belongs to the year that holds its fourth day.
    """
    if unit != "W":
        return dt.datetime(year, 3 * number - 2 if unit == "Q" else number, 1)
    fourth = dt.datetime(year, 1, 4)
    start = fourth + dt.timedelta(7 * (number - 1) - (fourth.weekday() - weekday) % 7)
    if (start + dt.timedelta(3)).year != year:
        raise ValueError(number)
    return start


def _roles(parts: list[str], order: str) -> str:
    """Say which of the parts is the year, which the month and which the day."""
    long = [len(part) == 4 and part.isdecimal() for part in parts]
    if len(parts) == 2 and any(long):
        return "ym" if long[0] else "my"
    if len(parts) == 2 and order == "my" and parts[0].isalpha():
        return order
    if len(parts) != 3:
        raise ValueError(parts)
    if long[0]:
        return "ymd"
    if parts[0].isalpha():
        return "mdy"
    return "dmy" if parts[1].isalpha() else order


@functools.lru_cache(maxsize=1000)
def month_number(word: str) -> int:
    """Read a month's number, or its name, or a start of it that is no other's."""
    named = [number for number, names in enumerate(MONTHS, 1) if f" {word}" in f" {names}"]
    return named[0] if len(named) == 1 and len(word) >= 3 else int(word)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= PIVOT else 2000)


def read_formatted(text: str, date_format: str, *, mmwr: bool = False) -> Reading:
    """Read a date by a ``strptime`` format, or as a number: "excel" or "generic".

    The format is for text. A cell that was stored as a date comes here in ISO form, and stands.
    """
    if len(text) > LONGEST_DATE:
        raise ValueError(text)
    if date_format == "generic":
        return EPOCH + dt.timedelta(int(text)), "D"
    clock = None if re.search("%[HIXc]", date_format) else CLOCK.search(text)
    if clock:
        return _at(clock, read_formatted(text[: clock.start()], date_format, mmwr=mmwr))
    if ISO_DAY.match(text) and not date_format.startswith(("%Y-%d", "%Y-%m-%d")):
        return read_date(text)
    if re.search("%[UWV]", date_format) and not re.search("%[djuwaA]", date_format):
        return _read_week(text, date_format, mmwr), "W"
    if date_format == "excel":
        moment = EXCEL_EPOCH + dt.timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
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
    return period_start(day.year, "W", day.timetuple().tm_yday, 6 * mmwr)
