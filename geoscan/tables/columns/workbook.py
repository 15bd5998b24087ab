"""Read a sheet of an Excel or OpenDocument workbook as the spreadsheet shows it."""

from __future__ import annotations

import io
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import ParseError

import pandas as pd

from geoscan.coords.wording import count_text
from geoscan.errors import InputError, unknown_choice
from geoscan.tables.columns import layout
from geoscan.tables.columns.archive import DAMAGE, ZIP
from geoscan.tables.columns.table import MergedNumber, Table, cell_text
from geoscan.tables.columns.xlsx import SheetExtent, mended

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook


@dataclass(frozen=True, eq=False)
class _Sheet:
    """The rows that hold anything, by number, with their cells as they were stored."""

    rows: dict[int, list[Any]]
    #: The first of them, as text.
    head: list[list[str]]
    #: The first and last row number of each merged cell, and its columns.
    merged: list[tuple[int, int, range]]
    hidden_rows: list[int]
    visible: bool


def read_workbook(raw: bytes, source: str, wanted: Sequence[str], sheet: str | None) -> Table:
    """Read the named sheet; or else the first that has the ``wanted`` columns, or any table."""
    sheets = _sheets(raw, source, sheet)
    headers = {
        name: at
        for name, each in sheets.items()
        if (at := layout.named_header(each.head, wanted)) is not None and each.visible
    } or {
        name: layout.likely_header(each.head)
        for name, each in sheets.items()
        if sum(len(row) > 1 for row in each.head) > 1 or (len(sheets) == 1 and each.head)
    }
    if not headers:
        raise InputError(f"{source} holds no table. Check that it is the right file.")
    name, *others = [name for name in headers if sheets[name].visible] or headers
    notes = []
    if others:
        notes.append(
            f"Read the sheet {name!r} of {source}, and not {', '.join(map(repr, others))}. Name "
            "the right one with sheet= (--sheet)."
        )
    frame, unread = _frame(sheets[name], headers[name])
    if hidden := frame.index.intersection(sheets[name].hidden_rows).tolist():
        notes.append(
            f"Read {count_text(len(hidden), 'row')} that {source} hides or filters out, from row "
            f"{hidden[0]}. Show them if they count, or else delete them."
        )
    return Table(frame, source, row_word="row", notes=tuple(notes), unread=unread)


def _frame(sheet: _Sheet, at: int) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the rows under a header, and the words for those that are no part of the table."""
    header, body = layout.read_header(sheet.head, at)
    numbers = list(sheet.rows)
    again = [sheet.rows[number] for number in numbers[at:body]]
    rows = {n: sheet.rows[n] for n in numbers[body:] if sheet.rows[n] not in again}
    for top, bottom, columns in sheet.merged:
        cell = rows[top][columns[0]] if top in rows and len(rows[top]) > columns[0] else ""
        # Text across columns is a remark, and no value of each.
        number = isinstance(cell, int | float)
        for row in filter(
            rows.__contains__, numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        ):
            for column in columns if number else columns[:1]:
                if (row, column) != (top, columns[0]) and cell != "":
                    rows[row] += [""] * (column + 1 - len(rows[row]))
                    rows[row][column] = MergedNumber(cell) if number else cell
    last_first = ((n, layout.trimmed(map(cell_text, rows[n]))) for n in reversed(rows))
    foot = list(rows)[len(rows) - layout.foot_length(last_first, len(header)) :]
    for number_of_row in foot:
        del rows[number_of_row]
    width = max(len(header), *map(len, rows.values()), 0)
    cells = [row + [""] * (width - len(row)) for row in rows.values()]
    titles = layout.titled(header + [""] * (width - len(header)))
    unread = layout.unread_rows("row", "subheadings", numbers[at + 1 : body])
    unread += layout.unread_rows("row", "notes", foot)
    return pd.DataFrame(cells, list(rows), titles, dtype=object), unread


def _sheets(raw: bytes, source: str, wanted: str | None) -> dict[str, _Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        raw, grids = mended(raw) if raw.startswith(ZIP) else (raw, {})
        with CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            if wanted is not None and wanted not in book.sheet_names:
                raise unknown_choice("sheet", wanted, book.sheet_names)
            return {
                about.name: _sheet(
                    *_with_merged_cells(book, about.name),
                    grids.get(about.name, SheetExtent()),
                    visible=about.visible == SheetVisibleEnum.Visible or about.name == wanted,
                )
                for about in book.sheets_metadata
                if wanted in (None, about.name)
            }
    except InputError:
        raise
    except (CalamineError, ParseError, *DAMAGE) as error:
        raise InputError(
            f"{source} cannot be read as a workbook ({error}). Save it again, as .xlsx or CSV."
        ) from error


def _with_merged_cells(book: CalamineWorkbook, name: str) -> tuple[CalamineSheet, Any]:
    from python_calamine import CalamineError

    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
    except TypeError:  # older versions load them unasked
        sheet = book.get_sheet_by_name(name)
    except CalamineError:  # those of an OpenDocument sheet cannot be read
        return book.get_sheet_by_name(name, load_merged_cells=False), ()
    return sheet, sheet.merged_cell_ranges or ()


def _sheet(sheet: CalamineSheet, ranges: Any, grid: SheetExtent, *, visible: bool) -> _Sheet:
    rows, left = {}, (sheet.start or (0, 0))[1]
    for at, row in enumerate(sheet.iter_rows() if sheet.start else ()):
        if row.count("") == len(row):
            continue
        while row and isinstance(row[-1], str) and not row[-1].strip():
            row.pop()
        if row:
            rows[1 + (grid.rows[at] if grid.rows else at)] = [""] * left + row
    head = [
        layout.trimmed(map(cell_text, row))
        for row, _ in zip(rows.values(), range(layout.HEADER_LINES), strict=False)
    ]
    columns = grid.columns or range(left + sheet.width)
    merged = [
        (top + 1, bottom + 1, spanned)
        for (top, first), (bottom, last) in ranges
        if (spanned := range(bisect_left(columns, first), bisect_right(columns, last)))
    ]
    return _Sheet(rows, head, merged, [row + 1 for row in grid.hidden], visible)
