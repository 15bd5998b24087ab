"""Shapes in WGS 84 with a table of their properties, ready for any format."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.result.dataset import as_result
from geoscan.result.runs import FOOTPRINT

#: Coordinates are rounded to this many degrees, about 10 cm, as RFC 7946 (11.2) advises.
PRECISION = 1e-6
#: Attributes of the result that go with a layer.
PROVENANCE = ("variable", "model", "alpha", "warnings", "geoscan_version", "history")
EDGES = ("lon_west", "lon_east", "lat_south", "lat_north")
UNLOCATED = (
    "A map file needs latitudes and longitudes, and the scanned data has none. Give it such "
    "coordinates, a grid mapping or boundaries, or write the blocks as .csv or .nc."
)


class Layer(NamedTuple):
    """``name`` is ``"blocks"`` or ``"places"``. The first column identifies a row.

    A column holds numbers, truth values or text. A shape is None where it is not known.
    """

    name: str
    columns: dict[str, NDArray[Any]]
    shapes: list[Any]
    provenance: dict[str, Any]

    def rows(self) -> list[dict[str, Any]]:
        """Return each row in JSON's types."""
        return [
            {name: _value(values[row]) for name, values in self.columns.items()}
            for row in range(len(self.shapes))
        ]


def block_layer(blocks: xr.Dataset) -> Layer:
    """Return a shape for each block, with the result's variables."""
    blocks = as_result(blocks).drop_vars(FOOTPRINT, errors="ignore")
    if "outline" in blocks:
        shapes = [_from_text(text) for text in blocks["outline"].values]
    elif "lat_south" in blocks:
        shapes = [_box(*edges) for edges in zip(*(blocks[n].values for n in EDGES), strict=True)]
    else:
        raise InputError(UNLOCATED)
    names = dict.fromkeys(["block", *map(str, blocks.coords), *map(str, blocks.data_vars)])
    table = {n: np.broadcast_to(blocks[n].values, len(shapes)) for n in names if n != "outline"}
    return _layer("blocks", table, shapes, blocks)


def place_layer(table: pd.DataFrame, array: xr.DataArray, blocks: xr.Dataset) -> Layer:
    """Return each place's boundary, or else its centre, with its row of the table of places."""
    if "boundary" in array.coords:  # several scans have a row each for a place
        shapes = [_from_text(text) for text in np.resize(array["boundary"].values, len(table))]
    elif {"lat", "lon"} <= set(table):
        shapes = [_box(x, x, y, y) for x, y in zip(table["lon"], table["lat"], strict=True)]
    else:
        raise InputError(UNLOCATED)
    columns = {str(name): column.to_numpy() for name, column in table.items()}
    return _layer("places", columns, shapes, blocks)


def _layer(name: str, table: dict[str, Any], shapes: list[Any], blocks: xr.Dataset) -> Layer:
    columns = {
        key: values
        if values.dtype.kind in "biuf"
        else np.array([label_text(value) for value in values], dtype=object)
        for key, values in table.items()
    }
    provenance = {key: _value(blocks.attrs[key]) for key in PROVENANCE if key in blocks.attrs}
    return Layer(name, columns, [_within_the_map(shape) for shape in shapes], provenance)


def _value(value: object) -> object:
    """Return a JSON value: null for numbers that JSON lacks."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int) else label_text(value)


def _from_text(text: object) -> Any:
    # An outline that reaches a tripolar grid's fold runs back over itself.
    shape = shapely.from_wkt(label_text(text) or "POLYGON EMPTY")
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _box(west: float, east: float, south: float, north: float) -> Any:
    if math.isnan(west + east + south + north):
        return shapely.Polygon()
    east += 360 * (east < west)
    # A lone row or column without bounds has no width, and its hull is a line or a point.
    return shapely.multipoints([(x, y) for x in (west, east) for y in (south, north)]).convex_hull


def _within_the_map(whole: Any) -> Any:
    """Cut a shape at the antimeridian, and turn its outer rings anticlockwise."""
    if whole.is_empty:
        return None
    parts: list[Any] = []
    west, _, east, _ = whole.bounds
    for turn in range(360 * math.floor((west + 180) / 360), math.floor(east) + 181, 360):
        moved = shapely.transform(whole, np.array([-turn, 0.0]).__add__)
        parts.extend(shapely.get_parts(moved.intersection(shapely.box(-180, -90, 180, 90))))
    rank = shapely.get_dimensions(whole)
    kept = [part for part in parts if shapely.get_dimensions(part) == rank]
    shape = shapely.orient_polygons(shapely.union_all(kept, grid_size=PRECISION))
    return None if shape.is_empty else shape
