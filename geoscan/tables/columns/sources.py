"""Open a DataFrame or a file of any kind that holds a table."""

from __future__ import annotations

import dataclasses
import functools
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from geoscan.errors import InputError, unknown_choice
from geoscan.tables.columns.archive import DECOMPRESS, ZIP, unpack
from geoscan.tables.columns.delimited import read_delimited
from geoscan.tables.columns.layout import join_levels
from geoscan.tables.columns.table import Table, cell_text
from geoscan.tables.columns.text import read_bytes
from geoscan.tables.columns.workbook import read_workbook

TableLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]

WORKBOOK_STARTS = (ZIP, b"\xd0\xcf\x11\xe0")
#: Files of typed columns, which start and end with these bytes.
ARROW_MARKS = {b"PAR1": "Parquet", b"ARROW1": "Feather"}
#: The first heading in Eurostat's TSV: the dimensions that key a row, then that of the columns.
SERIES_KEY = re.compile(r"(\w+(?:,\w+)*)\\\w+")


def open_table(
    table: TableLike,
    wanted: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Open a table by its content. ``wanted`` are columns that help to find its header."""
    if isinstance(table, pd.DataFrame):
        return _keys_apart(Table(_flat(table)))
    if not isinstance(table, str | os.PathLike):
        raise InputError(
            f"The table is a {type(table).__name__}. Pass a pandas DataFrame or a file's path."
        )
    raw, source = read_bytes(Path(table)), str(Path(table))
    if (packed := unpack(raw, source)) is None:
        return _read(raw, source, wanted, encoding, sheet)
    if sheet is not None and len(packed) > 1:
        packed = {
            n: raw for n, raw in packed.items() if sheet in (n, PurePosixPath(n).name)
        } or packed
        if len(packed) > 1:
            raise unknown_choice("sheet", sheet, packed)
        sheet = None
    tables = [
        _read(raw, f"{source}/{name}" if name else source, wanted, encoding, sheet)
        for name, raw in packed.items()
        if len(packed) == 1 or (wanted and _names(raw, wanted, encoding))
    ]
    if len(tables) != 1:
        raise InputError(
            f"{source} holds several tables: {', '.join(list(packed)[:10])}. Name one with "
            "--sheet, or unpack it."
            if packed
            else f"{source} is a zip archive without a CSV file or a workbook. Unpack it."
        )
    return tables[0]


def _names(raw: bytes, wanted: Sequence[str], encoding: str | None) -> bool:
    """Whether a file is a table with these columns."""
    try:
        return _read(raw, "", wanted, encoding, None).has(*wanted)
    except InputError:
        return False


def _read(
    raw: bytes, source: str, wanted: Sequence[str], encoding: str | None, sheet: str | None
) -> Table:
    if raw.startswith(WORKBOOK_STARTS):
        return _keys_apart(read_workbook(raw, source, wanted, sheet))
    for mark, kind in ARROW_MARKS.items():
        if raw.startswith(mark) and not source.lower().endswith((".csv", ".txt")):
            frame = _flat(_read_arrow(raw, source, kind)).reset_index(drop=True)
            frame.index += 1
            return _keys_apart(Table(frame, source, row_word="row"))
    return _keys_apart(read_delimited(raw, source, wanted, encoding))


def _keys_apart(table: Table) -> Table:
    """Give each part of Eurostat's joined first column its own."""
    frame = table.frame
    if not frame.shape[1] or not (joined := SERIES_KEY.fullmatch(str(frame.columns[0]).strip())):
        return table
    names, keys = joined[1].split(","), [str(key).split(",") for key in frame.iloc[:, 0]]
    if any(len(key) != len(names) for key in keys):
        return table
    parts = pd.DataFrame(keys, frame.index, names, dtype=object)
    return dataclasses.replace(table, frame=pd.concat([parts, frame.iloc[:, 1:]], axis=1))


def is_text(path: Path) -> bool:
    """Whether a file is neither packed, nor a workbook, nor Parquet or Feather."""
    packed = (start for starts in DECOMPRESS for start in starts)
    return not read_bytes(path, 10).startswith((*WORKBOOK_STARTS, *ARROW_MARKS, *packed))


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a frame one level of headings and NumPy's types, and make columns of a telling index."""
    frame = pd.DataFrame(frame).copy(deep=False)
    if frame.columns.nlevels > 1:
        levels = [
            ["" if str(title).startswith("Unnamed: ") else cell_text(title) for title in level]
            for level in zip(*frame.columns, strict=True)
        ]
        joined = functools.reduce(lambda lower, upper: join_levels(upper, lower), levels[::-1])
        frame.columns = pd.Index(joined)
    names = list(frame.index.names)
    if names == [None] and frame.index.dtype.kind not in "iuf":
        names = ["index"]
    for level, name in reversed(list(enumerate(names))):
        if isinstance(name, str) and name not in frame.columns:
            frame.insert(0, name, frame.index.get_level_values(level))
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            values = frame.iloc[:, at].array.__arrow_array__()
            plain = values.to_pandas(date_as_object=False, integer_object_nulls=True)
            frame.isetitem(at, plain.array)
    return frame


def _read_arrow(raw: bytes, source: str, kind: str) -> pd.DataFrame:
    try:
        file = io.BytesIO(raw)
        return pd.read_parquet(file) if kind == "Parquet" else pd.read_feather(file)
    except ImportError as error:
        raise InputError(f"{source} is a {kind} file. To read it: pip install pyarrow") from error
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{source} cannot be read as {kind} ({error}). Save it again.") from error
