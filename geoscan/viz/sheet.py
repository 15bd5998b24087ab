"""The projection that suits a map, and the part of it that is in view."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import shapely
from matplotlib.path import Path

from geoscan.coords.ordering import unit_vectors
from geoscan.core.sites import EARTH_RADIUS_KM
from geoscan.core.source import Floats, Mask
from geoscan.viz.outlines import Box

KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)
#: Plain degrees, which are the easiest to read, serve while the scale along the parallels varies
#: by less than this factor. Beyond it the distortion shows.
EVEN_SCALE = 1.3
#: Degrees from an azimuthal map's centre. Shapes there are squashed by a quarter, and fast beyond.
WIDEST_CAP = 62
#: A view that is given room round its data has a panel's width for its height.
SHAPE = 1.3


@dataclass(frozen=True)
class Sheet:
    """``view`` is in the sheet's own units: degrees, the user's on a plane, or else km."""

    kind: Literal["plane", "degrees", "azimuthal", "world"]
    view: Box
    #: The longitudes and latitudes that may be in view of a projected sheet.
    reach: Box = (-180, -90, 180, 90)
    centre: tuple[float, float] = (0, 0)

    @classmethod
    def fitting(cls, points: Floats) -> Sheet:
        """Choose degrees for a small region, Lambert's equal areas for a large, or Equal Earth."""
        west, south, east, north = box = bounds(points)
        scales = np.cos(np.radians([max(abs(south), abs(north)), np.clip(0, south, north)]))
        if scales[1] <= EVEN_SCALE * scales[0] and east - west < 300:
            return cls("degrees", box)
        vectors = unit_vectors(points[:, 1], points[:, 0])
        x, y, z = middle = (vectors.min(axis=0) + vectors.max(axis=0)) / 2
        if (vectors @ middle).min() <= np.cos(np.radians(WIDEST_CAP)) * np.linalg.norm(middle):
            box = (west, south, min(east, west + 360), north)
            sheet = cls("world", box, box, ((west + box[2]) / 2, 0))
            return dataclasses.replace(sheet, view=bounds(sheet.rim()))
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()
        if east - west > 300 and abs(lat) > 80:
            lon, lat = 0.0, 90.0 * np.sign(lat)
        half = 100 if abs(lat) < 45 else 180
        reach = (lon - half, max(lat - 85, -90), lon + half, min(lat + 85, 90))
        sheet = cls("azimuthal", box, reach, (lon, lat))
        return dataclasses.replace(sheet, view=bounds(sheet.project(points)))

    @property
    def projected(self) -> bool:
        """Whether the sheet's units differ from the data's."""
        return self.kind in ("azimuthal", "world")

    @property
    def window(self) -> Box:
        """The longitudes and latitudes that may be in view."""
        return self.reach if self.projected else self.view

    @property
    def aspect(self) -> float:
        """The length of a unit up the sheet over that of a unit across it."""
        middle = np.radians((self.view[1] + self.view[3]) / 2)
        return 1 / max(float(np.cos(middle)), 0.2) if self.kind == "degrees" else 1.0

    @property
    def size(self) -> Floats:
        """The view's width and height."""
        return np.subtract(self.view[2:], self.view[:2], dtype=np.float64)

    @property
    def shape(self) -> float:
        """The view's width over its height, as it is drawn."""
        return float(self.size[0] / (self.size[1] * self.aspect))

    @property
    def width_km(self) -> float | None:
        """The distance across the view's middle, if one scale holds well enough for a bar."""
        if self.kind == "degrees" and self.size[1] <= 65:
            return float(self.size[0] * KM_PER_DEGREE / self.aspect)
        return float(self.size[0]) if self.kind == "azimuthal" else None

    def project(self, points: Floats) -> Floats:
        """Place points (..., x and y) of the data on the sheet."""
        if not self.projected:
            return points
        name = "laea" if self.kind == "azimuthal" else "eqearth"
        forward = _projection(name, self.centre[1])
        # The library may take a longitude at the very edge round to the other side.
        east = points[..., 0] - self.centre[0]
        east = np.clip(east, -179.9999, 179.9999) if self.kind == "world" else east
        far = 90 if self.kind == "world" else 89.999  # the point opposite the centre has no place
        return np.stack(forward(east, np.clip(points[..., 1], -far, far)), axis=-1)

    def path(self, shapes: Any) -> Path:
        """Return the lines and rings of shapely geometries as one path on the sheet."""
        parts = shapely.get_parts(shapely.get_parts(shapes))
        areas = shapely.get_dimensions(parts) == 2
        rings = shapely.get_rings(shapely.orient_polygons(parts[areas]))
        lines = np.concatenate([rings, parts[shapely.get_dimensions(parts) == 1]])
        lines = shapely.segmentize(lines, 1.0) if self.projected else lines
        points, line = shapely.get_coordinates(lines, return_index=True)
        codes = np.where(np.diff(line, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
        return Path(self.project(points), codes)

    def rim(self) -> Floats:
        """Return the edge of the window, on the sheet."""
        return np.asarray(self.path(shapely.box(*self.window)).vertices)

    def shares(self, points: Any) -> Floats:
        """Return how far across and up the view some points of the sheet lie, from 0 to 1."""
        return np.asarray((np.asarray(points) - self.view[:2]) / self.size)

    def holds(self, points: Any) -> Mask:
        """Return which points of the sheet are in view, or on its rim."""
        return np.asarray((np.abs(self.shares(points) - 0.5) <= 0.501).all(axis=1))

    def around(self, box: Box, zoom: float) -> Sheet:
        """Return a view of the usual shape, ``zoom`` times as large as holds a box on the sheet."""
        middle = np.add(box[:2], box[2:]) / 2
        aspect = dataclasses.replace(self, view=box).aspect
        width = max(box[2] - box[0], (box[3] - box[1]) * aspect * SHAPE) * zoom or 1.0
        half = np.array([width, width / aspect / SHAPE]) / 2
        return dataclasses.replace(self, view=bounds(np.array([middle - half, middle + half])))


def bounds(points: Floats) -> Box:
    """Return the box round points (..., x and y)."""
    flat = points.reshape(-1, 2)
    (west, south), (east, north) = np.nanmin(flat, 0).tolist(), np.nanmax(flat, 0).tolist()
    return west, south, east, north


@functools.lru_cache(maxsize=8)
def _projection(name: str, lat: float) -> Any:
    """Return a projection of longitudes that are counted from the central meridian."""
    import pyproj

    return pyproj.Proj(proj=name, lat_0=lat, R=EARTH_RADIUS_KM)
