"""Read the geometry of an array's cells from its coordinates, bounds and grid mapping."""

from __future__ import annotations

import numpy as np
import xarray as xr

from geoscan.coords import roles
from geoscan.coords.axes import Axis
from geoscan.coords.earth.bounds import vertices
from geoscan.coords.earth.crs import Projection, datum_of, projection_of
from geoscan.coords.earth.geometry import Geometry, Graticule, Mesh, cell_edges
from geoscan.coords.earth.mappings import has_own_meridian
from geoscan.coords.layout import Layout
from geoscan.coords.ordering import SAME_DEGREES, signed_degrees
from geoscan.coords.roles import Coords
from geoscan.core.source import Floats
from geoscan.errors import InputError


def geometry_of(data: xr.DataArray, layout: Layout) -> Geometry | None:
    """Return where the array's cells lie in WGS 84, or None if it does not claim to say.

    Raises InputError, with the reason, if it does and the place still cannot be known.
    """
    coords, found = roles.coordinates(data), layout.horizontal
    y, x = layout.y, layout.x
    if not (found.lat and found.lon):
        if not (y and x):
            return None
        if projection := projection_of(data):
            return _projected(coords, projection, y, x)
        if reason := _why_unplaced(data, coords, y):
            raise InputError(reason)
        return None
    if y and x and coords[found.lat].ndim == 2:
        # Under another prime meridian, y and x are sure and the longitudes may count from either.
        meridian = any(has_own_meridian(variable.attrs) for variable in coords.values())
        planar = meridian and {y.name, x.name} <= coords.keys() and datum_of(data) is None
        if planar and (projection := projection_of(data)):
            return _projected(coords, projection, y, x)
        return _curvilinear(coords, found.lat, found.lon, y, x, datum_of(data))
    if y and x and (projection := projection_of(data, rotated_only=True)):
        return _projected(coords, projection, y, x)
    if roles.passes_poles(coords[found.lat]):
        raise InputError(_no_latitude(found.lat, coords[found.lat].values))
    lat = np.clip(edges_along(coords, found.lat, y), -90, 90)
    own = Graticule(lat, edges_along(coords, found.lon, x, circular=True))
    return _in_wgs84(own, datum_of(data), y, x)


def edges_along(coords: Coords, name: str, axis: Axis | None, *, circular: bool = False) -> Floats:
    """Return both edges of each of the engine's cells, by a coordinate of one dim or none."""
    order = np.arange(1) if axis is None else axis.order
    centres = np.atleast_1d(coords[name].values).astype(np.float64)[order]
    if circular:
        centres = centres[0] + np.concatenate([[0], np.cumsum(np.diff(centres) % 360)])
    bounds = vertices(coords, name, () if axis is None else (axis.name,))
    if bounds is not None:
        bounds = np.atleast_2d(bounds).astype(np.float64)[order]
        # Bounds that do not hold their centres were left behind when the coordinate was changed.
        if circular and len(order) > 1:
            bounds = centres[:, None] + signed_degrees(bounds - centres[:, None])
            if ((bounds - centres[:, None]).prod(1) > SAME_DEGREES).any():
                bounds = None
        elif not circular and not ((bounds.min(1) <= centres) & (centres <= bounds.max(1))).all():
            bounds = None
    return cell_edges(centres, bounds, closed=circular and axis is not None and axis.closed)


def _why_unplaced(data: xr.DataArray, coords: Coords, y: Axis) -> str | None:
    """Word why an array that speaks of its place has none that can be used."""
    for name in roles.geographic(coords, "latitude"):
        if coords[name].ndim > 2:
            return f"{name!r} changes from step to step. Scan steps during which the grid is still."
        if coords[name].ndim and roles.passes_poles(coords[name]):
            return _no_latitude(name, coords[name].values)
    for name, variable in coords.items():
        if roles.odd_angle(name, variable):
            units = variable.attrs["units"]
            return f"{name!r} is in {units}. Convert it to degrees_north or degrees_east."
    listed = roles.reference_attr(data.variable, "grid_mapping")[:1]
    listed += [name for name in roles.reference_attr(data.variable, "coordinates") if "/" in name]
    if absent := [name for name in listed if name not in coords]:
        return (
            f"The variable's grid mapping or coordinates name {absent[0]!r}, which it does not "
            "carry. Scan the Dataset or the file that holds both, or remove that attribute."
        )
    if y.name.lower() == "rlat" or y.attrs.get("standard_name") == "grid_latitude":
        return f"{y.name!r} is a rotated latitude, and no grid mapping gives the pole. Add one."
    if "coordinate_interpolation" in data.attrs:
        return "The coordinates are stored as tie points. Give every cell its own."
    return None


def _no_latitude(name: str, degrees: Floats) -> str:
    return (
        f"{name!r} reaches {np.nanmax(np.abs(degrees)):g}, so it is no latitude in degrees. "
        "Correct it, or give it its true units."
    )


def _curvilinear(
    coords: Coords, lat_name: str, lon_name: str, y: Axis, x: Axis, datum: Projection | None
) -> Mesh:
    dims, cells = (y.name, x.name), np.ix_(y.order, x.order)
    lat, lon = (roles.mesh_degrees(coords[name], dims)[cells] for name in (lat_name, lon_name))
    beyond = np.abs(lat) > 90 + SAME_DEGREES
    if len(np.unique(lat[beyond])) > 1 or np.isnan(lat).all():
        raise InputError(_no_latitude(lat_name, np.nan_to_num(coords[lat_name].values)))
    for blank in (0, -1):  # what ocean models write where they have left out the land
        unset = (lat == blank) & (lon == blank)
        beyond |= unset & (unset.sum() > 2)
    lat, lon = (np.where(beyond, np.nan, part) for part in (lat, lon))
    lat_bounds, lon_bounds = (vertices(coords, name, dims) for name in (lat_name, lon_name))
    given = None
    if lat_bounds is not None and lon_bounds is not None and lat_bounds.shape[-1] > 2:
        unknown = np.isnan(lat)[..., None] | (np.abs(lat_bounds[cells]) > 90 + SAME_DEGREES)
        given = (np.where(unknown, np.nan, lat_bounds[cells]), lon_bounds[cells])
    if datum is not None:
        lat, lon = datum.to_earth(lat, lon)
        given = given and datum.to_earth(*given)
    return Mesh(lat, lon, given, (y.closed, x.closed))


def _in_wgs84(own: Graticule, datum: Projection | None, y: Axis | None, x: Axis | None) -> Geometry:
    """Move cells from their own datum. They stay a graticule if all move alike."""
    if datum is None:
        return own
    centres = own.lat_edges.mean(axis=1)[:, None], own.lon_edges.mean(axis=1)[None]
    lat, lon = datum.to_earth(*centres)
    north, east = lat - centres[0], signed_degrees(lon - centres[1])
    if y and x and not max(np.ptp(north), np.ptp(east)) < SAME_DEGREES:
        return Mesh(lat, lon, datum.to_earth(*own.corners()), (False, x.closed))
    lat_shift, lon_shift = (float(part.mean()) for part in (north, east))
    if max(abs(lat_shift), abs(lon_shift)) < SAME_DEGREES / 4:
        return own
    return Graticule(np.clip(own.lat_edges + lat_shift, -90, 90), own.lon_edges + lon_shift)


def _projected(coords: Coords, projection: Projection, y: Axis, x: Axis) -> Mesh:
    dims, cells = (y.name, x.name), np.ix_(y.order, x.order)
    sizes = {y.name: y.size, x.name: x.size}
    planes = [coords[name].to_base_variable().set_dims(sizes) for name in projection.names]
    lat, lon = projection.to_earth(*(plane.transpose(*dims).values[cells] for plane in planes))
    if np.isnan(lat).all():
        raise InputError(
            "No cell lies on the Earth under the grid mapping. Check it, and the units of "
            f"{projection.names[0]!r} and {projection.names[1]!r}."
        )
    corners = None
    if all(coords[name].ndim == 1 for name in projection.names):
        turning = projection.crs.is_geographic and projection.scales[1] == 1
        rows = edges_along(coords, projection.names[0], y)
        columns = edges_along(coords, projection.names[1], x, circular=turning)
        corners = projection.to_earth(*Graticule(rows, columns).corners())
    return Mesh(lat, lon, corners, (False, x.closed))
