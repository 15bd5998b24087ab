"""Make a wide table long: one that has a column for each step, or for each place."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from geoscan.coords.wording import count_text
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables.columns.calendar import precision_of
from geoscan.tables.columns.headings import Headings, titles_of
from geoscan.tables.columns.layout import NUMERIC
from geoscan.tables.columns.numbers import read_numbers, split_withheld
from geoscan.tables.columns.table import Table, cell_text, key

#: The columns that ``lengthen`` makes.
HEADING, CELL = "heading of the column", "the value"
#: Enough rows to show what a column is, and few enough to read hundreds of columns twice.
ROWS_COMPARED = 50


def beside(table: Table, headings: Collection[int]) -> Table:
    """Return the other columns."""
    others = [at for at in range(table.frame.shape[1]) if at not in headings]
    return table.with_frame(table.frame.iloc[:, others])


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
    read = {*kept, *stacked}
    lost = [title for at, title in titles_of(table).items() if at not in read]
    unread = table.unread + (f"the column{'s' * (len(lost) > 1)} {_listed(lost)}",) * bool(lost)
    return dataclasses.replace(table, frame=long, headings=HEADING, unread=unread)


def fill_pivot(table: Table) -> Table:
    """Take the empty cells of a lengthened table for zeros if it writes none, as pivots do."""
    texts, codes = table.labels(CELL)
    if "" not in texts or any(re.fullmatch(r"0+([.,]0*)?", text) for text in texts):
        return table
    cells = table.frame[CELL].where(codes != texts.index(""), 0)
    empty = count_text(int((codes == texts.index("")).sum()), "empty cell")
    unread = (*table.unread, f"{empty}, taken for zero since the table writes none")
    return dataclasses.replace(table, frame=table.frame.assign(**{CELL: cells}), unread=unread)


def without_empty_week_53(table: Table, year: str) -> Table:
    """Drop the last column's cells in the years that leave it empty, as most have no week 53."""
    texts, codes = table.spellings(CELL)
    last = table.frame[HEADING].str.endswith("53").to_numpy(dtype=bool)
    filled = last & np.array([bool(text.strip("0.,")) for text in texts])[codes]
    years = table.labels(year)[1]
    return table.with_frame(table.frame[~last | np.isin(years, years[filled])])


def numbers_in(table: Table, *positions: int) -> Floats | None:
    """Return the first rows of some columns, end to end, if they hold numbers. Withheld are 0."""
    cells = np.concatenate(
        [table.frame.iloc[:ROWS_COMPARED, at].to_numpy(object) for at in positions]
    )
    if len(cells) and all(map(str.isdecimal, plain := list(map(cell_text, cells)))):
        return np.array(list(map(float, plain)))  # most are, and a table may have thousands
    column = Table(pd.DataFrame({"n": cells}, dtype=object))
    texts = [text for text in column.spellings("n")[0] if text]
    if texts and 2 * sum(bool(NUMERIC.match(text)) for text in texts) >= len(texts):
        for mark in ".,":
            with contextlib.suppress(InputError):
                return read_numbers(split_withheld(column, "n", (0, 0))[0], ["n"], mark)["n"]
    return None


def account_for_columns(
    table: Table, steps: Headings, used: Collection[str], date_format: str | None, year: str = ""
) -> tuple[Table, Headings]:
    """Drop subtotals from the steps, and make sure that no column of counts is lost.

    One that could be a step is refused between others, where it would leave a gap, and draws a
    warning beside them. Totals, other series and the likes of population only go in the account.
    """
    titles = titles_of(table)
    lengths = {
        at: precision_of(f"{year}-{date}" if year else date, date_format)
        for at, date in steps.items()
    }
    usual = Counter(lengths.values()).most_common(1)[0][0]
    even = [at for at in steps if lengths[at] == usual]
    taken = {table.position(name) for name in used if table.has(name)}
    others = {
        at: values
        for at in titles.keys() - {*even, *taken}
        if (values := numbers_in(table, at)) is not None
    }
    if not others or (counts := numbers_in(table, *even)) is None:
        return table, steps
    counts = counts.reshape(len(even), -1)
    totals = {at for at in others if _adds_up(others[at], counts, int(np.searchsorted(even, at)))}
    steps = {at: date for at, date in steps.items() if at not in totals}
    shapes = Counter(_shape(table, at) for at in titles if at not in even)
    own, dates, doubtful = {_shape(table, at) for at in even}, set(steps.values()), []
    for at in sorted(others.keys() - totals - steps.keys()):
        values, title = others[at], titles[at]
        alike = _shape(table, at) in own
        like_a_date = re.search(r"\d{4}", title) or (year and {len(title)} == set(map(len, dates)))
        between = even[0] < at < even[-1]
        series = shapes[_shape(table, at)] > 1 and (between or not like_a_date)
        series |= any(date in title for date in dates)
        if not alike and (series or (values % 1 > 0).any() or "pop" in key(title)):
            continue
        if alike or between:
            raise InputError(
                f"The column {title!r} of {table.title} stands among dates but cannot be read as "
                "one. Correct its heading, or remove it."
            )
        plausible = like_a_date or (at > even[-1] and not _sums_up(values, counts))
        if plausible and _alike(values, counts[-(at > even[-1])]):
            doubtful.append(title)
    note = (
        f"Left out the numbers under {_listed(doubtful)} in {table.title}, which look like counts "
        "but have no date for a heading. Correct the heading, or remove the column."
    )
    return dataclasses.replace(table, notes=table.notes + (note,) * bool(doubtful)), steps


def _shape(table: Table, at: int) -> str:
    """Return what the headings of one series share. pandas numbers those that repeat."""
    return re.sub(r"\d+", "0", re.sub(r"(?<=\D)\.\d+$", "", str(table.frame.columns[at])))


def _adds_up(values: Floats, counts: Floats, at: int) -> bool:
    """Whether a column is the sum of two or more steps that end, or start, where it stands."""
    sums = (np.nancumsum(run, axis=0)[1:] for run in (counts[:at][::-1], counts[at:]))
    return any(np.isclose(each, np.nan_to_num(values)).all(axis=1).any() for each in sums)


def _sums_up(values: Floats, counts: Floats) -> bool:
    """Whether a column could be the rows' totals, with any withheld counts, or their likes."""
    counts, values = np.nan_to_num(counts), np.nan_to_num(values)
    summaries = (each(counts, axis=0) for each in (np.mean, np.median, np.max, np.min))
    return (
        (len(counts) > 1 and bool((values >= counts.sum(axis=0)).all()))
        or any(np.allclose(values, summary, atol=0.5) for summary in summaries)
        or np.array_equal(np.sort(values), np.arange(1, len(values) + 1))  # a rank
    )


def _alike(values: Floats, step: Floats) -> bool:
    """Whether a column varies, and is no larger than a step's counts might be in an outbreak."""
    varies = len(values) == 1 or len(np.unique(values)) > 1
    return varies and bool(0 < np.nansum(values) <= 30 * (np.nansum(step) + len(step)))


def _listed(titles: Sequence[str]) -> str:
    """Name the first few columns, and count the rest."""
    more = f" and {len(titles) - 3:,} more" * (len(titles) > 3)
    return ", ".join(map(repr, titles[:3])) + more
