"""The cells of a grid's map."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.earth.crs import Projection, projection_of
from geoscan.coords.roles import find_horizontal
from geoscan.errors import InputError
from geoscan.tables.attributes import AXES
from geoscan.tables.records import Records, Study

#: Positions in cells are rounded to this many digits, so that 0.3 is on an edge of 0.1 cells.
#: That is far above float64's rounding, and far below the precision of any position.
DIGITS = 7
#: The axis runs across the dateline (or Greenwich, for 0..360) if that saves so many degrees.
#: A smaller saving on a nearly global map is not worth longitudes outside the table's range.
WORTH_CROSSING = 30


@dataclass(frozen=True, eq=False)
class Cells:
    """Equal cells, each holding its lower edge."""

    #: "lat", "lon", "y" or "x".
    kind: str
    low: float
    width: float
    size: int
    #: The coordinate of another grid that these cells reproduce.
    model: xr.DataArray | None = None

    @classmethod
    def covering(cls, kind: str, values: NDArray[np.float64], width: float) -> Cells:
        """Return the fewest cells, with edges at multiples of ``width``, that hold the values."""
        low, high = _arc(values) if kind == "lon" else (values.min(), values.max())
        first, last = (math.floor(round(float(end) / width, DIGITS)) for end in (low, high))
        if kind == "lat":  # the pole is in the cell below it
            top = math.ceil(round(90 / width, DIGITS)) - 1
            first, last = min(first, top), min(last, top)
        size = last - first + 1
        if kind == "lon":
            size = min(size, math.ceil(round(360 / width, DIGITS)))
        return cls(kind, first * width, width, size)

    @classmethod
    def like(cls, kind: str, model: xr.DataArray) -> Cells:
        """Return the cells centred on another grid's labels."""
        if model.dtype.kind not in "iuf":
            raise InputError(
                f"The labels of {model.name!r} in the grid given as --like are not numbers. Give "
                "it the centres of its cells."
            )
        labels = np.sort(model.to_numpy().astype(str).astype(np.float64))
        gaps = np.diff(labels)
        width = np.ptp(labels) / gaps.size if gaps.size else model.attrs.get("cell_size", 0)
        width = float(f"{width:.12g}")
        index = model.to_index()
        ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if not (width > 0 and ordered and np.allclose(gaps, width, rtol=1e-3, atol=0)):
            raise InputError(
                f"The labels of {model.name!r} in the grid given as --like are not evenly "
                "spaced and in order, so its cells are unknown. Use a regular grid."
            )
        return cls(kind, labels[0] - width / 2, width, len(labels), model)

    @property
    def name(self) -> str:
        """The name of the dim."""
        return self.kind if self.model is None else str(self.model.name)

    def offsets(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return how many whole cells lie between the lowest edge and each value."""
        cells = np.round((values - self.low) / self.width, DIGITS)
        if self.kind == "lon":
            cells = np.round(cells % round(360 / self.width, DIGITS), DIGITS)
        if self.kind == "lat":
            cells = np.where((values == 90) & (cells == self.size), cells - 1, cells)
        return np.asarray(np.floor(cells))

    def locate(self, values: NDArray[np.float64]) -> NDArray[np.intp]:
        """Return each value's cell, or -1 if it is missing or outside."""
        cells = self.offsets(values)
        if self.model is not None and self.model[0] > self.model[-1]:
            cells = self.size - 1 - cells
        return np.where((cells >= 0) & (cells < self.size), cells, -1).astype(np.intp)

    def coordinate(self, units: str | None) -> xr.Variable:
        """Return the centres, with their CF attributes."""
        attrs: dict[str, Any] = {**AXES[self.kind], "cell_size": self.width}
        if self.model is None:
            digits = DIGITS - math.floor(math.log10(self.width))
            labels = np.round(self.low + (np.arange(self.size) + 0.5) * self.width, digits)
        else:
            labels = self.model.to_numpy()
            units = units or self.model.attrs.get("units")
            if self.kind in ("y", "x"):  # which may be a rotated pole's degrees
                attrs |= {k: v for k, v in self.model.attrs.items() if k == "standard_name"}
        if units:
            attrs.setdefault("units", units)
        return xr.Variable(self.name, labels, attrs, {"_FillValue": None})


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rows and columns of cells."""

    y: Cells
    x: Cells
    units: str | None
    #: The grid mapping of the grid that the cells reproduce, by its name.
    mapping: dict[str, xr.Variable] = field(default_factory=dict)
    #: The way from the rows' latitudes and longitudes to the cells, if those are projected.
    projection: Projection | None = None

    @classmethod
    def covering(cls, study: Study, cell: float, units: str | None) -> Lattice:
        """Return the fewest cells that hold every row."""
        kinds = ("lat", "lon") if study.geographic else ("y", "x")
        ys = np.concatenate([rows.locations.y[rows.placed] for rows in study.records])
        xs = np.concatenate([rows.locations.x[rows.placed] for rows in study.records])
        return cls(Cells.covering(kinds[0], ys, cell), Cells.covering(kinds[1], xs, cell), units)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.y.size * self.x.size

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dim, in order."""
        return {self.y.name: self.y.size, self.x.name: self.x.size}

    def cells(self, rows: Records) -> NDArray[np.intp]:
        """Return each row's position in the flattened map, or -1."""
        north, east = rows.locations.y, rows.locations.x
        if self.projection is not None:
            north, east = self.projection.from_earth(north, east)
        y, x = self.y.locate(north), self.x.locate(east)
        return np.where((y < 0) | (x < 0), -1, y * self.x.size + x)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the centres of the rows and columns."""
        return {axis.name: axis.coordinate(self.units) for axis in (self.y, self.x)} | self.mapping


def lattice_like(other: xr.Dataset, units: str | None, *, geographic: bool) -> Lattice:
    """Return another grid's cells, for rows that are ``geographic`` or else in its y and x."""
    dims = [str(dim) for dim in other.indexes]
    blank = np.broadcast_to(0, [other.sizes[dim] for dim in dims])
    held = {name: coord for name, coord in other.coords.items() if set(coord.dims) <= set(dims)}
    grid = xr.DataArray(blank, held, dims)
    found = find_horizontal(grid)
    mapping = {
        str(name): coord.variable
        for name, coord in other.coords.items()
        if not coord.ndim and {"grid_mapping_name", "crs_wkt", "spatial_ref"} & coord.attrs.keys()
    }
    kinds, names, projection = ("y", "x"), (found.y, found.x), None
    if geographic and found.lat in dims and found.lon in dims:
        kinds, names = ("lat", "lon"), (found.lat, found.lon)
    elif (geographic and (projection := projection_of(grid)) is None) or not (
        set(names) <= set(dims) and (found.y != found.lat or found.y == "y")
    ):
        wanted = "latitudes and longitudes, or a grid mapping" if geographic else "y and x"
        raise InputError(
            f"The grid given as --like needs {wanted}; its dims are "
            f"{', '.join(map(str, other.dims))}. Use the same kind of coordinates."
        )
    y, x = (Cells.like(kind, other[name]) for kind, name in zip(kinds, names, strict=True))
    return Lattice(y, x, units, mapping, projection)


def _arc(lon: NDArray[np.float64]) -> tuple[float, float]:
    """Return the western and eastern end of a short arc that holds every longitude."""
    if np.ptp(lon) <= 180:
        return lon.min(), lon.max()
    origin = -180 if lon.min() < 0 else 0
    ring = np.unique(np.where(lon >= origin + 360, lon - 360, lon))
    gaps = np.diff(ring, append=ring[0] + 360)
    widest = int(np.argmax(gaps))
    if gaps[widest] < gaps[-1] + WORTH_CROSSING:
        return ring[0], ring[-1]
    west, east = ring[widest + 1], ring[widest] + 360
    return (west - 360, east - 360) if west >= 180 else (west, east)
