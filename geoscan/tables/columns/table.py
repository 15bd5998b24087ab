"""Named columns, whose rows can be pointed at in messages."""

from __future__ import annotations

import dataclasses
import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError, unknown_choice

SYNONYMS = {"lat": ("latitude",), "lon": ("longitude", "long", "lng")}
BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat"}
    | {"null", "none", "\\n", "missing", "unknown", ":", "..", "...", "[x]", "[z]"}
)
#: A spreadsheet's error, in any language: #DIV/0!, #NV, #¡VALOR!.
ERROR = re.compile(r"#(?:#+|[^\d\s]{2,12}|\S+[!?])")
#: Marks that point to a footnote. As digits, the raised ones would make 121 of 12 and its note.
FOOTNOTE_MARKS = (
    "*\u2020\u2021\u00a7\u00b9\u00b2\u00b3\u2070\u2074\u2075\u2076\u2077\u2078\u2079\u207d\u207e"
)
#: How spreadsheets keep the zeros of a code: ="08111" and '08111.
MARKED_AS_TEXT = re.compile(r'=?"(.*)"|' r"'(\d+)'?")
#: Enough to list a long table's columns in an error, and not a wide one's hundreds of dates.
COLUMNS_LISTED = 30


@dataclass(frozen=True, eq=False)
class Table:
    """Columns as they were given. The index holds line numbers, or a DataFrame's own labels."""

    frame: pd.DataFrame
    #: The file's name; None for a DataFrame.
    source: str | None = None
    delimiter: str = ","
    #: What to add to an error about a name, if the file's code page had to be assumed.
    encoding_hint: str = ""
    #: What the source calls a row.
    row_word: str = "line"
    #: In a wide table made long, the column that holds the heading that each row stood under.
    headings: str | None = None
    #: What the reader has to say of the source.
    notes: tuple[str, ...] = ()
    #: The rows and columns that are no part of the counts, each kind in a few words.
    unread: tuple[str, ...] = ()
    #: What to call a DataFrame.
    role: str = "the table"
    _labels: dict[int, tuple[list[str], NDArray[np.intp]]] = dataclasses.field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def title(self) -> str:
        """The table's name in a message."""
        return self.source or self.role

    def where(self, row: int | np.integer[Any]) -> str:
        """Name the row at a position as its owner would look for it."""
        label = self.frame.index[int(row)]
        line = f"{self.row_word} {label} of {self.source}" if self.source else f"row {label}"
        if self.source is None and self.role != "the table":
            line += f" of {self.role}"
        if self.headings is None:
            return line
        return f"{line}, column {self.frame[self.headings].iloc[int(row)]!r}"

    def has(self, *names: str | None) -> bool:
        """Whether all these are names of columns."""
        return all(name is not None and matches(name, list(self.frame.columns)) for name in names)

    def position(self, name: str) -> int:
        """Find the one column of this name, whatever its letter case and spacing."""
        found = matches(name, list(self.frame.columns))
        if not found:
            titles = list(self.frame.columns)
            listed = titles if len(titles) <= COLUMNS_LISTED else [*titles[:COLUMNS_LISTED], "..."]
            raise InputError(f"{unknown_choice('column', name, listed)}{self.encoding_hint}")
        if len(found) > 1:
            raise InputError(
                f"There are {len(found)} columns in {self.title} that could be {name!r}. "
                "Rename all but one."
            )
        return found[0]

    def column(self, name: str) -> pd.Series[Any]:
        """Return the one column of this name."""
        return self.frame.iloc[:, self.position(name)]

    def with_frame(self, frame: pd.DataFrame) -> Table:
        """Return other columns or rows of the same source."""
        headings = self.headings if self.headings in frame.columns else None
        return dataclasses.replace(self, frame=frame, headings=headings)

    def labels(self, name: str) -> tuple[list[str], NDArray[np.intp]]:
        """Return a column's distinct texts, and each row's. Only an empty cell gives "".

        This is for ids, among which "NA" is Naples or Namibia.
        """
        if (at := self.position(name)) not in self._labels:
            values, codes = distinct(self.frame.iloc[:, at])
            again, written = pd.factorize(np.array(list(map(cell_text, values)), dtype=object))
            self._labels[at] = list(written), again[codes]
        texts, codes = self._labels[at]
        return list(texts), codes.copy()

    def texts(self, name: str) -> NDArray[np.object_]:
        """Return each row's text, as ``labels`` writes it."""
        texts, codes = self.labels(name)
        return np.array(texts, dtype=object)[codes]

    def spellings(self, name: str) -> tuple[list[str], NDArray[np.intp]]:
        """Return a column's texts, with "" for any marker of a missing value, and each row's."""
        texts, codes = self.labels(name)
        return list(map(spelling, texts)), codes


class MergedNumber(float):
    """A number in a merged cell, in a row or column after its first. It is not to be added."""


def distinct(column: pd.Series[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """Return a column's distinct values, and each row's."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that hold lists
        codes, values = pd.factorize(column.astype(str), use_na_sentinel=False)
    return (values.to_numpy(object).tolist() if values.dtype.kind == "O" else list(values)), codes


def cell_text(value: Any) -> str:
    """Write a cell as text. A whole number has no decimals, though it was stored with them."""
    if not isinstance(value, str):
        if isinstance(value, float | np.floating) and float(value).is_integer():
            return str(int(value))
        if pd.isna(value) is True:
            return ""
        if isinstance(value, dt.datetime):
            return str(value).removesuffix(" 00:00:00")
        value = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text: str = value.strip()
    if text[:1] in "=\"'" and (marked := MARKED_AS_TEXT.fullmatch(text)):
        return marked[1] or marked[2] or ""
    return text


def spelling(text: str) -> str:
    """Write a value plainly, without a footnote mark; "" if it marks a missing value."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.rstrip(FOOTNOTE_MARKS) or text)
    text = (text.rstrip("*") or text).lstrip("=").strip("\"' ")
    return "" if text.lower() in BLANKS or (text[0] == "#" and ERROR.fullmatch(text)) else text


def level_text(text: str) -> str:
    """Write a value so that "01" and 1, or "Male" and "male", are the same."""
    return text.lstrip("0") or "0" if text.isdecimal() else text.casefold()


def key(name: object) -> str:
    """Reduce a column's name to what tells it from others."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", str(name)).casefold()).lstrip("#")


def matches(name: str, header: Sequence[object]) -> list[int]:
    """Return the positions of the headings that fit a name best."""
    if exact := [at for at, title in enumerate(header) if str(title) == name]:
        return exact
    keys, wanted = [key(title) for title in header], key(name)
    alike = [at for at, title in enumerate(keys) if title == wanted]
    return alike or [at for at, title in enumerate(keys) if title in SYNONYMS.get(name, ())]
