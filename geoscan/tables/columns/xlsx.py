"""Rewrite a workbook's sheets where python-calamine would misread them.

It gives an error cell as an empty one, and takes memory for every cell of the rectangle round
those in use: one stray cell can make that gigabytes.
"""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

#: ECMA-376, part 1, 18.3.1.4: the start of a cell, and its column and row.
CELL = re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*?\s)??r=["'])([A-Z]+)(\d+)""")
ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=["'])e(?=["'])""")
#: A formula that was written by a program and never worked out.
NO_RESULT = re.compile(
    rb"""<c\s(?![^>]*\bt="str")[^>]*?\b(r="\w+")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>"""
)
HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s(?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")
#: LibreOffice gives an error an empty or a zero value, beside the text that it shows.
ODS_ERROR = re.compile(
    rb'office:value-type="\w+"(?: office:[\w-]+="[^"]*")* calcext:value-type="error"'
)
#: So many empty cells cost a few milliseconds and megabytes.
SPARE_CELLS = 100_000


@dataclass(frozen=True)
class SheetExtent:
    """What rewriting has found of a sheet. Positions count from 0."""

    #: The rows and columns that are left, if the empty ones were taken out.
    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    hidden: frozenset[int] = frozenset()


def mended(raw: bytes) -> tuple[bytes, dict[str, SheetExtent]]:
    """Return a zipped workbook with its errors as text, and the grid of each sheet."""
    out, grids = io.BytesIO(), {}
    with zipfile.ZipFile(io.BytesIO(raw)) as book, zipfile.ZipFile(out, "w") as copy:
        sheets = _sheet_names(book)
        for part in book.namelist():
            xml = book.read(part)
            if name := sheets.get(part.rpartition("/")[2].lower()):
                xml, grids[name] = _mended_sheet(xml)
            elif part == "content.xml":
                xml = ODS_ERROR.sub(b'office:value-type="string"', xml)
            copy.writestr(part, xml)
    return out.getvalue(), grids


def _sheet_names(book: zipfile.ZipFile) -> dict[str, str]:
    """Return the name of each sheet by that of its file."""
    parts = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not set(parts) <= set(book.namelist()):
        return {}
    listed, links = (ElementTree.fromstring(book.read(part)) for part in parts)
    files = {link.get("Id"): link.get("Target", "").rpartition("/")[2].lower() for link in links}
    return {
        files[link]: sheet.get("name", "")
        for sheet in listed.iterfind(".//{*}sheet")
        for attribute, link in sheet.items()
        if attribute.endswith("}id") and link in files
    }


def _mended_sheet(xml: bytes) -> tuple[bytes, SheetExtent]:
    if b'"e"' in xml or b"'e'" in xml:
        xml = ERROR.sub(rb"\1str", xml)
    if b"<f" in xml:
        xml = NO_RESULT.sub(rb'<c \1 t="str"><v>#N/A</v></c>', xml)
    hidden = frozenset(
        int(row) - 1 for row in (HIDDEN_ROW.findall(xml) if b"hidden" in xml else ())
    )
    letters, digits = set(), set()
    for cell in CELL.finditer(xml):
        letters.add(cell[2])
        digits.add(cell[3])
    columns, rows = sorted(letters, key=_column), sorted(digits, key=int)
    area = int(rows[-1]) * (_column(columns[-1]) + 1) if rows else 0
    if area <= 2 * len(rows) * len(columns) + SPARE_CELLS:
        return xml, SheetExtent(hidden=hidden)
    moved = {old: _letters(at) for at, old in enumerate(columns)}
    moved |= {old: b"%d" % at for at, old in enumerate(rows, 1)}
    xml = CELL.sub(lambda cell: cell[1] + moved[cell[2]] + moved[cell[3]], xml)
    xml = re.sub(rb"<(?:\w+:)?dimension\s[^>]*/>", b"", xml, count=1)
    return xml, SheetExtent([int(row) - 1 for row in rows], list(map(_column, columns)), hidden)


def _column(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1])) - 1


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column >= 26 else b"") + bytes([65 + column % 26])
