"""Read columns of numbers, with either decimal mark and with or without grouped thousands."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.table import MergedNumber, Table, cell_text, distinct, spelling

#: How a number is written under each decimal mark.
FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,2})?"
    )
    for mark, group in ((".", ","), (",", "."))
}
TRUTHS = {"true": "1", "false": "0"}
#: A flag after a number or after Eurostat's colon for none: 12 p, 12 (e), 12 [r], : @C. The bare
#: letters are Eurostat's, but for m, which may be millions.
FLAG = re.compile(
    r"(?<=:) [a-z]+$|"
    r"(?<=[\d:])(?: [bcdefinprsuz]{1,3}(?:@[A-Z])?| ?@[A-Z]| ?[(\[][a-zA-Z]{1,2}[)\]])$"
)
#: A withheld count that states its limits: <5, <=4 or 1-4.
LIMITS = re.compile(r"(?:(?P<below><)|<=|\u2264|(?P<low>\d+) ?(?:-|\u2013|to)) ?(?P<high>\d{1,3})")


def read_numbers(
    table: Table,
    names: Sequence[str],
    decimal: str | None,
    *,
    degrees: Sequence[str] = (),
    beside: Sequence[str] = (),
    counts: Sequence[str | None] = (),
    added: Sequence[str | None] = (),
) -> dict[str, NDArray[np.float64]]:
    """Return the named columns, with NaN where a value is missing.

    ``1,234`` is read only if its column or the others show which mark is the decimal one.
    ``degrees`` names the columns whose values cannot reach a thousand, and ``beside`` other
    columns of numbers, which are looked at only for their mark. ``counts`` are of people, and so
    whole as a rule. In those that are ``added`` up, a merged cell counts once.
    """
    if decimal not in (None, *FORMS):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    numbers, columns = {}, {}
    for name in (*names, *beside):
        given = table.column(name)
        if given.dtype == np.float32:  # by its digits, so that 41.1 stays on the edge of a cell
            numbers[name] = given.to_numpy().astype(str).astype(np.float64)
        elif given.dtype.kind in "biuf":
            numbers[name] = given.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            columns[name] = _Column(table, name, decimal, small=name in degrees)
    shown = {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    # Spreadsheets that write semicolons leave coordinates with points as they are, as text.
    if table.delimiter == ";" and "." in shown:
        shown = set()
    for name in columns.keys() & set(names):
        numbers[name] = columns[name].values(shown, counted=name in counts)
        if name in added and table.row_word == "row":
            numbers[name][[isinstance(cell, MergedNumber) for cell in table.column(name)]] = np.nan
    for name, values in numbers.items():
        if np.isinf(values).any():
            place = table.where(np.argmax(np.isinf(values)))
            raise InputError(f"{name} is infinite at {place}. Correct it or leave it blank.")
    return numbers


def split_withheld(
    table: Table, name: str, suppressed: tuple[int, int]
) -> tuple[Table, NDArray[np.float64]]:
    """Put zeros for a column's withheld counts; return each row's range, or NaN if it has none.

    A blank, or a mark without digits, lies in the range ``suppressed``.
    """
    texts, codes = table.spellings(name)
    ranges = np.full((len(texts), 2), np.nan)
    for at, text in enumerate(texts):
        if stated := LIMITS.fullmatch(text):
            high = max(int(stated["high"]) - bool(stated["below"]), 0)
            ranges[at] = min(int(stated["low"] or suppressed[0]), high), high
        elif not re.search(r"\d", text) and text.lower() not in TRUTHS:
            ranges[at] = suppressed
    frame, column = table.frame.copy(deep=False), table.column(name)
    column = column if column.dtype.kind in "iuf" else column.astype(object)
    frame.isetitem(table.position(name), column.where(np.isnan(ranges[codes, 0]), 0).array)
    return table.with_frame(frame), ranges[codes]


class _Column:
    """A column's stored numbers, its texts, and the decimal marks under which all are numbers."""

    def __init__(self, table: Table, name: str, decimal: str | None, *, small: bool) -> None:
        self.table, self.name = table, name
        cells, self.codes = distinct(table.column(name))
        stored = [isinstance(cell, float | int | np.number | Decimal) for cell in cells]
        self.stored = np.where(stored, np.array(cells, dtype=object), np.nan).astype(np.float64)
        self.texts = [
            "" if number else _bare(spelling(cell_text(cell)), degrees=small)
            for cell, number in zip(cells, stored, strict=True)
        ]
        self.marks = [decimal] if decimal else list(FORMS)
        for at, text in enumerate(self.texts):
            if not text:
                continue
            fitting = [mark for mark in self.marks if FORMS[mark].fullmatch(text)]
            if small:
                fitting = [mark for mark in fitting if ("," if mark == "." else ".") not in text]
            if not fitting:
                mark = f" with the decimal mark {self.marks[0]!r}" if len(self.marks) == 1 else ""
                remedy = "Correct it, or leave it blank to have the row reported and left out."
                if LIMITS.fullmatch(text) or text.lower().startswith(("*", "suppress")):
                    remedy = (
                        "If it is a withheld count of cases, give the range that those lie in, "
                        "such as suppressed=(1, 4) (--suppressed 1,4). Otherwise correct it."
                    )
                raise InputError(f"{self._cite(at)} is not a number{mark}. {remedy}")
            self.marks = fitting

    def _cite(self, at: int) -> str:
        return f"{self.name} {self.texts[at]!r} at {self.table.where(np.argmax(self.codes == at))}"

    def values(self, shown: set[str], *, counted: bool) -> NDArray[np.float64]:
        """Convert the column, given the decimal marks that the table's columns show."""
        mark = self.marks[0] if len(self.marks) == 1 else self._likely_mark(shown, counted)
        plain = str.maketrans(mark, ".", ",. '\u2019".replace(mark, ""))
        read = np.array([float(text.translate(plain) or "nan") for text in self.texts])
        return np.asarray(np.where(np.isnan(read), self.stored, read)[self.codes], dtype=np.float64)

    def _likely_mark(self, shown: set[str], counted: bool) -> str:
        """Choose the decimal mark of a column in which every mark stands as in 1,234."""
        marked = [at for at, text in enumerate(self.texts) if "," in text or "." in text]
        if not marked:
            return "."
        marks = {mark for at in marked for mark in FORMS if mark in self.texts[at]}
        whole = [float(text) for text in self.texts if text.isdecimal()]
        largest = max([*whole, *self.stored[self.stored % 1 == 0]], default=0)
        # Whole counts in the hundreds and none in the thousands: the marked ones would be those.
        thousands = counted and 100 <= largest < 1000
        usual = "," if self.table.delimiter == ";" else "."
        if len(shown) == 1 and not (thousands and shown == marks):
            return min(shown)
        if thousands and usual not in marks and shown <= {usual}:
            return usual
        if counted and marks == {self.table.delimiter} == {","} and not shown:
            return "."
        # Programs write text with commas and points. A workbook's text was typed, in any manner.
        typed = counted and self.table.row_word == "row"
        if marks == {"."} and self.table.delimiter == "," and not (shown or thousands or typed):
            return "."
        raise InputError(
            f"{self._cite(marked[0])} could hold a decimal mark or a thousands separator. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )


def _bare(text: str, *, degrees: bool) -> str:
    """Write a number without its flag, and with a plain minus sign before it."""
    if text[-1:].isdecimal():
        return text.replace("\u2212", "-")
    if negative := re.fullmatch(r"([\d.,]+)-" + r"|\(([\d.,]+)\)" * degrees, text):
        return f"-{negative[negative.lastindex or 1]}"
    return TRUTHS.get(text.lower(), text if degrees else spelling(FLAG.sub("", text)))
