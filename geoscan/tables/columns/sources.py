"""Open a DataFrame or a file of any kind that holds a table."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from geoscan.errors import InputError
from geoscan.tables.columns.delimited import read_delimited
from geoscan.tables.columns.table import Table
from geoscan.tables.columns.text import read_bytes
from geoscan.tables.columns.workbook import read_workbook

TableLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_START = b"PAR1"


def open_table(
    table: TableLike,
    wanted: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Open a table by its content. ``wanted`` are columns that help to find its header."""
    if isinstance(table, pd.DataFrame):
        return Table(_flat(table))
    if not isinstance(table, str | os.PathLike):
        raise InputError(
            f"The table is a {type(table).__name__}. Pass a pandas DataFrame or a file's path."
        )
    path = Path(table)
    start = read_bytes(path, 4)
    if start in WORKBOOK_STARTS:
        return read_workbook(path, wanted, sheet)
    if start == PARQUET_START and path.suffix.lower() not in (".csv", ".txt"):
        frame = _flat(_read_parquet(path))
        return Table(frame.set_axis(range(1, len(frame) + 1)), str(path), row_word="row")
    return read_delimited(path, wanted, encoding)


def is_text(path: Path) -> bool:
    """Whether a file is neither a workbook nor Parquet."""
    return read_bytes(path, 4) not in (*WORKBOOK_STARTS, PARQUET_START)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Make columns of an index that has a name, or that holds dates or text."""
    frame = pd.DataFrame(frame)
    while frame.columns.nlevels > 1:  # as pivot_table leaves them
        if frame.columns.get_level_values(0).nunique() > 1:
            raise InputError("The table has several levels of column names. Keep one level.")
        frame = frame.droplevel(0, axis=1)
    names = list(frame.index.names)
    if names == [None] and frame.index.dtype.kind not in "iuf":
        names = ["index"]
    for level, name in reversed(list(enumerate(names))):
        if isinstance(name, str) and name not in frame.columns:
            frame = frame.copy(deep=False)
            frame.insert(0, name, frame.index.get_level_values(level))
    return frame


def _read_parquet(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except ImportError as error:
        raise InputError(f"{path} is a Parquet file. To read it: pip install pyarrow") from error
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{path} cannot be read as Parquet ({error}). Save it again.") from error
