"""Find a table among the rows of a file or a sheet: its header, and the notes at its foot."""

from __future__ import annotations

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence

from geoscan.coords.wording import count_text
from geoscan.tables.columns.calendar import is_date
from geoscan.tables.columns.table import matches, spelling

#: More than the titles and notes above a table; each line is split by every delimiter.
HEADER_LINES = 100
#: The start of a number or a date.
NUMERIC = re.compile(r"[-+\u2212<]?\.?\d")
#: A footnote's mark, a rule or a code fence; a label, as in "Source: RKI"; or a sentence.
NOTE = re.compile(
    r"[*#\u2020\u2021\u00a9\u00b9\u00b2]|\(?\w\) |[-_=`]{3}|[^:]*[^\d:]:( |$)|(\S+ ){6}"
)

Row = Sequence[str]


def trimmed(fields: Iterable[str]) -> list[str]:
    """Strip a row's fields, and drop the empty ones at its end."""
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def named_header(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """Return the first row of several fields that holds all the names."""
    for at, row in enumerate(rows if wanted else ()):
        if len(row) > 1 and all(matches(name, row) for name in wanted):
            below = [len(other) for other in rows[at + 1 :] if other and not is_note(other)]
            # One name alone may be a word of a title, which is not as wide as the rows.
            if len(wanted) > 1 or 1 < statistics.mode(below or [len(row)]) <= len(row):
                return at
    return None


def likely_header(rows: Sequence[Row]) -> int:
    """Return the first row that is as wide as most, and mostly filled: titles are narrower."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and not is_note(row))
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    for at, row in enumerate(rows):
        # The last heading, such as Total, may stand only in the row above.
        reach = max(len(row), len(rows[at - 1]) if at and _filled(row) > 1 else 0)
        if reach >= usual and 2 * _filled(row) >= (len(row) if len(row) >= usual else reach):
            return at
    return 0


def read_header(rows: Sequence[Row], at: int) -> tuple[list[str], int]:
    """Return the headings, given a row of them, and the first row of the table's body.

    The row above may head groups of columns, such as years over months. Those below may do the
    same, or give units or tags.
    """
    header, body = list(rows[at]), at + 1
    if at and any(rows[at - 1][1:]):
        header = join_levels(rows[at - 1], header)
    while body < len(rows) and _goes_on(header, rows[body], rows[body + 1 :]):
        if _heads_groups(header, rows[body]):
            header = join_levels(header, rows[body])
        body += 1
    return header, body


def join_levels(upper: Row, lower: Row) -> list[str]:
    """Put a group's heading, which holds until the next, before those below that need it."""
    pairs, repeats = list(itertools.zip_longest(upper, lower, fillvalue="")), Counter(lower)
    header, group = [], ""
    for above, below in pairs:
        group = above or group
        both = f"{group} {below}".strip()
        needed = repeats[below] > 1 or (is_date(group) and is_date(both) and not is_date(below))
        header.append(above if not below else both if needed else below)
    return header


def _heads_groups(upper: Row, lower: Row) -> bool:
    """Whether a heading goes on over the next column, which has another below."""
    pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
    return any(
        below and (not above or above == before) and any(upper[:at])
        for at, ((before, _), (above, below)) in enumerate(itertools.pairwise(pairs), 1)
    )


def _goes_on(header: Row, row: Row, below: Sequence[Row]) -> bool:
    """Whether the row under a header is more of it: it has no label where the rows below have."""
    if not any(map(spelling, row)):
        return False
    grouped = (
        len(row) > 3 and _heads_groups(header, row) and 2 * len({*header} - {""}) <= len(row) + 2
    )
    over_numbers = False
    for at, cell in enumerate(row):
        if not cell or cell.startswith("#") or cell in header[at : at + 1]:
            over_numbers |= cell.startswith("#")
            continue
        if grouped and not any(header[: at + 1]) and not NUMERIC.match(cell):
            continue  # the heading of the labels, which has none above it
        cells = [other[at] for other in below if at < len(other) and spelling(other[at])]
        if 2 * sum(bool(NUMERIC.match(other)) for other in cells) < len(cells):
            return False
        if NUMERIC.match(cell) and not (grouped and at):
            return False
        over_numbers |= bool(cells)
    return over_numbers


def titled(header: Row) -> list[str]:
    """Name the columns that have no heading, as pandas does."""
    return [title or f"Unnamed: {at}" for at, title in enumerate(header)]


def is_note(row: Row) -> bool:
    """Whether a row starts with a note and holds no number."""
    cells = [cell for cell in row if cell]
    return bool(cells and NOTE.match(cells[0])) and not any(map(NUMERIC.match, cells[1:]))


def foot_length(last_first: Iterable[tuple[int, Row]], width: int) -> int:
    """Count the rows of notes at the foot, given the numbered rows of the body from the last up.

    Those rows are mostly empty and hold no number. They begin with a note, or after a blank row.
    """
    length = 0
    pairs = itertools.pairwise(itertools.chain(last_first, [(0, ())]))
    for seen, ((number, row), (before, above)) in enumerate(pairs, 1):
        cells = [cell for cell in row if cell]
        if 2 * len(cells) > width or not above:
            break
        if is_note(row):
            length = seen
        elif any(NUMERIC.match(cell) and cell.count(" ") < 3 for cell in cells):
            break
        elif before < number - 1:
            length = seen
    return length


def unread_rows(word: str, what: str, numbers: Sequence[int]) -> tuple[str, ...]:
    """Word the rows that are no part of the table, for the account."""
    if not numbers:
        return ()
    return (f"{count_text(len(numbers), word)} of {what}, from {word} {numbers[0]}",)


def _filled(row: Row) -> int:
    return sum(map(bool, row))
