"""Read a CSV file, whatever separates its fields and whatever stands above its header."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from geoscan.errors import InputError
from geoscan.tables.columns import layout
from geoscan.tables.columns.layout import likely_header
from geoscan.tables.columns.table import Table, matches
from geoscan.tables.columns.text import decode, filled

CODE_PAGE_HINT = " The file is not UTF-8: name its code page with --encoding, such as cp1250."
DELIMITERS = ",;\t| "
#: A row: a line, or several if a short text in quotes, such as a wrapped heading, runs over them.
ROW = re.compile(
    r'(?:(?:[^"\n]++|"[^"\n]*+"|(?<![^,;\t|\n])"[^"]{0,200}+"(?![^,;\t|\n]))*+|.*)(?:\n|\Z)'
)
MARKUP = re.compile(r"\s*<(?:!doctype|html|table|\?xml)", re.IGNORECASE)


def read_delimited(raw: bytes, source: str, wanted: Sequence[str], encoding: str | None) -> Table:
    """Read a file whose header is the first line to name ``wanted``, or else to look like one."""
    text, assumed = decode(raw, source, encoding)
    if MARKUP.match(filled(text, source)):
        raise InputError(
            f"{source} is a web page or XML, not a table. Check the download, or open it in a "
            "spreadsheet and save it as .xlsx or CSV."
        )
    found = (row for row in ROW.finditer(text) if row[0].strip())
    lines = list(itertools.islice(found, layout.HEADER_LINES))
    splits = {mark: [_fields(line[0], mark) for line in lines] for mark in DELIMITERS}
    last = text.rstrip().rpartition("\n")[2]
    named = [
        (at, delimiter)
        for delimiter, rows in splits.items()
        if (at := layout.named_header(rows, wanted)) is not None
        # A title that merely mentions the columns is no header split at spaces.
        and (delimiter != " " or len(_fields(last, " ")) == len(rows[at]) == len(last.split()))
        and not any("\t" in heading for heading in rows[at])
    ]
    if named:
        at, delimiter = min(named, key=lambda found: found[0])
    else:
        delimiter = _likely_delimiter(splits, wanted)
        at = likely_header(splits[delimiter])
    header, body = layout.read_header(splits[delimiter], at)
    # A spreadsheet saves a last column without a heading with its separator in every line.
    sizes = {len(_fields(line[0].rstrip("\n") + delimiter + ".", delimiter)) for line in lines[at:]}
    if len(sizes) == 1 and delimiter != " ":
        header += [""] * (max(map(len, splits[delimiter][at:])) - len(header))
    start = lines[body - 1].end()
    subheadings = [text.count("\n", 0, line.start()) + 1 for line in lines[at + 1 : body]]
    rows, above = text[start:].split("\n"), text.count("\n", 0, start)
    foot = _foot(rows, delimiter, len(header))
    again = splits[delimiter][at:body]
    frame = _rows(rows[: foot[0] if foot else None], header, again, delimiter, above, source)
    unread = layout.unread_rows("line", "subheadings", subheadings)
    unread += layout.unread_rows("line", "notes", [above + 1 + at for at in foot])
    return Table(frame, source, delimiter, CODE_PAGE_HINT if assumed else "", unread=unread)


def _foot(lines: list[str], delimiter: str, width: int) -> list[int]:
    """Return the positions of the notes under a table."""

    def last_first() -> Iterator[tuple[int, list[str]]]:
        for at in reversed(range(len(lines))):
            fields = _fields(lines[at], delimiter)
            if fields and lines[at].count(delimiter) < width - 1 and layout.NOTE.match(fields[0]):
                fields = [lines[at].strip('" ')]  # a sentence, whose commas part no fields
            if fields:
                yield at, fields

    length = layout.foot_length(last_first(), width)
    return sorted(at for at, _ in itertools.islice(last_first(), length))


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
        return layout.trimmed(
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        )
    except csv.Error:
        return []


def _rows(
    lines: list[str],
    header: list[str],
    again: list[list[str]],
    delimiter: str,
    above: int,
    path: str,
) -> pd.DataFrame:
    """Split the lines into fields, leaving out blank ones and the header where it comes again."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    again = [row + [""] * (len(header) - len(row)) for row in again]
    # Equal texts share one object: most of a table's cells repeat others.
    shared = {"": ""}.setdefault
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
            if not "".join(fields).strip() or fields[:width] in again:
                continue
            if len(fields) == 1 < width:  # a footnote, which is reported as a row without a place
                fields = [""] * width
            if len(fields) < width or "".join(fields[width:]).strip():
                raise InputError(
                    f"Line {line} of {path} has {len(fields)} fields and the header has {width}. "
                    f"Complete the row, or put quotes round any value that holds {delimiter!r}."
                )
            del fields[width:]
            cells += map(shared, fields, fields)
            numbers.append(line)
    except csv.Error as error:
        raise InputError(
            f"Line {above + done + 1} of {path} cannot be read ({error}). Check its quotes."
        ) from error
    rows = np.array(cells, dtype=object).reshape(len(numbers), width)
    return pd.DataFrame(rows, np.array(numbers, dtype=np.intp), layout.titled(header), dtype=object)


def _holds_rows(field: str, delimiter: str, width: int) -> bool:
    return "\n" in field and field.count(delimiter) >= width - 1
