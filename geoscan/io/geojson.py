"""Blocks as a GeoJSON feature collection, to RFC 7946."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.result.dataset import as_result

#: Coordinates are rounded to this many degrees, about 10 cm.
PRECISION = 1e-6
#: Attributes of the result that go with the collection.
PROVENANCE = ("variable", "model", "alpha", "warnings", "geoscan_version", "history")


def write_geojson(blocks: xr.Dataset, path: Path) -> None:
    """Write a feature for each block, with the result's variables as its properties."""
    blocks = as_result(blocks)
    if "lat_south" not in blocks:
        raise InputError(
            "GeoJSON needs latitudes and longitudes, and the scanned grid has none. Give the "
            "data such coordinates or a grid mapping, or write the blocks as .csv or .nc."
        )
    collection = {
        "type": "FeatureCollection",
        "geoscan": {key: _value(blocks.attrs[key]) for key in PROVENANCE if key in blocks.attrs},
        "features": [_feature(blocks.isel(block=row)) for row in range(blocks.sizes["block"])],
    }
    # Escaped, the text stays text even when a web page inlines the file in a script.
    text = json.dumps(collection, allow_nan=False).replace("<", "\\u003c")
    path.write_text(text + "\n", encoding="utf-8")


def _feature(block: xr.Dataset) -> dict[str, Any]:
    names = [name for name in (*block.coords, *block.data_vars) if name != "outline"]
    shape = _geometry(block)
    return {
        "type": "Feature",
        "id": int(block["block"]),
        "geometry": None if shape.is_empty else shapely.geometry.mapping(shape),
        "properties": {str(name): _value(block[name].values[()]) for name in names},
    }


def _value(value: object) -> object:
    """Return a JSON value: dates as ISO text, and null for numbers that JSON lacks."""
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int) else label_text(value)


def _geometry(block: xr.Dataset) -> Any:
    """Return the block's ground within longitudes -180..180, its outer rings anticlockwise."""
    if "outline" in block:
        # An outline that reaches a tripolar grid's fold runs back over itself.
        outline = shapely.from_wkt(label_text(block["outline"].values[()]))
        whole = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    else:
        west, east, south, north = (
            float(block[name]) for name in ("lon_west", "lon_east", "lat_south", "lat_north")
        )
        if math.isnan(west + east + south + north):
            return shapely.Polygon()
        east += 360 * (east < west)
        # A lone row or column without bounds has no width, and its hull is a line or a point.
        whole = shapely.multipoints([(x, y) for x in (west, east) for y in (south, north)])
        whole = whole.convex_hull
    if whole.is_empty:
        return whole
    parts: list[Any] = []
    for turn in range(-360, int(whole.bounds[2]) + 360, 360):
        moved = shapely.transform(whole, np.array([-turn, 0.0]).__add__)
        parts.extend(shapely.get_parts(moved.intersection(shapely.box(-180, -90, 180, 90))))
    kept = [part for part in parts if shapely.get_dimensions(part) == shapely.get_dimensions(whole)]
    return shapely.orient_polygons(shapely.union_all(kept, grid_size=PRECISION))
