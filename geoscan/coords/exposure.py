"""The people in each cell of a map, or at each place, from a raster on any grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoscan.coords import raster as rasters
from geoscan.coords.align import align
from geoscan.coords.earth.geometry import vector_degrees
from geoscan.coords.earth.surface import Surface
from geoscan.coords.layout import Layout
from geoscan.coords.metadata import with_usable_coordinates
from geoscan.coords.ordering import unit_vectors
from geoscan.coords.roles import find_horizontal
from geoscan.coords.time import dates
from geoscan.coords.values.arrays import check_numeric
from geoscan.core.sites import EARTH_RADIUS_KM
from geoscan.core.source import Floats, Mask, Positions
from geoscan.errors import InputError

NAME = "exposure"
#: A curved map or a list of places gets its people through a grid of latitude and longitude with
#: this many rows to the distance between neighbours, so that few are put in the wrong one; but
#: with at most so many cells, which take a few seconds.
FINENESS, MOST_CELLS = 16, 2_000_000


@dataclass(frozen=True, eq=False)
class Exposure:
    """A raster of people beside the data. It may have a map for each of several years."""

    raster: Any
    data: xr.DataArray
    layout: Layout
    surface: Surface | None
    #: The raster's dim of time, if it has one.
    census: str | None
    _maps: dict[int, xr.Variable] = field(default_factory=dict)

    @classmethod
    def of(
        cls, raster: Any, data: xr.DataArray, layout: Layout, surface: Surface | None
    ) -> Exposure:
        """Refuse a raster that cannot be used. It reads one map of it."""
        census = None
        if isinstance(raster, xr.DataArray):
            check_numeric(raster.dtype, NAME)
            raster = with_usable_coordinates(raster)
            found = find_horizontal(raster)
            for dim in set(map(str, raster.dims)) - {found.y, found.x, *_map_dims(layout)}:
                dated = layout.time is not None and layout.time.is_dated
                if raster.sizes[dim] == 1:
                    raster = raster.isel({dim: 0}, drop=True)
                elif dated and census is None and _years(raster[dim]) is not None:
                    census = dim
                else:
                    raise InputError(
                        f"{NAME} has the dim {dim!r}, which is not along the data's map. Give one "
                        f"map of people, such as with .sum({dim!r}) or .isel({dim}=0)."
                    )
        exposure = cls(raster, data, layout, surface, census)
        if np.isnan(exposure.at(0).values).all():
            raise InputError(f"{NAME} has no value anywhere on the data's map. Check its extent.")
        return exposure

    def at(self, step: int) -> xr.Variable:
        """Return the people on the data's map, by the census nearest to a position in time."""
        number, raster, time = 0, self.raster, self.layout.time
        if self.census is not None and time is not None:
            years = _years(raster[self.census])
            assert years is not None
            when = 1970 + dates.month_numbers(time.labels[step : step + 1]) / 12
            number = int(np.abs(years - when).argmin())
            raster = raster.isel({self.census: number}, drop=True)
        if number not in self._maps:
            self._maps[number] = self._on_map(raster)
        return self._maps[number]

    @property
    def cautions(self) -> list[str]:
        """Say so if the raster leaves out part of the map, where nobody is then counted."""
        axes = rasters.map_axes(self.raster) if isinstance(self.raster, xr.DataArray) else None
        if axes is None or axes[0].kind != "lat" or self.surface is None:
            return []
        cells = np.arange(0, self.surface.size, self.surface.size // 100_000 + 1)
        lat, lon = vector_degrees(self.surface.points(cells)[:, 0])
        rows, columns = (axis.edges for axis in axes)
        beyond = (lat < rows.min()) | (lat > rows.max())
        beyond |= (lon - columns.min()) % 360 > np.ptp(columns)
        # Rasters of the whole world stop short of the poles, where nobody lives.
        if not (beyond := beyond & (lat > -56) & (lat < 72)).any():
            return []
        return [
            f"The raster of exposure leaves out {max(beyond.mean(), 0.01):.0%} of the map, where "
            "nobody is counted. Use one that covers the data, or crop the data to it."
        ]

    def _on_map(self, raster: Any) -> xr.Variable:
        dims = _map_dims(self.layout)
        grid = self.data.isel(dict.fromkeys(set(self.data.dims) - set(dims), 0))
        pixels = rasters.map_axes(raster) if isinstance(raster, xr.DataArray) else None
        cells = None if self.layout.places else rasters.map_axes(grid)
        if pixels and cells and pixels[0].kind == cells[0].kind:
            return rasters.added_up(raster, grid, partly=True, name=NAME).variable
        if pixels and self.surface and pixels[0].kind == "lat":
            return self._stored(_gathered(raster, self.surface))
        people: xr.Variable = align(raster, grid, NAME).set_dims(dict(grid.sizes)).load()
        if (wrong := (people.values < 0) | np.isinf(people.values)).any():
            raise rasters.negative_pixels(people.values[wrong][0], NAME)
        if (
            unit := rasters.area_unit(raster) if isinstance(raster, xr.DataArray) else None
        ) is None:
            return people
        areas = np.nan if self.surface is None else self.surface.areas(np.arange(self.surface.size))
        if np.isnan(areas).all():
            raise InputError(
                f"{NAME} is a density, and the data has no areas. Give numbers of people."
            )
        return people.copy(data=(people * self._stored(np.asarray(areas) / unit)).values)

    def _stored(self, values: Floats) -> xr.Variable:
        """Put a value for each cell of the surface in the array's order."""
        axes = [a for dim in _map_dims(self.layout) for a in self.layout.axes if a.name == dim]
        stored = np.full([axis.size for axis in axes], np.nan)
        stored[np.ix_(*(a.order for a in axes))] = values.reshape([a.length for a in axes])
        return xr.Variable([axis.name for axis in axes], stored)


def _map_dims(layout: Layout) -> list[str]:
    if layout.places is not None:
        return [layout.places.dim]
    sides = [axis.name for axis in (layout.y, layout.x) if axis is not None]
    return sides or [axis.name for axis in layout.axes if axis is not layout.time]


def _years(labels: xr.DataArray) -> Floats | None:
    """Return dates, or numbers called years, as years; None for any other labels."""
    if dates.is_dated(labels.values):
        return np.asarray(1970 + dates.month_numbers(labels.values) / 12)
    numbered = labels.dtype.kind in "iuf" and (labels > 1000).all()
    return labels.values + 0.5 if numbered and labels.name in ("year", "time") else None


def _gathered(raster: xr.DataArray, surface: Surface) -> Floats:
    """Give the people to the district that they live in, or to the nearest cell or station."""
    centres = surface.points(np.arange(surface.size))[:, 0]
    known = np.flatnonzero(np.isfinite(centres).all(axis=1))
    distinct = np.unique(centres[known].round(9), axis=0)
    spacing = float(np.median(scipy.spatial.KDTree(distinct).query(distinct, [2])[0]))
    if not math.isfinite(spacing):
        raise InputError(f"The data lies at one point, so give {NAME} as its number of people.")
    places, shapes = surface.layout.places, None
    if places is not None and places.has_boundaries:
        import shapely

        shapes = places.boundaries(surface.layout.scanned[-1].order)
        lon, lat = shapely.get_coordinates(shapes).T
        distinct = np.concatenate([distinct, unit_vectors(lat, lon)])
    grid = _fine_grid(distinct, spacing)
    fine = rasters.added_up(raster, grid, partly=True, name=NAME)
    rows, columns = np.nonzero(~np.isnan(fine.values))
    lat, lon = grid["lat"].values[rows], (grid["lon"].values[columns] + 180) % 360 - 180
    if shapes is not None:
        which, owners = shapely.STRtree(shapely.points(lon, lat)).query(shapes, "intersects")[::-1]
        which, first = np.unique(which, return_index=True)
        owners = owners[first]
    else:
        points = unit_vectors(lat, lon)
        distances, nearest = scipy.spatial.KDTree(centres[known]).query(points)
        inside = distances <= spacing if places else _within(surface, known[nearest], points)
        which, owners = np.flatnonzero(inside), known[nearest[inside]]
    people = np.bincount(owners, fine.values[rows, columns][which], surface.size)
    return np.where(np.bincount(owners, minlength=surface.size) > 0, people, np.nan)


def _within(surface: Surface, cells: Positions, points: Floats) -> Mask:
    """Tell which points lie on the mesh, given the cell that is nearest to each."""
    centres = surface.points(np.arange(surface.size))[:, 0].reshape(*surface.shape, 3)
    inside, at = np.ones(len(cells), dtype=np.bool_), np.unravel_index(cells, surface.shape)
    for k, axis in enumerate((surface.layout.y, surface.layout.x)):
        for end, inward in ((0, 1), (surface.shape[k] - 1, -1)):
            if axis is not None and not axis.closed and axis.length > 1:
                rim = [each[at[k] == end] for each in at]
                centre = centres[tuple(rim)]
                rim[k] = rim[k] + inward
                # The cell ends as far beyond its centre as its neighbour begins before it.
                out = centre - centres[tuple(rim)]
                along = ((points[at[k] == end] - centre) * out).sum(axis=1) / (out**2).sum(axis=1)
                inside[at[k] == end] &= along <= 0.5
    reach = np.sqrt(surface.areas(np.arange(surface.size)))[cells] / EARTH_RADIUS_KM
    # Nor do points lie on it that are far from any cell with a position.
    return np.asarray(inside & (np.linalg.norm(points - centres[at], axis=1) <= 4 * reach))


def _fine_grid(points: Floats, spacing: float) -> xr.DataArray:
    """Return a grid that reaches past some unit vectors by their spacing, in radians."""
    (lat, lon), margin = vector_degrees(points), math.degrees(spacing)
    south, north = max(lat.min() - margin, -90), min(lat.max() + margin, 90)
    ring = np.unique(lon % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    margin /= max(math.cos(math.radians(max(-south, north))), 1e-3)
    west = ring[(gaps.argmax() + 1) % len(ring)] - margin
    width = min(360 - gaps.max() + 2 * margin, 360)
    step = max(math.degrees(spacing) / FINENESS, math.sqrt(width * (north - south) / MOST_CELLS))
    coords = {}
    for name, low, span in (("lat", south, north - south), ("lon", west, width)):
        count = max(math.ceil(span / step), 2)
        coords[name] = low + (np.arange(count) + 0.5) * span / count
    return xr.DataArray(np.broadcast_to(0.0, [len(each) for each in coords.values()]), coords)
