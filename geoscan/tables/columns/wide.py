"""Make a wide table long: one that has a column for each step, or for each place."""

from __future__ import annotations

import dataclasses
import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import CODE, LONGEST_DATE, read_date, read_formatted
from geoscan.tables.columns.table import Table, cell_text, key

#: The columns that ``lengthen`` makes.
HEADING, CELL = "heading of the column", "the value"
#: A word before or after a date, as in cases_2019, and the X that R puts before a number.
AFFIXED = re.compile(r"(?P<before>[^\W\d_]+[\W_]*?)??(?P<date>\d.*\d)(?P<after>[\W_]+[^\W\d_]+)?")


def step_columns(table: Table, word: str | None, date_format: str | None) -> dict[int, str]:
    """Return the dates that head columns, by position. ``word`` picks cases_2019 from pop_2019."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for at, title in enumerate(map(cell_text, table.frame.columns)):
        if is_date(title, date_format):
            groups[""][at] = title
        elif (parts := AFFIXED.fullmatch(title[:LONGEST_DATE])) and is_date(
            parts["date"], date_format
        ):
            groups[key(f"{parts['before'] or ''}{parts['after'] or ''}")][at] = parts["date"]
    if word is not None and key(word) in groups:
        return groups[key(word)]
    if "" in groups:
        return groups[""]
    series = [name for name, columns in groups.items() if len(columns) > 1 and "pop" not in name]
    if len(series) > 1:
        raise InputError(
            f"The columns of {table.title} hold several series: {', '.join(series)}. Name the one "
            f"with the cases, as in --count {series[0]}."
        )
    return groups[series[0]] if series else {}


def parts_of_year(table: Table) -> dict[int, str]:
    """Return the headings, such as Jan or KW01, that are dates once they are given a year."""
    titles = enumerate(map(cell_text, table.frame.columns))
    parts = {
        at: title for at, title in titles if title[:1].isalpha() and is_date(f"2020-{title}", None)
    }
    return parts if len(parts) > 2 else {}


def beside(table: Table, headings: Collection[int]) -> Table:
    """Return the other columns."""
    others = [at for at in range(table.frame.shape[1]) if at not in headings]
    return table.with_frame(table.frame.iloc[:, others])


def is_date(text: str, date_format: str | None) -> bool:
    """Whether there is any way to read a text as a date."""
    if date_format is None and CODE.fullmatch(text):
        return True
    for order, mmwr in (("ymd", False), ("dmy", False), ("mdy", True)):
        try:
            if date_format is None:
                read_date(text, order, mmwr=mmwr)
            else:
                read_formatted(text, date_format, mmwr=mmwr)
        except (ValueError, OverflowError, re.error):
            continue
        return True
    return False


def lengthen(table: Table, headings: dict[int, str], keep: Sequence[str]) -> Table:
    """Return a row for each cell of the headed columns, with those of ``keep`` that there are."""
    frame, stacked = table.frame, list(headings)
    repeated = pd.Index(list(headings.values())).duplicated()
    if repeated.any():
        raise InputError(
            f"Two columns of {table.title} are headed {headings[stacked[np.argmax(repeated)]]!r}. "
            "Correct or remove one."
        )
    kept = sorted({table.position(name) for name in keep if table.has(name)} - set(stacked))
    long = frame.iloc[np.repeat(np.arange(len(frame)), len(stacked)), kept]
    cells = frame.iloc[:, stacked].to_numpy().ravel()
    titles = pd.Categorical.from_codes(
        np.tile(np.arange(len(stacked)), len(frame)), pd.Index(list(headings.values()))
    )
    long = long.assign(**{HEADING: titles}).assign(**{CELL: cells})
    return dataclasses.replace(table, frame=long, headings=HEADING)


def fill_pivot(table: Table) -> Table:
    """Take the empty cells of a lengthened table for zeros if it writes none, as pivots do."""
    texts, codes = table.labels(CELL)
    if "" not in texts or any(re.fullmatch(r"0+([.,]0*)?", text) for text in texts):
        return table
    cells = table.frame[CELL].where(codes != texts.index(""), 0)
    return table.with_frame(table.frame.assign(**{CELL: cells}))


def without_empty_week_53(table: Table, year: str) -> Table:
    """Drop the last column's cells in the years that leave it empty, as most have no week 53."""
    texts, codes = table.spellings(CELL)
    last = table.frame[HEADING].str.endswith("53").to_numpy(dtype=bool)
    filled = last & np.array([bool(text.strip("0.,")) for text in texts])[codes]
    years = table.labels(year)[1]
    return table.with_frame(table.frame[~last | np.isin(years, years[filled])])


def check_run(table: Table, headings: dict[int, str]) -> None:
    """Refuse a column among the steps whose heading is like theirs and yet no date."""
    shapes = {re.sub(r"\d+", "0", str(table.frame.columns[at])) for at in headings}
    for at, title in enumerate(map(str, table.frame.columns)):
        if at not in headings and re.search(r"\d", title) and re.sub(r"\d+", "0", title) in shapes:
            raise InputError(
                f"The column {title!r} of {table.title} stands among dates but cannot be read as "
                "one. Correct its heading."
            )
