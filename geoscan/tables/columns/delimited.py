"""Read a CSV file, whatever separates its fields and whatever stands above its header."""

from __future__ import annotations

import csv
import io
import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from geoscan.errors import InputError
from geoscan.tables.columns.table import Table, matches
from geoscan.tables.columns.text import read_filled

CODE_PAGE_HINT = " The file is not UTF-8: name its code page with --encoding, such as cp1250."
DELIMITERS = ",;\t| "
#: More than the titles and notes above a table; each line is split by every delimiter.
HEADER_LINES = 100


def read_delimited(path: Path, wanted: Sequence[str], encoding: str | None) -> Table:
    """Read a file whose header is the first line to name ``wanted``, or else to look like one."""
    text, assumed = read_filled(path, encoding)
    lines = text.lstrip("\n").split("\n", HEADER_LINES)
    blank = len(text) - len(text.lstrip("\n"))
    splits = {
        delimiter: [_fields(line, delimiter) for line in lines[:HEADER_LINES]]
        for delimiter in DELIMITERS
    }
    last = text.rstrip().rpartition("\n")[2]
    named = [
        (at, delimiter)
        for delimiter, rows in splits.items()
        if (at := named_header(rows, wanted)) is not None
        # A title that merely mentions the columns is no header split at spaces.
        and (delimiter != " " or len(_fields(last, " ")) == len(rows[at]) == len(last.split()))
    ]
    if named:
        at, delimiter = min(named, key=lambda found: found[0])
    else:
        delimiter = _likely_delimiter(splits, wanted)
        at = likely_header(splits[delimiter])
    body = "\n".join(lines[at + 1 :])
    frame = _rows(body, splits[delimiter][at], delimiter, blank + at + 1, path)
    return Table(frame, str(path), delimiter, CODE_PAGE_HINT if assumed else "")


def named_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int | None:
    """Return the first row of several fields that holds all the names."""
    for at, row in enumerate(rows if wanted else ()):
        if len(row) > 1 and all(matches(name, row) for name in wanted):
            below = [len(other) for other in rows[at + 1 :] if other]
            # One name alone may be a word of a title, which is not as wide as the rows.
            if len(wanted) > 1 or 1 < statistics.mode(below or [len(row)]) <= len(row):
                return at
    return None


def likely_header(rows: Sequence[Sequence[str]]) -> int:
    """Return the first row that is as wide as most, and mostly filled: titles are narrower."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    for at, row in enumerate(rows):
        if len(row) >= usual and 2 * sum(map(bool, row)) >= len(row):
            return at
    return 0


def titled(header: Sequence[str]) -> list[str]:
    """Name the columns that have no heading, as pandas does."""
    return [title or f"Unnamed: {at}" for at, title in enumerate(header)]


def trimmed(fields: list[str]) -> list[str]:
    """Strip a row's fields, and drop the empty ones at its end."""
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _likely_delimiter(splits: dict[str, list[list[str]]], wanted: Sequence[str]) -> str:
    """Return the delimiter that splits most lines alike. Spaces count only if no other does."""
    lines = sum(map(bool, splits[","]))
    if len(wanted) == 1 and any(len(row) == 1 and matches(wanted[0], row) for row in splits[","]):
        return ","
    alike = {
        delimiter: sum(len(row) > 1 for row in rows[likely_header(rows) :])
        for delimiter, rows in splits.items()
    }
    best = max("\t;|,", key=alike.__getitem__)
    return " " if 2 * alike[best] < lines <= 2 * alike[" "] else best if alike[best] else ","


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return []


def _rows(body: str, header: list[str], delimiter: str, above: int, path: Path) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    cells: list[str] = []
    width, numbers, done = len(header), [], 0
    try:
        for fields in reader:
            line, spanned, done = above + done + 1, reader.line_num - done, reader.line_num
            if spanned > 1 and any(_holds_rows(field, delimiter, width) for field in fields):
                raise InputError(
                    f"A quote on line {line} of {path} is not closed and swallows the rows after "
                    "it. Close or remove the quote."
                )
            if not "".join(fields).strip() or fields[:width] == header:
                continue
            if len(fields) == 1 < width:  # a footnote, which is reported as a row without a place
                fields = [""] * width
            if len(fields) < width or "".join(fields[width:]).strip():
                raise InputError(
                    f"Line {line} of {path} has {len(fields)} fields and the header has {width}. "
                    f"Complete the row, or put quotes round any value that holds {delimiter!r}."
                )
            cells += fields[:width]
            numbers.append(line)
    except csv.Error as error:
        raise InputError(
            f"Line {above + done + 1} of {path} cannot be read ({error}). Check its quotes."
        ) from error
    rows = np.array(cells, dtype=object).reshape(len(numbers), width)
    return pd.DataFrame(rows, np.array(numbers, dtype=np.intp), titled(header), dtype=object)


def _holds_rows(field: str, delimiter: str, width: int) -> bool:
    return "\n" in field and field.count(delimiter) >= width - 1
