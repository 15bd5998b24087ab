"""Open a table that may have a boundary or a point for each row."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.io.stamps import GIS_SUFFIXES
from geoscan.tables.columns.archive import zips_tables
from geoscan.tables.columns.sources import TableLike, open_table
from geoscan.tables.columns.table import Table
from geoscan.tables.columns.text import read_bytes
from geoscan.tables.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Features:
    """A table of places, with a shape for each row if it came from a GIS."""

    table: Table
    geometry: NDArray[np.object_] | None = None
    crs: Any = None


def open_features(
    table: TableLike, wanted: list[str], recipe: Recipe, sheet: str | None
) -> Features:
    """Open a GeoDataFrame or a GIS file with its shapes, or any other table without."""
    column = getattr(table, "active_geometry_name", None)
    if isinstance(table, pd.DataFrame) and column is not None:
        plain = open_table(pd.DataFrame(table).drop(columns=column))
        return Features(plain, np.asarray(table[column], dtype=object), table.crs)
    if isinstance(table, str | os.PathLike) and is_gis_file(Path(table)):
        return _read_layer(Path(table), recipe.layer, recipe.encoding)
    return Features(open_table(table, wanted, recipe.encoding, sheet))


def is_gis_file(path: Path) -> bool:
    """Whether a file's name is that of a GIS format. A zip may hold plain tables instead."""
    return path.suffix.lower() in GIS_SUFFIXES and not zips_tables(path)


def _read_layer(path: Path, layer: str | None, encoding: str | None) -> Features:
    from geoscan.io.gis.reading import read_layer

    read_bytes(path, 0)
    found = read_layer(path, layer, encoding)
    hint = f"{path} is not UTF-8, and was read as Windows-1252. Name another with --encoding."
    notes = () if (text := found.garbled) is None else (f"{text[:40]!r} looks garbled. {hint}",)
    frame = found.table.set_axis(range(1, len(found.table) + 1))
    table = Table(
        frame, str(path), encoding_hint=f" {hint}" * found.assumed, row_word="feature", notes=notes
    )
    return Features(table, found.shapes, found.crs)
