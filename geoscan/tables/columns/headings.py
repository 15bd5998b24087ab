"""Read the headings of a wide table: each is a step or a place, perhaps in a named series."""

from __future__ import annotations

import functools
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import is_date
from geoscan.tables.columns.table import FOOTNOTE_MARKS, Table, cell_text, key

#: By the position of the column.
Headings = dict[int, str]

#: What may follow a date to qualify it: 2024 (provisional), 2024 [YR2024], 2024 p, 2024 1).
REMARK = re.compile(
    r"\s*(?:[(\[][^()\[\]]*[)\]]|(?<=\d) ?[a-z]{1,2}|(?<= )\d\)|\bprov\w*\.?)$", re.IGNORECASE
)
WORD = re.compile(r"[^\W\d_]+|\d+")
#: Enough for "Week 1 - 2024-01-01 - 2024-01-07", or for a place's name.
MOST_WORDS = 8
#: Headings that are bare numbers are weeks if there are too many for months or for days.
LONGEST_MONTH = 31
#: Longer headings are prose. It bounds the work of trying every run of words.
LONGEST_HEADING = 200


def titles_of(table: Table) -> Headings:
    """Return the headings on one line each, without footnote marks."""
    texts = (" ".join(cell_text(title).split()) for title in table.frame.columns)
    return {at: text.rstrip(f"{FOOTNOTE_MARKS} ") for at, text in enumerate(texts)}


def step_columns(
    table: Table, word: str | None, date_format: str | None, *, year: str = ""
) -> Headings:
    """Return the dates that head columns. ``word`` picks cases_2019 from pop_2019.

    With a ``year``, they are the headings such as Jan or KW01 that are dates once given one.
    """

    @functools.cache  # the headings share most of their runs of words
    def fits(text: str) -> bool:
        if year:
            return text[:1].isalpha() and is_date(f"{year}-{text}")
        return is_date(text, date_format)

    titles = titles_of(table)
    numbers = {at: title for at, title in titles.items() if re.fullmatch(r"[0-5]?\d", title)}
    if year and len(numbers) > LONGEST_MONTH:
        titles |= {at: f"W{number}" for at, number in numbers.items()}
    found = {at: parts for at, title in titles.items() if (parts := _dated(title, fits))}
    # A remark names a series if it tells two columns of one date apart; otherwise it is a footnote.
    dates = Counter((date, key(name)) for date, name, _ in found.values())
    telling = {remark for date, name, remark in found.values() if dates[date, key(name)] > 1}
    series: dict[str, Headings] = defaultdict(dict)
    spelt: dict[str, str] = {}
    for at, (date, name, remark) in found.items():
        remark = remark if remark in telling or _is_population(remark) else ""
        name = f"{name} {remark.strip('()[]')}".strip()
        series[spelt.setdefault(key(name), name)][at] = date

    def enough(name: str, columns: Headings) -> bool:
        if year:  # a list of cases may well have the columns fever_q1 to fever_q4
            return len(columns) > (2 if key(name) in ("", key(word or "")) else 4)
        return len(columns) > 1 or key(name) in ("", key(word or ""))

    series = {name: columns for name, columns in series.items() if enough(name, columns)}
    return _chosen(table, series, word)


def place_columns(
    table: Table, word: str | None, known: Callable[[Sequence[str]], NDArray[np.bool_]]
) -> Headings:
    """Return the places in headings that also hold the name of a series, as DHIS2's do."""
    titles = titles_of(table)
    splits = [
        (at, title[start:end], (title[:start], title[end:]))
        for at, title in titles.items()
        for start, end in _runs(title[:LONGEST_HEADING])
    ]
    matched = known([place for _, place, _ in splits])
    longest = sorted(
        (s for s, fits in zip(splits, matched, strict=True) if fits), key=lambda s: len(s[1])
    )
    sizes = Counter({at: name for at, _, name in longest}.values())
    # A name that few places have is part of an unknown place's own, as "East" is in "East Bo".
    names = [name for name, size in sizes.items() if 2 * size > max(2, *sizes.values())]
    series: dict[str, Headings] = defaultdict(dict)
    for at, title in titles.items():
        fitting = [(a, b) for a, b in names if title.startswith(a) and title.endswith(b)]
        if fitting:
            before, after = max(fitting, key=lambda name: len("".join(name)))
            series[(before + after).strip(" _:|-.()")][at] = title.removeprefix(
                before
            ).removesuffix(after)
    return _chosen(table, series, word)


def _dated(title: str, fits: Callable[[str], bool]) -> tuple[str, str, str] | None:
    """Split a heading into its date, the name round it, and any remark after both."""
    if fits(title):
        return title, "", ""
    remark = REMARK.search(title[:LONGEST_HEADING])
    for text, after in ([(title[: remark.start()], remark[0])] if remark else []) + [(title, "")]:
        text = text.rstrip(FOOTNOTE_MARKS)
        for start, end in _runs(text[:LONGEST_HEADING]):
            date, name = (
                text[start:end],
                f"{text[:start].strip(' _.:,-(')} {text[end:].strip(' _.:,-)')}",
            )
            # "Under 5 2024" is no May, nor is 2021-KW54 the year 2021.
            cut = re.search(r"\d{4}", name) or re.match(r"[-/.]?[a-zA-Z]{0,3}\d", text[end:])
            if not (cut or (name.strip() and re.fullmatch(r"\d\d? \d{4}", date))) and fits(date):
                return date, name.strip(), after.strip()
    return None


def _runs(text: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each run of words, the longest first."""
    words = list(WORD.finditer(text))
    for size in range(min(len(words), MOST_WORDS), 0, -1):
        for first, last in zip(words, words[size - 1 :], strict=False):
            yield first.start(), last.end()


def _is_population(name: str) -> bool:
    return "pop" in key(name)


def _chosen(table: Table, series: dict[str, Headings], word: str | None) -> Headings:
    """Pick the series that ``word`` names, or else the one without a name, or the only one."""
    if word is not None:
        named = [name for name in series if key(name) == key(word)]
        if len(named := named or [name for name in series if key(word) in key(name)]) == 1:
            return series[named[0]]
    if "" in series:
        return series[""]
    names = [name for name in series if not _is_population(name)]
    if len(names) > 1:
        raise InputError(
            f"The columns of {table.title} hold several series: {', '.join(names)}. Name the one "
            f"with the cases, as in --count {shlex.quote(names[0])}."
        )
    return series[names[0]] if names else {}
