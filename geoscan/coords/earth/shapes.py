"""Boundaries and points in any coordinate system: their centres, areas and outlines in WGS 84.

Import this only when it is needed: shapely and pyproj are slow to load.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray

from geoscan.coords.ordering import signed_degrees
from geoscan.core.source import Floats
from geoscan.errors import InputError

Geometries = NDArray[np.object_]

#: Areas on this map are true on the ellipsoid, and its longitudes may run on past 180.
EQUAL_AREA = "+proj=cea +ellps=WGS84 +over"
#: Boundaries keep so many decimals of a degree: about a centimetre, finer than any survey.
DECIMALS = 7


def read_crs(crs: Any) -> pyproj.CRS:
    """Read a coordinate reference system, such as "EPSG:25832"."""
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"The CRS {crs!r} is unknown. Write it like EPSG:25832.") from error


def to_degrees(crs: Any, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the WGS 84 latitudes and longitudes of points."""
    try:
        transformer = pyproj.Transformer.from_crs(read_crs(crs), "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"The CRS {read_crs(crs).name!r} is not tied to the Earth. Name the right one with "
            "--crs."
        ) from error
    lon, lat = transformer.transform(x, y)
    if (~np.isnan(y + x) & ~((np.abs(lat) <= 90 + 1e-6) & (np.abs(lon) <= 360))).any():
        raise InputError(
            f"Some coordinates lie outside the CRS {read_crs(crs).name!r}. Name the right one "
            "with --crs."
        )
    return np.clip(lat, -90, 90), lon


def describe(shapes: Geometries, crs: Any, title: str, notes: list[str]) -> dict[str, NDArray[Any]]:
    """Return what the shapes say of their places: on the Earth if possible, else on a plane."""
    system = None if crs is None else read_crs(crs)
    # GeoJSON that names no system is taken for degrees, even if it holds metres.
    if system is None or system.is_engineering or (system.is_geographic > _in_degrees(shapes)):
        notes.append(
            f"The coordinate system of {title} is unknown, so its places are scanned "
            "on a plane, without areas or outlines. Name it with crs= (--crs), such as EPSG:4326."
        )
        return _on_plane(shapes)
    return _on_earth(shapes, system)


def dissolve(geometry: Geometries, place: NDArray[np.intp], size: int) -> Geometries:
    """Return one valid shape for each place from those of its rows; None if it has none."""
    shapes = np.full(size, None, dtype=object)
    drawn = np.flatnonzero((place >= 0) & ~shapely.is_missing(geometry))
    drawn = drawn[~shapely.is_empty(geometry[drawn])]
    parts = pd.DataFrame({"place": place[drawn], "wkb": shapely.to_wkb(geometry[drawn])})
    drawn = drawn[kept := ~parts.duplicated().to_numpy()]
    valid = _valid(shapely.force_2d(geometry[drawn]))
    shapes[place[drawn]] = valid
    for rows in parts.loc[kept].groupby("place").indices.values():
        if len(rows) > 1:
            shapes[place[drawn[rows[0]]]] = shapely.union_all(valid[rows])
    return shapes


def _on_plane(shapes: Geometries) -> dict[str, NDArray[Any]]:
    """Return the centres of shapes whose place on the Earth is unknown."""
    centres = shapely.bounds(shapely.centroid(shapes))
    return {"y": centres[:, 1], "x": centres[:, 0]}


def _in_degrees(shapes: Geometries) -> bool:
    """Whether the coordinates could be longitudes and latitudes."""
    west, south, east, north = shapely.total_bounds(shapes)
    return not (west < -360 or east > 360.001 or south < -90.001 or north > 90.001)


def _on_earth(shapes: Geometries, crs: Any) -> dict[str, NDArray[Any]]:
    """Return the shapes' centres and, if any encloses ground, their boundaries and areas."""
    shapes = shapely.transform(shapes, lambda x, y: to_degrees(crs, y, x)[::-1], interleaved=False)
    west, _, east, _ = shapely.bounds(shapes).T
    for at in np.flatnonzero(east - west > 180):
        whole = shapely.transform(shapes[at], lambda x, y: (x % 360, y), interleaved=False)
        if 0 < np.ptp(shapely.get_coordinates(whole)[:, 0]) < 180:  # a band has no other side
            shapes[at] = whole
    shapes = _valid(shapes)
    projection = pyproj.Proj(EQUAL_AREA)
    flat = shapely.transform(shapes, projection, interleaved=False)
    centres = _on_plane(flat)
    lon, lat = projection(centres["x"], centres["y"], inverse=True)
    lon, lat = (np.where(np.isfinite(lat), part, np.nan) for part in (lon, lat))
    found = {"lat": lat.round(9), "lon": signed_degrees(lon).round(9)}
    area = shapely.area(flat) / 1e6
    if (area > 0).any():
        for at in np.flatnonzero(np.abs(shapely.bounds(shapes)[:, ::2]).max(axis=1) > 180):
            shapes[at] = cut_at_dateline(shapes[at])
        found |= {"boundary": shapely.to_wkt(shapes, DECIMALS), "area_km2": area}
    return found


def cut_at_dateline(shape: Any) -> Any:
    """Bring the parts of a shape that run on past 180 degrees round to the other side."""
    parts = [
        shapely.transform(
            shapely.clip_by_rect(shape, turn - 180, -91, turn + 180, 91),
            lambda points, turn=turn: points - [turn, 0],
        )
        for turn in (-360, 0, 360)
    ]
    return shapely.union_all(_valid(np.array(parts, dtype=object)))


def _valid(shapes: Geometries) -> Geometries:
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes
