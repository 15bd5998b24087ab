"""Coordinates as other libraries and models leave them, put in the form that the scan reads."""

from __future__ import annotations

import contextlib

import numpy as np
import xarray as xr

from geoscan.coords import roles
from geoscan.coords.roles import VERTEX, Coords
from geoscan.coords.time import encoded
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.values.units import without_pint

#: The coordinate that is given the dates of a dim labelled with undecoded numbers or text.
DATES = "date"


def with_usable_coordinates(data: xr.DataArray) -> xr.DataArray:
    """Return the array with plain coordinates. The labels of its dims keep their meaning."""
    coords = roles.coordinates(data)
    plain = {name: _unpacked(name, without_pint(variable)) for name, variable in coords.items()}
    plain |= _in_degrees(plain)
    plain |= _held_still(plain)
    plain |= _dates(plain, [str(dim) for dim in data.dims])
    changed = {name: v for name, v in plain.items() if v is not coords.get(name)}
    return data.drop_vars(changed, errors="ignore").assign_coords(changed) if changed else data


def _unpacked(name: str, variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind in "iu" and variable.attrs.keys() & {"scale_factor", "add_offset"}:
        return with_gaps(variable.to_base_variable(), repr(name)).compute()
    return variable


def _in_degrees(coords: Coords) -> dict[str, xr.Variable]:
    """Restate auxiliary latitudes and longitudes that are in radians, or count south or west."""
    found = {}
    for name, variable in coords.items():
        odd = roles.odd_angle(name, variable)
        if odd and variable.dims != (name,):
            what, factor = odd
            for key in (key for key in coords if key.partition(VERTEX)[0] == name):
                found[key] = coords[key].copy(data=coords[key].values * factor)
            found[name].attrs["units"] = "degrees_north" if what == "latitude" else "degrees_east"
    return found


def _held_still(coords: Coords) -> dict[str, xr.Variable]:
    """Drop time from latitudes and longitudes that repeat at every step, as WRF's do."""
    names = [name for what in ("latitude", "longitude") for name in roles.geographic(coords, what)]
    found = {}
    for name in (name for name in names if coords[name].ndim > 1):
        variable = coords[name]
        timed = [dim for dim in map(str, variable.dims) if roles.may_be_time(coords, dim)]
        for dim in timed or map(str, variable.dims[:-2]):
            last = variable.sizes[dim] - 1
            first = variable.isel({dim: 0}).compute() if last >= 0 else None
            if first is None or not all(
                first.equals(variable.isel({dim: k})) for k in {last // 2, last}
            ):
                return {}
            variable = found[name] = first
        for key in (key for key in coords if name in found and key.startswith(name + VERTEX)):
            dropped = set(coords[key].dims) - set(variable.dims)
            found[key] = coords[key].isel(dict.fromkeys(dropped, 0))
    return found


def _dates(coords: Coords, dims: list[str]) -> dict[str, xr.Variable]:
    """Date the one dim whose time is undecoded, by a coordinate beside its labels."""
    if DATES in coords or DATES in dims:
        return {}
    found = {}
    for name, variable in coords.items():
        if variable.ndim != 1 or VERTEX in name or not variable.size:
            continue
        dim = str(variable.dims[0])
        timely = name.lower() in roles.TIME_NAMES
        if encoded.is_encoded(variable) and (timely or name == dim):
            with contextlib.suppress(ValueError, OverflowError):  # then the numbers must do
                found[dim] = _decoded(coords, name)
        elif timely and variable.dtype.kind in "OSUT":
            labels = encoded.dates_in_text(variable.values)
            found[dim] = {} if labels is None else {DATES: xr.Variable(dim, labels)}
    if len(found) != 1 or any(roles.dating_coordinate(coords, dim) for dim in dims):
        return {}
    return next(iter(found.values()))


def _decoded(coords: Coords, name: str) -> dict[str, xr.Variable]:
    found = {}
    for key in (key for key in coords if key.partition(VERTEX)[0] == name):
        numbers = xr.Variable(coords[key].dims, np.asarray(coords[key].values), coords[name].attrs)
        if (decoded := encoded.as_dates(numbers)) is not None:
            found[DATES + key.removeprefix(name)] = xr.Variable(decoded.dims, decoded.values)
    return found
