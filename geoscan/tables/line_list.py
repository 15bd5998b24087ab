"""A line list: the rows of a table that lie in each cluster, with all their columns."""

from __future__ import annotations

import collections
import contextlib
import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.delays import without_delays
from geoscan.errors import InputError
from geoscan.io.atomic import check_writable
from geoscan.io.spreadsheet import inert, write_table
from geoscan.result.regions import whole_positions
from geoscan.tables.columns.table import cell_text, distinct
from geoscan.tables.listing import Listing

#: No spreadsheet runs this as a formula, so a western longitude stays a number.
NEGATIVE = re.compile(r"-\d+([.,]\d+)?")


def check_line_list(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot take a line list."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"A line list is a CSV file. End {path} with .csv.")
    check_writable(path, list(inputs))


def keys_and_texts(frame: pd.DataFrame, *, texts: bool) -> tuple[NDArray[np.int64], Any]:
    """Return a hash of each row that is never 0; and the rows as JSON, or else one empty text."""
    columns: dict[str, NDArray[np.object_]] = {}
    for at, title in enumerate(frame.columns):
        values, codes = distinct(frame.iloc[:, at])
        columns[_unused(str(title), columns)] = np.array([*map(cell_text, values)], object)[codes]
    hashes = pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)
    rows = zip(*columns.values(), strict=True) if texts else ()
    written = [json.dumps(dict(zip(columns, row, strict=True))) for row in rows]
    return hashes.to_numpy().view(np.int64) | 1, written if texts else ""


def write_line_list(
    path: Path, own: Sequence[str], rows: Sequence[tuple[Sequence[Any], Mapping[str, str]]]
) -> None:
    """Write each row's values of the columns ``own``, and then the table's columns."""
    titles = list(dict.fromkeys(title for _, row in rows for title in row))
    lines = [[*ours, *(_cell(row.get(title, "")) for title in titles)] for ours, row in rows]
    header = [*(_unused(name, titles) for name in own), *titles]
    write_table(pd.DataFrame(lines, columns=header, dtype=object), path)


def write_scanned(
    path: Path, listing: Listing | None, array: xr.DataArray, blocks: xr.Dataset
) -> None:
    """Write the rows of a result's blocks. Those that the file had before are not ``new``."""
    own, rows = ("block", "significant", "new"), []
    if listing is None:  # a table without rows
        return write_line_list(path, own, [])
    array = without_delays(read := array)
    cells, frame = listing.cells(read), listing.columns()
    counted = listing.amounts().iloc[:, 0].to_numpy() != 0
    counted |= array.name != "cases"
    triangle = bool(listing.increments) and np.isnat(listing.reports()).all()
    before = _rows_in(path, len(own))
    for block, region in whole_positions(array, blocks).items():
        inside = np.all([cells[dim].isin(at) for dim, at in region.items()], axis=0) & counted
        texts = keys_and_texts(frame[inside], texts=True)[1]
        significant = bool(blocks["significant"].sel(block=block))
        for row in map(json.loads, dict.fromkeys(texts) if triangle else texts):
            before[written := tuple(str(inert(_cell(text))) for text in row.values())] -= 1
            rows.append(((block, significant, before[written] < 0), row))
    return write_line_list(path, own, rows)


def _rows_in(path: Path, skipped: int) -> collections.Counter[tuple[str, ...]]:
    with (
        contextlib.suppress(FileNotFoundError, csv.Error),
        path.open(encoding="utf-8", errors="replace", newline="") as file,
    ):
        return collections.Counter(tuple(line[skipped:]) for line in csv.reader(file))
    return collections.Counter()


def _cell(text: str) -> object:
    return collections.UserString(text) if NEGATIVE.fullmatch(text) else text


def _unused(name: str, taken: Iterable[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
