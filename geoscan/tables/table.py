"""A DataFrame or a CSV file as named columns, whose rows can be pointed at in messages."""

from __future__ import annotations

import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError, unknown_choice
from geoscan.tables.text import read_text

TableLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]

DELIMITERS = ",;\t| "
LINES_SEARCHED_FOR_HEADER = 100
SYNONYMS = {"lat": ("latitude",), "lon": ("longitude", "long", "lng")}
BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat"}
    | {"null", "none", "\\n", "missing", "unknown"}
)
CODE_PAGE_HINT = " The file is not UTF-8: name its code page with --encoding, such as cp1250."


@dataclass(frozen=True, eq=False)
class Table:
    """Columns as they were given. The index holds line numbers, or a DataFrame's own labels."""

    frame: pd.DataFrame
    #: The file's name; None for a DataFrame.
    source: str | None = None
    delimiter: str = ","
    assumed_code_page: bool = False

    def where(self, row: int | np.integer[Any]) -> str:
        """Name the row at a position as its owner would look for it."""
        label = self.frame.index[int(row)]
        return f"line {label} of {self.source}" if self.source else f"row {label}"

    def column(self, name: str) -> pd.Series[Any]:
        """Return the one column of this name, whatever its letter case and spacing."""
        found = _matches(name, list(self.frame.columns))
        if not found:
            hint = CODE_PAGE_HINT if self.assumed_code_page else ""
            raise InputError(f"{unknown_choice('column', name, self.frame.columns)}{hint}")
        if len(found) > 1:
            raise InputError(
                f"{self.source or 'The table'} has {len(found)} columns that could be {name!r}. "
                "Rename all but one."
            )
        return self.frame.iloc[:, found[0]]

    def spellings(self, name: str) -> tuple[list[str], NDArray[np.intp]]:
        """Return a column's distinct texts, with "" for a missing value, and each row's."""
        codes, values = pd.factorize(self.column(name), use_na_sentinel=False)
        texts = [unicodedata.normalize("NFKC", str(value)).strip() for value in values]
        texts = [text.removeprefix("=").strip("\"'") for text in texts]
        return ["" if text.casefold() in BLANKS else text for text in texts], codes


def open_table(table: TableLike, place: Sequence[str], encoding: str | None) -> Table:
    """Wrap a DataFrame, or read a file whose header is the first line to name ``place``."""
    if isinstance(table, pd.DataFrame):
        levels = [n for n in table.index.names if isinstance(n, str) and n not in table.columns]
        return Table(table.assign(**{n: table.index.get_level_values(n) for n in levels}))
    if not isinstance(table, str | os.PathLike):
        raise InputError(
            f"The table is a {type(table).__name__}. Pass a pandas DataFrame or a file's path."
        )
    path = Path(table)
    text, assumed = read_text(path, encoding)
    lines = text.split("\n", LINES_SEARCHED_FOR_HEADER)
    for skipped, line in enumerate(lines[:LINES_SEARCHED_FOR_HEADER]):
        for delimiter in DELIMITERS:
            header = _fields(line, delimiter)
            if all(_matches(name, header) for name in place) and _heads(header, delimiter, text):
                body = "\n".join(lines[skipped + 1 :])
                frame = _rows(body, header, delimiter, skipped + 1, path)
                return Table(frame, str(path), delimiter, assumed)
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    raise InputError(
        f"{path} has no header with the columns {' and '.join(map(repr, place))}; it starts "
        f"{first[:200]!r}. Name the columns with --lat and --lon, or --y and --x."
        + (CODE_PAGE_HINT if assumed else "")
    )


def _key(name: object) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", str(name)).casefold()).lstrip("#")


def _matches(name: str, header: Sequence[object]) -> list[int]:
    exact = [at for at, title in enumerate(header) if str(title) == name]
    alike = [at for at, title in enumerate(header) if _key(title) == _key(name)]
    others = [at for at, title in enumerate(header) if _key(title) in SYNONYMS.get(name, ())]
    return exact or alike or others


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    while fields and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def _heads(header: list[str], delimiter: str, text: str) -> bool:
    """Tell a header split at spaces from a title that merely mentions the columns."""
    last = text.rstrip().rpartition("\n")[2]
    return delimiter != " " or len(_fields(last, " ")) == len(header) == len(last.split())


def _rows(body: str, header: list[str], delimiter: str, above: int, path: Path) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    width, rows, numbers, done = len(header), [], [], 0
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
            if len(fields) == 1:  # a footnote, which is reported as a row without a place
                fields = [""] * width
            if len(fields) < width or "".join(fields[width:]).strip():
                raise InputError(
                    f"Line {line} of {path} has {len(fields)} fields and the header has {width}. "
                    f"Complete the row, or put quotes round any value that holds {delimiter!r}."
                )
            rows.append(fields[:width])
            numbers.append(line)
    except csv.Error as error:
        raise InputError(
            f"Line {above + done + 1} of {path} cannot be read ({error}). Check its quotes."
        ) from error
    return pd.DataFrame(rows, index=numbers, columns=header, dtype=object)


def _holds_rows(field: str, delimiter: str, width: int) -> bool:
    return "\n" in field and field.count(delimiter) >= width - 1
