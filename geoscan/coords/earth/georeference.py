"""Read the geometry of an array's cells from its coordinates, bounds and grid mapping."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.earth.bounds import vertices
from geoscan.coords.earth.geometry import Geometry, Graticule, Mesh, cell_edges
from geoscan.coords.layout import Layout
from geoscan.coords.ordering import SAME_DEGREES, signed_degrees
from geoscan.coords.roles import (
    KM_PER_UNIT,
    Coords,
    coordinates,
    mesh_degrees,
    reference_attr,
    text_attr,
)
from geoscan.errors import InputError
from geoscan.fields.source import Floats


def geometry_of(data: xr.DataArray, layout: Layout) -> Geometry | None:
    """Return where the array's cells lie on the Earth, or None if it does not say."""
    coords, found = coordinates(data), layout.horizontal
    y, x = layout.y, layout.x
    if found.lat and found.lon and y and x and coords[found.lat].ndim == 2:
        return _curvilinear(coords, found.lat, found.lon, y, x)
    if y and x and (mapping := _grid_mapping(data, coords)):
        kind = text_attr(coords[mapping], "grid_mapping_name")
        if kind == "rotated_latitude_longitude" or not (found.lat and found.lon):
            return _projected(coords, mapping, y, x)
    if found.lat and found.lon:
        _check_latitude(found.lat, coords[found.lat].values)
        lat = np.clip(edges_along(coords, found.lat, y), -90, 90)
        return Graticule(lat, edges_along(coords, found.lon, x, circular=True))
    return None


def edges_along(coords: Coords, name: str, axis: Axis | None, *, circular: bool = False) -> Floats:
    """Return both edges of each of the engine's cells, by a coordinate of one dim or none."""
    order = np.arange(1) if axis is None else axis.order
    centres = np.atleast_1d(coords[name].values).astype(np.float64)[order]
    if circular:
        centres = centres[0] + np.concatenate([[0], np.cumsum(np.diff(centres) % 360)])
    bounds = vertices(coords, name, () if axis is None else (axis.name,))
    if bounds is not None:
        bounds = np.atleast_2d(bounds).astype(np.float64)[order]
        if circular and len(order) > 1:
            bounds = centres[:, None] + signed_degrees(bounds - centres[:, None])
        if not circular and not ((bounds.min(1) <= centres) & (centres <= bounds.max(1))).all():
            bounds = None  # left behind when the coordinate was changed
        elif (
            circular
            and len(order) > 1
            and ((bounds - centres[:, None]).prod(1) > SAME_DEGREES).any()
        ):
            bounds = None
    return cell_edges(centres, bounds, closed=circular and axis is not None and axis.closed)


def _check_latitude(name: str, degrees: Floats) -> None:
    if (np.abs(degrees) > 90 + SAME_DEGREES).any():
        raise InputError(
            f"{name!r} reaches {np.nanmax(np.abs(degrees)):g}, so it is no latitude in degrees. "
            "Correct it, or give it its true units."
        )


def _curvilinear(coords: Coords, lat_name: str, lon_name: str, y: Axis, x: Axis) -> Mesh:
    dims, cells = (y.name, x.name), np.ix_(y.order, x.order)
    lat, lon = (mesh_degrees(coords[name], dims)[cells] for name in (lat_name, lon_name))
    lat_bounds, lon_bounds = (vertices(coords, name, dims) for name in (lat_name, lon_name))
    given = None
    if lat_bounds is not None and lon_bounds is not None and lat_bounds.shape[-1] > 2:
        given = (lat_bounds[cells], lon_bounds[cells])
    return Mesh(lat, lon, given, (y.closed, x.closed))


def _grid_mapping(data: xr.DataArray, coords: Coords) -> str | None:
    found = [
        name
        for name, variable in coords.items()
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & variable.attrs.keys()
    ]
    named = [name for name in reference_attr(data.variable, "grid_mapping") if name in found]
    if not named and len(found) > 1:
        raise InputError(
            f"Several coordinates could be the grid mapping: {', '.join(map(repr, found))}. Name "
            "the right one in the variable's 'grid_mapping' attribute."
        )
    return next(iter(named or found), None)


def _projected(coords: Coords, mapping: str, y: Axis, x: Axis) -> Geometry | None:
    if y.name not in coords or x.name not in coords or y.values is None or x.values is None:
        return None
    to_earth, angular = _transform(
        mapping, coords[mapping].attrs, text_attr(coords[x.name], "units")
    )
    rows, columns = edges_along(coords, y.name, y), edges_along(coords, x.name, x, circular=angular)
    if to_earth is None:
        return Graticule(np.clip(rows, -90, 90), columns)
    lat, lon = to_earth(y.values[y.order, None], x.values[None, x.order])
    corners = to_earth(rows[:, None, [0, 0, 1, 1]], columns[None, :, [0, 1, 1, 0]])
    return Mesh(lat, lon, corners, (False, x.closed))


def _transform(
    mapping: str, attrs: dict[Any, Any], units: str
) -> tuple[Callable[[Floats, Floats], tuple[Floats, Floats]] | None, bool]:
    """Return the map from (y, x) to (latitude, longitude), and whether x is an angle.

    The map is None where y and x are latitude and longitude already.
    """
    import pyproj

    attrs = dict(attrs)
    metres = 1000 * KM_PER_UNIT[units] if units in KM_PER_UNIT else None
    if units.startswith("rad"):
        metres = attrs.get("perspective_point_height")
    for key in {"false_easting", "false_northing"} & attrs.keys():
        attrs[key] = attrs[key] * (metres or 1)  # CF gives these in the units of x and y
    try:
        crs = pyproj.CRS.from_cf(attrs)
        if crs.is_geographic and not crs.is_derived:
            return None, True
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(
            f"The grid mapping {mapping!r} cannot be used ({error}). Correct its attributes, or "
            "add 2-D latitude and longitude coordinates."
        ) from error
    scale = metres / crs.axis_info[0].unit_conversion_factor if metres and crs.is_projected else 1

    def to_earth(y: Floats, x: Floats) -> tuple[Floats, Floats]:
        y, x = (np.array(part) for part in np.broadcast_arrays(y * scale, x * scale))
        lon, lat = transformer.transform(x, y)
        on_earth = np.isfinite(lat) & np.isfinite(lon)
        return np.where(on_earth, lat, np.nan), np.where(on_earth, lon, np.nan)

    return to_earth, bool(crs.is_geographic)
