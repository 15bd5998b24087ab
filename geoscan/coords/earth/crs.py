"""The way between an array's own coordinates and WGS 84."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoscan.coords import roles
from geoscan.coords.earth import mappings
from geoscan.coords.roles import Coords
from geoscan.coords.values.markers import numbers_in
from geoscan.coords.values.units import km_per_unit, linear_map, units_attr
from geoscan.core.source import Floats
from geoscan.errors import InputError

if TYPE_CHECKING:
    import pyproj

#: No scanning angle of a geostationary satellite that meets the Earth is larger, in radians: the
#: Earth's limb lies at 0.152.
WIDEST_VIEW = 0.2


@dataclass(frozen=True, eq=False)
class Projection:
    """A CRS, with the coordinates that are its y and x and the factors that give its units."""

    crs: pyproj.CRS
    names: tuple[str, str]
    scales: tuple[float, float]

    def to_earth(self, y: ArrayLike, x: ArrayLike) -> tuple[Floats, Floats]:
        """Return the latitude and longitude of points, with NaN for those off the Earth."""
        return self._moved(
            np.multiply(y, self.scales[0]), np.multiply(x, self.scales[1]), "FORWARD"
        )

    def from_earth(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        """Return the y and x of points, with NaN for those that the projection does not show."""
        y, x = self._moved(lat, lon, "INVERSE")
        return y / self.scales[0], x / self.scales[1]

    def _moved(self, y: ArrayLike, x: ArrayLike, direction: str) -> tuple[Floats, Floats]:
        y, x = (np.array(part, np.float64) for part in np.broadcast_arrays(y, x))
        across, up = self._transformer.transform(x, y, direction=direction)
        known = np.isfinite(across) & np.isfinite(up)
        if direction == "FORWARD":
            known &= np.abs(up) <= 90
        return np.where(known, up, np.nan), np.where(known, across, np.nan)

    @functools.cached_property
    def _transformer(self) -> pyproj.Transformer:
        import pyproj

        try:
            return pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError as error:
            raise InputError(
                "The grid mapping has no known relation to the Earth. Correct it, or add 2-D "
                "latitude and longitude coordinates."
            ) from error


def projection_of(data: xr.DataArray, *, rotated_only: bool = False) -> Projection | None:
    """Return the mapping of an array's rows and columns; None if it has no map or no mapping.

    ``rotated_only`` is for an array that seems to have latitude and longitude of its own.
    """
    coords, found = roles.coordinates(data), roles.find_horizontal(data)
    if not (found.y and found.x):
        return None
    y, x = (_plane_coordinate(coords, a, (found.y, found.x)) for a in "yx")
    if rotated_only and (not y or _is_true_latitude(coords[y])):
        return None
    if (mapping := mappings.find_mapping(data.variable, coords, (y, x))) is None:
        return None
    name, attrs = mapping
    if rotated_only and not mappings.is_rotated(attrs):
        return None
    with _reading(name):
        if not (y and x):
            raise ValueError(f"the dims {found.y!r} and {found.x!r} have no coordinates in it")
        metres = [_metres(coords[each], attrs) for each in (y, x)]
        crs = mappings.crs_of(attrs, (metres[0] or 1, metres[1] or 1))
        y_scale, x_scale = (
            _scale(n, coords[n], m, crs) for n, m in zip((y, x), metres, strict=True)
        )
    return Projection(crs, (y, x), (y_scale, x_scale))


def datum_of(data: xr.DataArray) -> Projection | None:
    """Return the datum of an array's latitude and longitude; None if it is WGS 84 or not given."""
    found = roles.find_horizontal(data)
    names = str(found.lat), str(found.lon)
    try:
        mapping = mappings.find_mapping(data.variable, roles.coordinates(data), names)
    except InputError:
        return None
    if mapping is None:
        return None
    name, attrs = mapping
    with _reading(name):
        if mappings.is_in_grads(attrs):
            raise ValueError(f"it counts in grads, and {names[0]!r} seems to be in degrees")
        if not mappings.is_plain_degrees(attrs) or mappings.is_plain_wgs84(attrs):
            return None
        return Projection(mappings.crs_of(attrs), names, (1, 1))


@contextlib.contextmanager
def _reading(mapping: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(
            f"The grid mapping {mapping!r} cannot be used: {error}. Correct that, or add 2-D "
            "latitude and longitude coordinates."
        ) from error


def _is_true_latitude(variable: xr.Variable) -> bool:
    """Regridding leaves a rotated pole's mapping behind, on coordinates that say what they are."""
    rotated = "rotated" in roles.text_attr(variable, "long_name")
    return roles.text_attr(variable, "standard_name") == "latitude" and not rotated


def _plane_coordinate(coords: Coords, axis: str, dims: tuple[str, str]) -> str | None:
    """Name the coordinate that holds y or x: by its standard name, or else the dim's own."""
    dim = dims[axis == "x"]
    fitting = {
        name: variable
        for name, variable in coords.items()
        if dim in variable.dims and set(variable.dims) <= set(dims) and variable.dtype.kind in "iuf"
    }
    declared = [
        name
        for name, variable in fitting.items()
        if roles.text_attr(variable, "standard_name") in roles.PLANE_NAMES[axis]
    ]
    # rioxarray gives a raster whose rows are not level the 2-D coordinates yc and xc.
    named = [name for name in (dim, f"{axis}c") if name in fitting and not _is_index(fitting[name])]
    return dim if dim in declared else next(iter(declared + named), None)


def _is_index(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "f" or variable.attrs or variable.ndim != 1:
        return False
    return bool(variable.values[0] in (0, 1) and (np.diff(variable.values) == 1).all())


def _metres(variable: xr.Variable, attrs: Mapping[Any, Any]) -> float | None:
    """Return the metres in a unit of a plane coordinate, if it or the mapping says."""
    units = units_attr(variable)
    if (km := km_per_unit(units)) is not None:
        return 1000 * km
    height = numbers_in(attrs.get(mappings.HEIGHT, ()))
    if not height.size or str(attrs.get("grid_mapping_name")).lower() != "geostationary":
        return None
    if units in ("", "1"):
        return float(height[0]) if np.abs(variable.values).max() < WIDEST_VIEW else None
    radians = _radians(units)
    return radians and float(height[0]) * radians


def _radians(units: str) -> float | None:
    if units.lower().startswith("deg"):
        return math.pi / 180
    found = linear_map(units, "radian")
    return found[0] if found else None


def _scale(name: str, variable: xr.Variable, metres: float | None, crs: pyproj.CRS) -> float:
    """Return the factor from a coordinate's units to those of the CRS."""
    units, own = units_attr(variable), crs.axis_info[0].unit_conversion_factor
    size = _radians(units) if crs.is_geographic else metres
    if size is None and units.lower() not in ("", "1", "unknown"):
        kind = "an angle" if crs.is_geographic else "a length"
        raise ValueError(f"it needs {kind}, and {name!r} is in {units!r}")
    if crs.is_geographic and units in ("", "1"):
        return 1.0
    return 1.0 if size is None or math.isclose(size, own) else size / own
