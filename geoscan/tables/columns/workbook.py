"""Read a sheet of an Excel or OpenDocument workbook."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geoscan.errors import InputError, unknown_choice
from geoscan.tables.columns.delimited import (
    HEADER_LINES,
    likely_header,
    named_header,
    titled,
    trimmed,
)
from geoscan.tables.columns.table import Table, cell_text


def read_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> Table:
    """Read the named sheet; or else the first that has the ``wanted`` columns, or any table."""
    sheets = _sheets(path, sheet)
    headers = {
        name: at
        for name, rows in sheets.items()
        if (at := named_header(rows[:HEADER_LINES], wanted)) is not None
    } or {
        name: likely_header(rows[:HEADER_LINES])
        for name, rows in sheets.items()
        if sum(len(row) > 1 for row in rows) > 1 or (len(sheets) == 1 and any(rows))
    }
    if not headers:
        raise InputError(f"{path} holds no table. Check that it is the right file.")
    name, *others = headers
    header = sheets[name][headers[name]]
    rows = {
        number: (row + [""] * len(header))[: len(header)]
        for number, row in enumerate(sheets[name], 1)
        if number > headers[name] + 1 and row and row != header
    }
    frame = pd.DataFrame(list(rows.values()), list(rows), titled(header), dtype=object)
    note = (
        f"Read the sheet {name!r} of {path}, and not {', '.join(map(repr, others))}. Name the "
        "right one with sheet= (--sheet)."
    )
    return Table(frame, str(path), row_word="row", notes=(note,) if others else ())


def _sheets(path: Path, sheet: str | None) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            if sheet is not None and sheet not in book.sheet_names:
                raise unknown_choice("sheet", sheet, book.sheet_names)
            return {
                name: [
                    trimmed([cell_text(cell) for cell in row])
                    for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                ]
                for name in (book.sheet_names if sheet is None else [sheet])
            }
    except CalamineError as error:
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again, as .xlsx or CSV."
        ) from error
