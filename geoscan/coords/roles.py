"""Which coordinates are time, latitude and longitude, from CF metadata and common names."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.time import dates
from geoscan.errors import InputError

Coords = Mapping[str, xr.Variable]

#: Joins a coordinate's name to a vertex number, in the coordinates that carry cell bounds.
VERTEX = " vertex "
KM_PER_UNIT = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1e-3) | dict.fromkeys(
    ("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1.0
)
TIME_NAMES = ("time", "valid_time", "time_centered", "time_counter", "times", "xtime", "date")
NAMES = {
    "latitude": ("lat", "latitude", "lats", "nav_lat", "xlat", "lat_rho", "tlat", "geolat"),
    "longitude": (
        "lon",
        "longitude",
        "lons",
        "long",
        "nav_lon",
        "xlong",
        "lon_rho",
        "tlong",
        "geolon",
    ),
    "y": ("y", "rlat", "grid_latitude", "northing", "south_north", "j", "row", "nj", "ny", "nlat"),
    "x": ("x", "rlon", "grid_longitude", "easting", "west_east", "i", "col", "ni", "nx", "nlon"),
}
UNITS = {
    name: {
        f"degree{plural}{end}" for plural in ("", "s") for end in (f"_{way}", f"_{way[0]}", way[0])
    }
    for name, way in (("latitude", "north"), ("longitude", "east"))
}
PLANE_NAMES = {
    "y": ("grid_latitude", "projection_y_coordinate", "projection_y_angular_coordinate"),
    "x": ("grid_longitude", "projection_x_coordinate", "projection_x_angular_coordinate"),
}


@dataclass(frozen=True)
class Horizontal:
    """The coordinates of true latitude and longitude, and the dims of the map."""

    lat: str | None
    lon: str | None
    y: str | None
    x: str | None


def coordinates(data: xr.DataArray) -> dict[str, xr.Variable]:
    """Return an array's coordinates by name."""
    return {str(name): variable for name, variable in data.coords.variables.items()}


def text_attr(variable: xr.Variable, key: str) -> str:
    """Return an attribute in lower case; empty if it is absent."""
    return str(variable.attrs.get(key, "")).strip().lower()


def reference_attr(variable: xr.Variable, key: str) -> list[str]:
    """Return the variables that an attribute names, which decoding may have moved to encoding."""
    return (
        str(variable.attrs.get(key) or variable.encoding.get(key) or "").replace(":", " ").split()
    )


def geographic(coords: Coords, what: str) -> list[str]:
    """List what could be ``"latitude"`` or ``"longitude"``: by metadata, failing that by name."""
    usable = {
        name: variable
        for name, variable in coords.items()
        if variable.dtype.kind in "iuf"
        and VERTEX not in name
        and not text_attr(variable, "standard_name").startswith(("grid_", "projection_"))
        and text_attr(variable, "units") not in (*KM_PER_UNIT, "rad", "radian", "radians")
        and name.lower() not in ("rlat", "rlon")
    }
    declared = [
        name
        for name, variable in usable.items()
        if text_attr(variable, "standard_name") == what
        or text_attr(variable, "units") in UNITS[what]
    ]
    return declared or [name for name in usable if name.lower() in NAMES[what]]


def find_horizontal(data: xr.DataArray) -> Horizontal:
    """Find the map in an array."""
    coords = coordinates(data)
    lat, lon = (_the_one(data, coords, what) for what in ("latitude", "longitude"))
    dims = [str(dim) for dim in data.dims]
    lat_dims, lon_dims = (
        [] if name is None else sorted(map(str, coords[name].dims)) for name in (lat, lon)
    )
    if len(lat_dims) == 2 and lat_dims == lon_dims:
        y, x = _plane_dim(lat_dims, coords, "y"), _plane_dim(lat_dims, coords, "x")
        y = y or next(dim for dim in lat_dims if dim != x)
        return Horizontal(lat, lon, y, next(dim for dim in lat_dims if dim != y))
    if len(lat_dims) > 1 or len(lon_dims) > 1 or (lat_dims and lat_dims == lon_dims):
        lat, lon, lat_dims, lon_dims = None, None, [], []  # stations, or a grid that moves
    free = [dim for dim in dims if dim not in (*lat_dims, *lon_dims)]
    y = lat_dims[0] if lat_dims else _plane_dim(free, coords, "y")
    x = lon_dims[0] if lon_dims else _plane_dim([dim for dim in free if dim != y], coords, "x")
    return Horizontal(lat if lat_dims or not y else None, lon if lon_dims or not x else None, y, x)


def _the_one(data: xr.DataArray, coords: Coords, what: str) -> str | None:
    found = geographic(coords, what)
    listed = reference_attr(data.variable, "coordinates")
    found = [name for name in found if coords[name].ndim] or found
    found = [name for name in found if name in data.dims] or found
    found = [name for name in found if name in listed] or found
    if len(found) > 1:
        raise InputError(
            f"Several coordinates could be {what}: {', '.join(map(repr, found))}. Drop the others "
            "with .drop_vars(), or name the right one in the variable's 'coordinates' attribute."
        )
    return found[0] if found else None


def _plane_dim(dims: Sequence[str], coords: Coords, axis: str) -> str | None:
    declared = [
        dim
        for dim in dims
        if dim in coords
        and (
            text_attr(coords[dim], "axis") == axis
            or text_attr(coords[dim], "standard_name") in PLANE_NAMES[axis]
        )
    ]
    names = (*NAMES[axis], *NAMES["latitude" if axis == "y" else "longitude"])
    found = declared or [dim for dim in dims if dim.lower() == axis]
    found = found or [dim for dim in dims if dim.lower() in names]
    if len(found) > 1:
        raise InputError(
            f"Several dims could be the map's {axis}: {', '.join(map(repr, found))}. Set the "
            f"attribute axis={axis.upper()!r} on the right one alone."
        )
    return found[0] if found else None


def _declares_time(variable: xr.Variable) -> bool:
    return text_attr(variable, "axis") == "t" or text_attr(variable, "standard_name") == "time"


def _holds_dates(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "MO" and dates.is_dated(variable.values)


def dating_coordinate(coords: Coords, dim: str | None) -> str | None:
    """Name the coordinate with the dates of a dim; for None, the one date of the whole array."""
    if dim is not None and dim in coords and _holds_dates(coords[dim]):
        return dim
    is_time = dim is not None and (
        dim.lower() in TIME_NAMES or (dim in coords and _declares_time(coords[dim]))
    )
    found = [
        name
        for name, variable in coords.items()
        if variable.dims == (() if dim is None else (dim,))
        and VERTEX not in name
        and (is_time or _declares_time(variable) or name.lower() in TIME_NAMES)
        and _holds_dates(variable)
    ]
    found = _narrowed(found, coords)
    if len(found) > 1 and dim is not None:
        raise InputError(
            f"Several coordinates could be the time of {dim!r}: {', '.join(map(repr, found))}. "
            "Rename the right one to 'time', or drop the others with .drop_vars()."
        )
    return found[0] if len(found) == 1 else None


def find_time(coords: Coords, dating: Mapping[str, str | None]) -> str | None:
    """Pick the time among dims, given with their dating coordinates: by dates, metadata or name."""
    found = (
        [dim for dim, name in dating.items() if name == dim]
        or [dim for dim, name in dating.items() if name]
        or [dim for dim in dating if dim in coords and _declares_time(coords[dim])]
        or [dim for dim in dating if dim.lower() in TIME_NAMES]
    )
    found = _narrowed(found, coords)
    if len(found) > 1:
        raise InputError(
            f"Several dims could be time: {', '.join(map(repr, found))}. Rename the right one to "
            "'time', or leave the others out of dims."
        )
    return found[0] if found else None


def _narrowed(names: list[str], coords: Coords) -> list[str]:
    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: name in coords and _declares_time(coords[name]),
        lambda name: name.lower() in TIME_NAMES,
        lambda name: name.lower() == "time",
    )
    for test in tests:
        names = [name for name in names if test(name)] or names
    return names


def mesh_degrees(variable: xr.Variable, dims: tuple[str, str]) -> NDArray[np.float64]:
    """Load a 2-D latitude or longitude over ``dims``, with NaN where it holds a fill value."""
    degrees = variable.transpose(*dims).values.astype(np.float64)
    return np.where(np.abs(degrees) <= 720, degrees, np.nan)
