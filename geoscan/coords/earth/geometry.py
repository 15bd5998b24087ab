"""Where cells and blocks lie on the Earth, taken as a sphere.

Rows and columns are numbered as the engine numbers them: see ``Layout.cells``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoscan.coords.ordering import SAME_DEGREES, signed_degrees, unit_vectors
from geoscan.core.sites import EARTH_RADIUS_KM
from geoscan.core.source import Floats, Positions


@dataclass(frozen=True, eq=False)
class Extent:
    """The ground that a block covers, to the outer edges of its cells.

    Longitudes lie in -180..180, so ``lon_west > lon_east`` across the antimeridian. ``ring``
    holds the outline as rows of (longitude, latitude): closed, anticlockwise, and with longitudes
    that run on past 180 rather than jump.
    """

    lat_south: float
    lat_north: float
    lon_west: float
    lon_east: float
    lat_centre: float
    lon_centre: float
    area_km2: float
    ring: Floats


@dataclass(frozen=True, eq=False)
class Graticule:
    """Cells bounded by parallels and meridians: each row's and column's two edges, ascending."""

    lat_edges: Floats
    lon_edges: Floats

    def corners(self) -> tuple[Floats, Floats]:
        """Return the latitude and longitude of every cell's corners, as (row, column, 4)."""
        lat, lon = np.broadcast_arrays(
            self.lat_edges[:, None, [0, 0, 1, 1]], self.lon_edges[None, :, [0, 1, 1, 0]]
        )
        return lat, lon

    def widths_km(self) -> tuple[Floats, Floats]:
        """Return the height of each row, and the width of each column where it is widest."""
        widest = np.cos(np.radians(self.lat_edges.mean(axis=1))).max()
        rows, columns = (np.radians(np.ptp(e, axis=1)) for e in (self.lat_edges, self.lon_edges))
        return EARTH_RADIUS_KM * rows, EARTH_RADIUS_KM * widest * columns

    def areas_km2(self, rows: Positions, columns: Positions) -> Floats:
        """Return the area of each cell of some rows and columns; NaN if it has no width."""
        heights = np.ptp(np.sin(np.radians(self.lat_edges[rows])), axis=1)
        areas = np.outer(heights, np.radians(np.ptp(self.lon_edges[columns], axis=1)))
        return np.where(areas > 0, areas * EARTH_RADIUS_KM**2, np.nan)

    def footprint(self, rows: Positions, columns: Positions) -> Extent:
        """Locate a run of rows and a run of columns, which may wrap."""
        lat, lon = self.lat_edges[rows], self.lon_edges[columns]
        south, north = float(lat.min()), float(lat.max())
        if columns[-1] < columns[0] and np.ptp(self.lon_edges) >= 360 - SAME_DEGREES:
            west, east = _west_and_east(float(lon[0, 0]), float(lon[-1, 1] - lon[0, 0]) + 360)
        else:
            west, east = _west_and_east(float(lon.min()), float(np.ptp(lon)))
        far = east + (360 if east < west else 0)
        steradians = np.ptp(np.sin(np.radians(lat)), axis=1).sum() * np.radians(
            np.ptp(lon, axis=1).sum()
        )
        ring = np.array([[west, south], [far, south], [far, north], [west, north], [west, south]])
        area = float(steradians) * EARTH_RADIUS_KM**2 or np.nan
        centre = signed_degrees((west + far) / 2)
        return Extent(south, north, west, east, (south + north) / 2, centre, area, ring)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells of any shape: their centres as (row, column), and their vertices if they are known.

    ``closed`` says of the rows and of the columns whether the last adjoins the first.
    """

    lat: Floats
    lon: Floats
    vertices: tuple[Floats, Floats] | None
    closed: tuple[bool, bool]

    def corners(self) -> tuple[Floats, Floats]:
        """Return the latitude and longitude of every cell's corners, as (row, column, 4)."""
        return vector_degrees(self.corner_vectors(*(np.arange(n) for n in self.lat.shape)))

    def widths_km(self) -> tuple[Floats, Floats]:
        """Return the height of each row and the width of each column, where they are greatest."""
        nodes = self._nodes
        across, along = nodes[:, 1:] + nodes[:, :-1], nodes[1:] + nodes[:-1]
        rows = np.fmax.reduce(np.linalg.norm(np.diff(across, axis=0), axis=-1), axis=1)
        columns = np.fmax.reduce(np.linalg.norm(np.diff(along, axis=1), axis=-1), axis=0)
        return EARTH_RADIUS_KM * rows / 2, EARTH_RADIUS_KM * columns / 2

    def areas_km2(self, rows: Positions, columns: Positions) -> Floats:
        """Return the area of each cell of some rows and columns; NaN if it has no position."""
        cells = self._polygons(rows, columns)
        areas = _steradians(cells.reshape(-1, *cells.shape[2:])) * EARTH_RADIUS_KM**2
        return areas.reshape(cells.shape[:2])

    def footprint(self, rows: Positions, columns: Positions) -> Extent:
        """Locate a run of rows and a run of columns. Cells with no position are left out."""
        south, north, area, moment = np.inf, -np.inf, 0.0, np.zeros(3)
        for band in np.array_split(rows, min(len(rows), 1 + len(rows) * len(columns) // 50_000)):
            cells = self._polygons(band, columns)
            cells = cells[np.isfinite(cells).all(axis=(-2, -1))]
            areas, lat = _steradians(cells), vector_degrees(cells)[0]
            south, north = lat.min(initial=south), lat.max(initial=north)
            area += float(areas.sum())
            moment += (areas + 1e-30) @ cells.mean(axis=1)
        sides = self._sides(rows, columns)
        whole = _ring(np.concatenate(sides), moment)
        if not len(whole) or not np.isfinite(south):
            return Extent(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, whole)
        south, north = min(south, whole[:, 1].min()), max(north, whole[:, 1].max())
        west, east = _west_and_east(whole[:, 0].min(), np.ptp(whole[:, 0]))
        lat, lon = vector_degrees(moment)
        centre = float(lat), float(lon)
        area_km2 = area * EARTH_RADIUS_KM**2 or np.nan
        return Extent(float(south), float(north), west, east, *centre, area_km2, whole)

    @cached_property
    def _nodes(self) -> Floats:
        """Corners estimated halfway between centres, as (row + 1, column + 1, 3)."""
        nodes = unit_vectors(self.lat, self.lon)
        for axis, closed in enumerate(self.closed):
            width = [(1, 1) if k == axis else (0, 0) for k in range(3)]
            if closed:
                padded = np.pad(nodes, width, mode="wrap")
            else:
                padded = np.pad(nodes, width, mode="reflect", reflect_type="odd")
            nodes = np.delete(padded, 0, axis) / 2 + np.delete(padded, -1, axis) / 2
        return np.asarray(nodes / np.linalg.norm(nodes, axis=-1, keepdims=True))

    def _polygons(self, rows: Positions, columns: Positions) -> Floats:
        """Return each cell's vertices in order round it, as (row, column, vertex, 3)."""
        if self.vertices is None:
            return self._estimated(rows, columns)
        lat, lon = (part[np.ix_(rows, columns)].astype(np.float64) for part in self.vertices)
        return unit_vectors(lat, lon)

    def _estimated(self, rows: Positions, columns: Positions) -> Floats:
        offsets = ((0, 0), (0, 1), (1, 1), (1, 0))
        return np.stack([self._nodes[np.ix_(rows + i, columns + j)] for i, j in offsets], axis=2)

    def corner_vectors(self, rows: Positions, columns: Positions) -> Floats:
        """Return the corners, (row, column, 4, 3), from that before both the row and the column."""
        estimated = self._estimated(rows, columns)
        if self.vertices is None:
            return estimated
        given = self._polygons(rows, columns)
        nearest = np.argmax(estimated @ given.swapaxes(-1, -2), axis=-1)
        return np.take_along_axis(given, nearest[..., None], axis=2)

    def _sides(self, rows: Positions, columns: Positions) -> list[Floats]:
        """Return the corners along each side of a block, going round it."""
        return [
            self.corner_vectors(rows[:1], columns)[0, :, 0],
            self.corner_vectors(rows, columns[-1:])[:, 0, 1],
            self.corner_vectors(rows[-1:], columns)[0, ::-1, 2],
            self.corner_vectors(rows, columns[:1])[::-1, 0, 3],
        ]


Geometry = Graticule | Mesh


def cell_edges(centres: Floats, bounds: Floats | None = None, *, closed: bool = False) -> Floats:
    """Return the two edges of each of some ascending cells: its bounds, or halfway points.

    ``closed`` marks longitudes that go round the Earth. A lone cell without bounds has no width.
    """
    if bounds is not None and bounds.shape[1] == 2 and np.isfinite(bounds).all():
        return np.sort(bounds, axis=1)
    if closed:
        padded = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
    else:
        padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.stack([edges[:-1], edges[1:]], axis=1)


def _west_and_east(west: float, span: float) -> tuple[float, float]:
    if span >= 360 - SAME_DEGREES:
        return -180.0, 180.0
    start = float(signed_degrees(west))
    return start, float(-signed_degrees(-start - span)) if span else start


def vector_degrees(points: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes that vectors (..., 3) point at."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def _steradians(cells: Floats) -> Floats:
    """Return the areas of spherical polygons, each as a fan of triangles from its first vertex."""
    a, b, c = cells[:, :1], cells[:, 1:-1], cells[:, 2:]
    volume = (a * np.cross(b - a, c - a)).sum(axis=-1)
    excess = 2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=-1))
    return np.asarray(np.abs(excess.sum(axis=-1)))


def _ring(points: Floats, inside: Floats) -> Floats:
    """Close a path into an outline. One that circles a pole is closed along that pole."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return np.empty((0, 2))
    lat, lon = vector_degrees(np.concatenate([points, points[:1]]))
    ring = np.stack([np.unwrap(lon, period=360), lat], axis=1)
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        pole = np.copysign(90.0, inside[2])
        # Cut at the point nearest the pole, so that the cut crosses no other part of the path.
        cut = int(np.argmax(lat * pole))
        ring = np.concatenate([ring[cut:], ring[1 : cut + 1] + (ring[-1] - ring[0])])
        ring = np.concatenate([ring, [[ring[-1, 0], pole], [ring[0, 0], pole]], ring[:1]])
    ring[:, 0] -= 360 * np.floor((ring[:, 0].min() + 180) / 360)
    ring[-1] = ring[0]
    x, y = (ring - ring[0]).T
    return ring if x[:-1] @ y[1:] >= x[1:] @ y[:-1] else ring[::-1]
