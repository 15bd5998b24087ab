"""Open a table that may have a boundary or a point for each row."""

from __future__ import annotations

import os
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError, unknown_choice
from geoscan.tables.columns.sources import TableLike, open_table
from geoscan.tables.columns.table import Table
from geoscan.tables.columns.text import read_bytes
from geoscan.tables.recipe import Recipe

GIS_SUFFIXES = (".geojson", ".json", ".topojson", ".gpkg", ".shp", ".zip", ".fgb", ".kml")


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
    """Whether a file's name is that of a GIS format."""
    return path.suffix.lower() in GIS_SUFFIXES


def _read_layer(path: Path, layer: str | None, encoding: str | None) -> Features:
    """Read the named layer of a file, or its only one."""
    import pyogrio
    import shapely

    read_bytes(path, 0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on what it has repaired
            source, name = _choose(path, layer)
            about, ids, shapes, columns = pyogrio.raw.read(
                source,
                name,
                encoding if path.suffix.lower() in (".shp", ".zip") else None,
                force_2d=True,
                return_fids=True,
                datetime_as_string=True,
            )
    except (RuntimeError, UnicodeError, zipfile.BadZipFile) as error:
        cause = str(error).split("; ")[0][:200]
        raise InputError(
            f"{path} cannot be read as boundaries or points ({cause}). Save it again as GeoJSON, "
            "a GeoPackage or a whole shapefile."
        ) from error
    frame = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), range(1, len(ids) + 1))
    # A GeoJSON feature's own id, unless it is just the number that the reader gave the feature.
    if "json" in path.suffix.lower() and "id" not in frame and list(ids) != list(range(len(ids))):
        frame["id"] = ids
    geometry = shapely.from_wkb(shapes, on_invalid="fix")
    return Features(Table(frame, str(path), row_word="feature"), geometry, about["crs"])


def _choose(path: Path, layer: str | None) -> tuple[str, str]:
    """Return what GDAL is to open, and the layer in it."""
    import pyogrio

    sources = [str(path.resolve())]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [Path(name) for name in archive.namelist() if "__MACOSX" not in name]
        inside = [name for name in members if name.suffix.lower() == ".shp"]
        inside = inside or [name for name in members if is_gis_file(name)]
        sources = [f"/vsizip/{sources[0]}/{name.as_posix()}" for name in inside]
    found = {
        str(name): source
        for source in sources
        for name, kind in pyogrio.list_layers(source)
        if kind is not None
    }
    if not found:
        raise InputError(f"{path} holds no boundaries or points. Check that it is the right file.")
    if layer is None and len(found) > 1:
        raise InputError(f"{path} has several layers: {', '.join(found)}. Name one with --layer.")
    if layer is not None and layer not in found:
        raise unknown_choice("layer", layer, found)
    name = layer or next(iter(found))
    return found[name], name
