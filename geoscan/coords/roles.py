"""Which coordinates are time, latitude and longitude, from CF metadata and common names."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.earth.mappings import find_mapping, is_plain_degrees
from geoscan.coords.ordering import SAME_DEGREES
from geoscan.coords.time import dates
from geoscan.coords.values.units import km_per_unit, units_attr
from geoscan.errors import InputError

Coords = Mapping[str, xr.Variable]

#: Joins a coordinate's name to a vertex number, in the coordinates that carry cell bounds.
VERTEX = " vertex "
TIME_NAMES = ("time", "valid_time", "time_centered", "time_counter", "times", "xtime", "date")
#: What models put round "lat" and "lon": NEMO, WRF, ROMS, POP and MOM.
AFFIXES = ("{}", "{}s", "nav_{}", "x{}", "x{}_m", "{}_rho", "{}_u", "{}_v", "t{}", "geo{}", "{}2d")
NAMES = {
    "latitude": ("latitude", *(affix.format("lat") for affix in AFFIXES)),
    "longitude": ("longitude", *(a.format(stem) for a in AFFIXES for stem in ("lon", "long"))),
    "y": ("y", "rlat", "grid_latitude", "northing", "south_north", "j", "row", "nj", "ny", "nlat"),
    "x": ("x", "rlon", "grid_longitude", "easting", "west_east", "i", "col", "ni", "nx", "nlon"),
}
RADIANS = ("rad", "radian", "radians")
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
    declared = [
        name
        for name, variable in coords.items()
        if text_attr(variable, "standard_name") == what
        or text_attr(variable, "units") in _spellings("north" if what == "latitude" else "east")
    ]
    named = [name for name in coords if name.lower() in NAMES[what]]
    found = ([n for n in names if _holds_degrees(n, coords[n])] for names in (declared, named))
    return next(filter(None, found), [])


def _spellings(way: str) -> set[str]:
    ends = (f"_{way}", f" {way}", f"_{way[0]}", way[0])
    return {f"degree{plural}{end}" for plural in ("", "s") for end in ends} - {"degrees"}


def _holds_degrees(name: str, variable: xr.Variable) -> bool:
    return (
        variable.dtype.kind in "iuf"
        and VERTEX not in name
        and name.lower() not in ("rlat", "rlon")
        and not text_attr(variable, "standard_name").startswith(("grid_", "projection_"))
        and odd_angle(name, variable) is None
        and km_per_unit(units_attr(variable)) is None
    )


def odd_angle(name: str, variable: xr.Variable) -> tuple[str, float] | None:
    """Recognise a latitude or longitude in radians or counted backwards; give its factor too."""
    units = text_attr(variable, "units")
    for what, backwards in (("latitude", "south"), ("longitude", "west")):
        if units in _spellings(backwards):
            return what, -1.0
        role = text_attr(variable, "standard_name") or (what if name.lower() in NAMES[what] else "")
        if role == what and units in RADIANS:
            return what, 180 / math.pi
    return None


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
    if lat and lat_dims and lon_dims and passes_poles(coords[lat]):
        return Horizontal(None, None, lat_dims[0], lon_dims[0])
    free = [dim for dim in dims if dim not in (*lat_dims, *lon_dims)]
    y = lat_dims[0] if lat_dims else _plane_dim(free, coords, "y")
    x = lon_dims[0] if lon_dims else _plane_dim([dim for dim in free if dim != y], coords, "x")
    if y and x and not lat_dims and not lon_dims and _mapped_to_degrees(data, coords, y, x):
        return Horizontal(y, x, y, x)
    return Horizontal(lat if lat_dims or not y else None, lon if lon_dims or not x else None, y, x)


def passes_poles(variable: xr.Variable) -> bool:
    """Whether some values are too large for a latitude."""
    return bool((np.abs(variable.values) > 90 + SAME_DEGREES).any())


def _mapped_to_degrees(data: xr.DataArray, coords: Coords, y: str, x: str) -> bool:
    """Whether the grid mapping makes y and x latitude and longitude, as a raster's may."""
    if not all(dim in coords and _holds_degrees(dim, coords[dim]) for dim in (y, x)):
        return False
    with contextlib.suppress(InputError):  # reported when the cells are located
        if mapping := find_mapping(data.variable, coords, (y, x)):
            return is_plain_degrees(mapping[1]) and not passes_poles(coords[y])
    return False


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
    declared = declared or [
        str(variable.dims[0])
        for variable in coords.values()
        if variable.ndim == 1
        and variable.dims[0] in dims
        and text_attr(variable, "standard_name") in PLANE_NAMES[axis]
        and not _lists_points(coords, str(variable.dims[0]))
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


def _lists_points(coords: Coords, dim: str) -> bool:
    """Whether both plane coordinates lie along one dim, as those of stations do."""
    along = {text_attr(v, "standard_name") for v in coords.values() if v.dims == (dim,)}
    return all(along.intersection(names) for names in PLANE_NAMES.values())


def _declares_time(variable: xr.Variable) -> bool:
    return (
        text_attr(variable, "axis") == "t"
        or text_attr(variable, "standard_name") == "time"
        or " since " in text_attr(variable, "units")
    )


def may_be_time(coords: Coords, dim: str) -> bool:
    """Whether a dim's name, metadata or labels speak of time."""
    return dim.lower() in TIME_NAMES or (
        dim in coords and (_declares_time(coords[dim]) or _holds_dates(coords[dim]))
    )


def _holds_dates(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "MO" and dates.is_dated(variable.values)


def dating_coordinate(coords: Coords, dim: str | None) -> str | None:
    """Name the coordinate with the dates of a dim; for None, the one date of the whole array."""
    if dim is not None and dim in coords and _holds_dates(coords[dim]):
        return dim
    is_time = dim is not None and may_be_time(coords, dim)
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
