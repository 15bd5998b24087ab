"""The variables of a result that say which places are in each block, and what they cover."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.ordering import unit_vectors
from geoscan.coords.places import Places
from geoscan.core.source import Floats, Positions
from geoscan.result.extents import column, footprint_columns

#: Outlines are rounded to this many decimals of a degree, which is about 10 cm.
DECIMALS = 6


def member_columns(places: Places, blocks: Sequence[Positions]) -> dict[str, xr.Variable]:
    """Describe blocks, each given by the positions of its places in the array."""
    blocks = [np.array(sorted(each, key=places.ids.__getitem__), np.intp) for each in blocks]

    def listed(texts: list[str]) -> list[str]:
        return [json.dumps([texts[at] for at in each], ensure_ascii=False) for each in blocks]

    variables = {
        "places": column(listed(places.ids), "ids of the places, as a JSON list", str),
        "names": column(listed(places.names), "names of the places, as a JSON list", str),
        "n_places": column([len(each) for each in blocks], "number of places", np.int64),
    }
    return variables | ground_columns(places, blocks)


def ground_columns(places: Places, blocks: Sequence[Positions]) -> dict[str, xr.Variable]:
    """Say where on the Earth such blocks lie, if that is known."""
    if places.lat_lon is None:
        return {}
    found = [_ground(places, places.lat_lon[each], each) for each in blocks]
    drawn = "boundaries" if places.has_boundaries else "centres, for want of boundaries"
    return {
        **footprint_columns(found, f"places' {drawn}"),
        "area_km2": column(
            [each["area_km2"] for each in found],
            "area of the places; unknown without their boundaries",
            np.float64,
            units="km2",
        ),
        "outline": column(
            [each["outline"] for each in found],
            f"the places' {drawn}, in longitude and latitude, as WKT",
            str,
        ),
    }


def _ground(places: Places, centres: Floats, members: Positions) -> dict[str, Any]:
    import shapely

    shapes = np.asarray(shapely.points(centres[:, ::-1]))
    areas = places.areas_km2(members)
    if places.has_boundaries:
        drawn = places.boundaries(members)
        known = (shapely.get_dimensions(drawn) == 2) & ~shapely.is_empty(drawn)
        shapes[known] = drawn[known]
    located = np.isfinite(shapely.bounds(shapes)).all(axis=1)
    outline = shapely.union_all(shapes[located])
    parts = shapely.bounds(shapely.get_parts(outline)) if located.any() else np.full((1, 4), np.nan)
    west, east = _shortest_arc(parts[:, 0], parts[:, 2])
    weights = areas if (areas > 0).all() else np.ones(len(members))
    x, y, z = weights @ unit_vectors(*centres.T)
    return {
        "lat_south": parts[:, 1].min(),
        "lat_north": parts[:, 3].max(),
        "lon_west": west,
        "lon_east": east,
        "lat_centre": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "lon_centre": np.degrees(np.arctan2(y, x)),
        "area_km2": areas.sum(),
        "outline": outline_text(outline),
    }


def outline_text(outline: Any) -> str:
    """Return a shape as WKT. Round the vertices, and mend what that makes cross."""
    import shapely

    if shapely.get_dimensions(outline) == 2:
        outline = shapely.orient_polygons(shapely.set_precision(outline, 10.0**-DECIMALS))
    return str(shapely.to_wkt(outline, rounding_precision=DECIMALS))


def _shortest_arc(wests: NDArray[Any], easts: NDArray[Any]) -> tuple[float, float]:
    """Return the ends of the least range of longitude that holds all these ranges."""
    order = np.argsort(wests)
    wests, reach = wests[order], np.maximum.accumulate(easts[order])
    before = int(np.argmax(wests - np.append(reach[-1] - 360, reach[:-1])))
    return float(wests[before]), float(reach[before - 1])
