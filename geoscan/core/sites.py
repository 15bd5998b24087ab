"""Where the places of a scan lie, when they form no grid."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from geoscan.core.neighbours import Neighbours
from geoscan.core.network import Routes
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: The mean radius of the WGS 84 ellipsoid.
EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False)
class Sites:
    """A point for each place, (places, 2): latitude and longitude in degrees, or else y and x."""

    points: Floats
    on_sphere: bool
    #: On a network these tell what is near, and the points only spread and order the centres.
    routes: Routes | None = None

    def __post_init__(self) -> None:
        if lost := np.count_nonzero(~np.isfinite(self.points).all(axis=1)):
            raise InputError(f"{lost} places have no position. Give it, or drop those places.")

    def take(self, places: slice | Positions) -> Sites:
        """Some of the places."""
        return Sites(self.points[places], self.on_sphere, self.routes and self.routes.take(places))

    @functools.cached_property
    def cartesian(self) -> Floats:
        """Each place as x and y, or as x, y and z in km from the centre of the Earth."""
        if not self.on_sphere:
            return np.array(self.points[:, ::-1], dtype=np.float64)
        lat, lon = np.radians(np.asarray(self.points, dtype=np.float64)).T
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        # Rounding makes one point of a pole, and of the two names of a meridian.
        return np.asarray(EARTH_RADIUS_KM * (unit.round(14) + 0.0))

    @functools.cached_property
    def neighbours(self) -> Neighbours | Routes:
        """What tells which places are near."""
        return self.routes or Neighbours(self.cartesian)

    def spots(self) -> tuple[Sites, Positions]:
        """One place of each set that are no distance apart, by x and then y, and each one's set."""
        keys = self.cartesian
        if self.routes is not None:
            vertices = self.routes.vertices
            _, first, same = np.unique(vertices, return_index=True, return_inverse=True)
            keys = np.column_stack([keys[first[same]], vertices])
        _, first, spot_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self.take(first), spot_of.ravel()

    def chord(self, distance: float) -> float:
        """What ``neighbours`` measures for a distance over the ground."""
        if self.routes or not self.on_sphere:
            return distance
        half_angle = distance / EARTH_RADIUS_KM / 2
        return 2 * EARTH_RADIUS_KM * float(np.sin(half_angle)) if half_angle < np.pi / 2 else np.inf

    def with_nearest(self, count: int) -> Positions:
        """Pair each place with itself and so many of the nearest that it has a route to."""
        places = np.arange(len(self.points))
        near = self.neighbours.nearest(places, min(1 + count, len(places)))
        pairs = np.column_stack([np.repeat(places, near.shape[1]), near.ravel()])
        return pairs[self.neighbours.within(places, near, np.inf).ravel()]

    @functools.cached_property
    def near_pairs(self) -> Positions:
        """Each place with its four nearest, as a cell has: (pairs, 2) with no pair twice."""
        places = np.arange(len(self.points))
        pairs = np.sort(self.with_nearest(4), axis=1)
        codes = np.unique((pairs[:, 0] * len(places) + pairs[:, 1])[pairs[:, 0] < pairs[:, 1]])
        return np.column_stack(np.divmod(codes, len(places)))
