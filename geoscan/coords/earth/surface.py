"""The cells of a map, or its places, one by one: their areas, their centres and their outline."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.earth.geometry import Geometry, Graticule
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.ordering import unit_vectors
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Positions, spans
from geoscan.errors import InputError

#: Cells of a mesh worked on at a time. Each takes about 1 kB on the way to its area.
BAND = 50_000


@dataclass(frozen=True, eq=False)
class Surface:
    """A map on the Earth. Its cells are numbered row by row, and places in the engine's order."""

    layout: Layout
    #: None for places.
    geometry: Geometry | None

    @classmethod
    def of(cls, data: xr.DataArray, layout: Layout) -> Surface | None:
        """Return None if the array has no place on the Earth that can be used."""
        try:
            return cls.on(layout, geometry_of(data, layout) if layout.places is None else None)
        except InputError:  # a result warns of this
            return None

    @classmethod
    def on(cls, layout: Layout, geometry: Geometry | None) -> Surface | None:
        """The same, where a grid's geometry is at hand."""
        if layout.places is not None:
            return None if layout.places.lat_lon is None else cls(layout, None)
        return None if geometry is None else cls(layout, geometry)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns, or of places."""
        if self.geometry is None:
            return self.layout.shape[-1:]
        return tuple(1 if axis is None else axis.length for axis in (self.layout.y, self.layout.x))

    @property
    def size(self) -> int:
        """The number of cells or places."""
        return math.prod(self.shape)

    def numbers(self, selection: Selection) -> Positions:
        """Number the cells of one scan, with length 1 along the axes that are not the map's."""
        layout = self.layout
        sides = layout.scanned[-1:] if self.geometry is None else (layout.y, layout.x)
        numbers = np.zeros((1,) * len(layout.shape), dtype=np.intp)
        for axis, length in zip(sides, self.shape, strict=True):
            numbers = numbers * length
            if axis in layout.scanned:
                along = [-1 if each is axis else 1 for each in layout.scanned]
                numbers = numbers + np.arange(length).reshape(along)
            elif axis is not None:
                numbers += axis.cell_of(selection[axis.name])
        return numbers

    def visits(self, runs: Runs, selection: Selection) -> Floats:
        """Count, for each cell of the map, the cells of a footprint that lie over it."""
        numbers = self.numbers(selection)
        counts = runs.visits()[None] if len(numbers) == 1 else runs.mask(0, len(numbers))
        cells = np.broadcast_to(numbers, counts.shape)
        return np.asarray(np.bincount(cells.ravel(), counts.ravel(), self.size), np.float64)

    def areas(self, cells: Positions) -> Floats:
        """Return the km2 of some cells; NaN where that is not known, as for a station."""
        if self.geometry is not None:
            return self._picked(self.geometry.areas_km2, cells)
        assert self.layout.places is not None
        return self.layout.places.areas_km2(self.layout.scanned[-1].order[cells])

    def points(self, cells: Positions, side: int = 1) -> Floats:
        """Return unit vectors of ``side`` by ``side`` points spread over each cell.

        They are (cell, point, 3). A place has its centre alone.
        """
        geometry, places = self.geometry, self.layout.places
        if geometry is None:
            assert places is not None
            assert places.lat_lon is not None
            return unit_vectors(*places.lat_lon[self.layout.scanned[-1].order[cells]].T)[:, None]
        up, across = ((each.ravel() + 0.5) / side for each in np.indices((side, side)))
        if isinstance(geometry, Graticule):
            rows, columns = np.unravel_index(cells, self.shape)
            lat, lon = geometry.lat_edges[rows], geometry.lon_edges[columns]
            return unit_vectors(lat[:, :1] + np.diff(lat) * up, lon[:, :1] + np.diff(lon) * across)
        down, back = 1 - up, 1 - across
        shares = np.stack([down * back, down * across, up * across, up * back], axis=1)
        points = shares @ self._picked(geometry.corner_vectors, cells)
        return np.asarray(points / np.linalg.norm(points, axis=-1, keepdims=True))

    def outline(self, cells: Positions) -> Any:
        """Return the shape of some cells of a grid, cut at the antimeridian."""
        import shapely

        from geoscan.coords.earth.shapes import cut_at_dateline

        assert self.geometry is not None
        inside = np.isin(np.arange(self.size), cells).reshape(self.shape)
        width, strips = self.shape[1], []
        for start, stop in Runs.of_mask(inside, 0, self.shape).runs:
            row, columns = np.array([start // width]), np.arange(start, stop) % width
            if len(ring := self.geometry.footprint(row, columns).ring) > 3:
                strips.append(shapely.Polygon(ring.round(9)))
        valid = shapely.make_valid(strips, method="structure", keep_collapsed=False)
        return cut_at_dateline(shapely.union_all(valid))

    def _picked(
        self, function: Callable[[Positions, Positions], Floats], cells: Positions
    ) -> NDArray[Any]:
        """Ask for whole rows and columns, a band at a time, and keep the cells that are wanted."""
        (rows, row), (columns, column) = (
            np.unique(each, return_inverse=True) for each in np.unravel_index(cells, self.shape)
        )
        bands = spans((max(len(rows), 1), len(columns)), BAND)
        return np.concatenate([function(rows[a:b], columns) for a, b in bands])[row, column]
