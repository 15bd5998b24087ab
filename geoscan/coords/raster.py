"""Add the pixels of a population raster up in the cells of another grid."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from geoscan.coords.earth.bounds import vertices
from geoscan.coords.earth.crs import projection_of
from geoscan.coords.earth.geometry import cell_edges
from geoscan.coords.roles import coordinates, find_horizontal, text_attr
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.values.units import km_per_unit, units_attr
from geoscan.core.sites import EARTH_RADIUS_KM
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: Edges within this share of a pixel are one edge. Single precision moves a longitude by up to
#: a hundredth of the 3 arc seconds that the finest population rasters have.
SAME_EDGE = 0.02
#: Pixels read at a time: 32 MB, so that a global raster need not fit in memory.
BAND = 1 << 22
#: The km2 in each unit of area, by its spellings as the divisor of a density.
_PER = r"(?:(?:/|per)[ _]*(?:sq[a-z]*\.?[ _]*(?:{0})|(?:{0})\W*[2²])|\b(?:{0})\W*(?:-2|⁻²))$"
AREAS = {
    _PER.format("km|kilomet[er]+s?"): 1.0,
    _PER.format("m|met[er]+s?"): 1e-6,
    _PER.format("mi|miles?"): 1.609344**2,
    r"(?:(?:/|per)[ _]*(?:ha|hectare)|\bha\W*-1)$": 0.01,
}


class MapSide(NamedTuple):
    """The rows or the columns of a map, in ascending order."""

    dim: str
    #: "lat", "lon" or "plane".
    kind: str
    #: Where each lies in the array.
    order: Positions
    #: The two edges of each.
    edges: Floats
    #: The km in a unit of a plane's coordinate, if it states its units.
    km: float | None

    def measure(self, positions: Floats) -> Floats:
        """Return positions on a scale along which equal lengths hold equal areas."""
        if self.kind == "lat":
            return np.asarray(EARTH_RADIUS_KM * np.sin(np.radians(positions.clip(-90, 90))))
        return positions * (np.radians(EARTH_RADIUS_KM) if self.kind == "lon" else self.km or 1)


def map_axes(array: xr.DataArray) -> tuple[MapSide, MapSide] | None:
    """Return the rows and columns of an array; None unless their labels show their edges."""
    found, coords, axes = find_horizontal(array), coordinates(array), []
    for dim, degrees, kind in ((found.y, found.lat, "lat"), (found.x, found.lon, "lon")):
        angular = degrees is not None and coords[degrees].dims == (dim,)
        name = str(degrees if angular else dim)
        if dim is None or name not in coords or coords[name].dtype.kind not in "iuf":
            return None
        if (axis := _axis(coords, name, kind if angular else "plane")) is None:
            return None
        axes.append(axis)
    return axes[0], axes[1]


def _axis(coords: dict[str, xr.Variable], name: str, kind: str) -> MapSide | None:
    labels, dim = coords[name].values.astype(np.float64), str(coords[name].dims[0])
    centres, km = labels, km_per_unit(units_attr(coords[name]))
    if kind == "plane" and km is None and np.array_equal(labels, np.arange(len(labels))):
        return None  # mere positions
    if kind == "lon":  # one run eastward from the widest gap, without a repeated meridian
        ring = np.unique(labels % 360)
        west = ring[(np.argmax(np.diff(ring, append=ring[0] + 360)) + 1) % len(ring)]
        centres = labels % 360 + 360 * (labels % 360 < west)
    centres, order = np.unique(centres, return_index=True)
    if (bounds := vertices(coords, name, (dim,))) is not None:
        bounds = bounds[order] - labels[order, None]
        bounds = centres[:, None] + ((bounds + 180) % 360 - 180 if kind == "lon" else bounds)
    edges, steps = cell_edges(centres, bounds), np.diff(centres)
    width = steps.min() if steps.size else float(coords[name].attrs.get("cell_size", 0))
    if not (width > 0 or bounds is not None) or (kind != "lon" and len(order) < len(labels)):
        return None
    # Labels that skip whole cells, and a lone label, do not reach halfway to their neighbours.
    skips = steps / (width or 1)
    regular = np.allclose(skips, skips.round(), rtol=0, atol=SAME_EDGE)
    if bounds is None and regular and skips.round().max(initial=0) != 1:
        edges = centres[:, None] + np.array([-width, width]) / 2
    return MapSide(dim, kind, order, edges, km)


def area_unit(array: xr.DataArray) -> float | None:
    """Return the km2 that a density is given per; None if its units are not a density's."""
    units = text_attr(array.variable, "units")
    return next((area for spelling, area in AREAS.items() if re.search(spelling, units)), None)


def added_up(
    raster: xr.DataArray, grid: xr.DataArray, *, partly: bool = False, name: str = "population"
) -> xr.DataArray:
    """Return the people of a raster in each cell of a grid, with the raster's other dims.

    A pixel that straddles cells is shared by area. A missing pixel holds nobody, and a cell of
    nothing else is missing. So it is beyond the raster, if that may cover the grid only ``partly``.
    A population must be fine enough to be set against cases; a raster of another ``name`` need not.
    """
    pixels, cells = map_axes(raster), map_axes(grid)
    if pixels is None or cells is None or not _same_system(raster, pixels, grid, cells):
        raise InputError(
            f"{name} is not on the data's grid, and can be added up in its cells only if both "
            "have rows and columns of latitude and longitude, or of one projection. Reproject it "
            "by a method that conserves people, such as gdalwarp -r sum."
        )
    unit = area_unit(raster)
    named = f"{raster.name} {text_attr(raster.variable, 'long_name')}".lower()
    if unit is None and "density" in named:
        raise InputError(
            f"{name} is called a density, but its units do not say per what area. Set its "
            "'units' attribute, such as 'km-2', or rename it if it holds numbers of people."
        )
    rows, columns = (
        _overlaps(
            own,
            other,
            (grid.sizes[other.dim], raster.sizes[own.dim]),
            density=unit is not None,
            partly=partly,
            coarse=name != "population",
        )
        for own, other in zip(pixels, cells, strict=True)
    )
    variable = with_gaps(raster.variable, name).transpose(..., pixels[0].dim, pixels[1].dim)
    dims = (*variable.dims[:-2], cells[0].dim, cells[1].dim)
    others = {n: c for n, c in raster.coords.items() if c.dims and set(c.dims) <= set(dims[:-2])}
    return xr.DataArray(_summed(variable, rows, columns, name) / (unit or 1), others, dims)


def negative_pixels(value: float, name: str = "population") -> InputError:
    """Return the refusal of a value that is no number of people."""
    return InputError(
        f"{name} has pixels of {value:g}. If that marks no data, mask them, or name the "
        "value in the raster's '_FillValue' attribute."
    )


def _same_system(
    raster: xr.DataArray,
    pixels: tuple[MapSide, MapSide],
    grid: xr.DataArray,
    cells: tuple[MapSide, MapSide],
) -> bool:
    if [axis.kind for axis in pixels] != [axis.kind for axis in cells]:
        return False
    if cells[0].kind != "plane":
        return True
    theirs, ours = projection_of(raster), projection_of(grid)
    if theirs is None or ours is None:  # then latitudes, if both have them, are all that tells
        return not (find_horizontal(raster).lat and find_horizontal(grid).lat)
    return bool(theirs.crs == ours.crs)


def _overlaps(
    pixels: MapSide,
    cells: MapSide,
    shape: tuple[int, int],
    *,
    density: bool,
    partly: bool,
    coarse: bool,
) -> Any:
    """Return a sparse (cell, pixel) matrix of each pixel's share, or for a density its length."""
    own, order = pixels.edges, pixels.order
    edges = cells.edges * (cells.km / pixels.km if cells.km and pixels.km else 1)
    if pixels.kind == "lon":
        own = np.concatenate([own + turn for turn in (-720, -360, 0, 360, 720)])
        order = np.tile(order, 5)
    if pixels.kind == "lat":
        own, edges = own.clip(-90, 90), edges.clip(-90, 90)
    pixel, cell = np.median(np.diff(own)), np.median(np.diff(edges))
    marks = np.unique(own)
    nearest = marks[np.rint(np.interp(edges, marks, np.arange(len(marks)))).astype(np.intp)]
    aligned = np.abs(nearest - edges) <= SAME_EDGE * (min(pixel, cell) if coarse else pixel)
    edges = np.where(aligned, nearest, edges)
    refusal = f"population is not on the data's grid: along {cells.dim!r}"
    inside = (edges > marks[0]) & (edges < marks[-1])
    shifted = pixel > (1 - SAME_EDGE) * cell and (inside & ~aligned).any()
    if not coarse and (pixel > (1 + SAME_EDGE) * cell or shifted):
        raise InputError(
            f"{refusal} its pixels of {pixel:.4g} are no finer than the cells of {cell:.4g} and do "
            "not line up with them, so it does not say who lives in each. Use a finer raster, or "
            "count the cases in the raster's own cells (--like)."
        )
    first = np.searchsorted(own[:, 1], edges[:, 0], side="right")
    count = np.maximum(np.searchsorted(own[:, 0], edges[:, 1]) - first, 0)
    to = np.repeat(np.arange(len(edges)), count)
    at = first[to] + np.arange(len(to)) - (count.cumsum() - count)[to]
    parts = own[at].clip(edges[to, :1], edges[to, 1:])
    short = np.diff(edges)[:, 0] - np.bincount(to, np.diff(parts)[:, 0], len(edges))
    if (lacking := short > SAME_EDGE * pixel).any() and not partly:
        raise InputError(
            f"{refusal} it does not cover {lacking.sum():,} of the {len(edges):,} cells, first at "
            f"position {cells.order[lacking].min()}. Use a raster that covers them all, or crop "
            "the data to the cells that it covers."
        )
    lengths = np.diff(pixels.measure(parts))[:, 0]
    weights = lengths if density else lengths / np.diff(pixels.measure(own[at]))[:, 0]
    return scipy.sparse.csc_array((weights, (cells.order[to], order[at])), shape)


def _summed(variable: xr.Variable, rows: Any, columns: Any, name: str) -> Floats:
    """Read the pixels that count, a band of rows at a time, and weight them."""
    used_rows, used = (np.flatnonzero(np.diff(matrix.indptr)) for matrix in (rows, columns))
    sums = np.zeros((2, *variable.shape[:-2], rows.shape[0], columns.shape[0]))
    across = slice(used.min(initial=columns.shape[1]), used.max(initial=0) + 1)
    height = max(BAND // variable.shape[-1], 1)
    for index in np.ndindex(variable.shape[:-2]):
        for start in used_rows[::height] if used.size else ():
            down = used_rows[used_rows >= start][:height]
            band = variable[(*index, slice(start, down[-1] + 1), across)].values
            band = band[np.ix_(down - start, used - across.start)].astype(np.float64)
            if (wrong := (band < 0) | np.isinf(band)).any():
                raise negative_pixels(band[wrong][0], name)
            for total, values in zip(sums, (np.nan_to_num(band), ~np.isnan(band)), strict=True):
                total[index] += rows[:, down] @ values @ columns[:, used].T
    return np.where(sums[1] > 0, sums[0], np.nan)
