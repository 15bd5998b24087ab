"""Where the places of a scan lie, when they form no grid."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: The mean radius of the WGS 84 ellipsoid.
EARTH_RADIUS_KM = 6371.0088
#: Up to this many points, measuring every distance takes less time than importing a tree.
FEW_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Sites:
    """A point for each place, (places, 2): latitude and longitude in degrees, or else y and x."""

    points: Floats
    on_sphere: bool

    def __post_init__(self) -> None:
        if lost := np.count_nonzero(~np.isfinite(self.points).all(axis=1)):
            raise InputError(f"{lost} places have no position. Give it, or drop those places.")

    def take(self, places: slice | Positions) -> Sites:
        """Some of the places."""
        return Sites(self.points[places], self.on_sphere)

    @functools.cached_property
    def cartesian(self) -> Floats:
        """Each place as x and y, or as x, y and z in km from the centre of the Earth."""
        if not self.on_sphere:
            return np.array(self.points[:, ::-1], dtype=np.float64)
        lat, lon = np.radians(np.asarray(self.points, dtype=np.float64)).T
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        # Rounding makes one point of a pole, and of the two names of a meridian.
        return np.asarray(EARTH_RADIUS_KM * (unit.round(14) + 0.0))

    def chord(self, distance: float) -> float:
        """The straight length, in ``cartesian``, of a distance over the ground."""
        if not self.on_sphere:
            return distance
        half_angle = distance / EARTH_RADIUS_KM / 2
        return 2 * EARTH_RADIUS_KM * float(np.sin(half_angle)) if half_angle < np.pi / 2 else np.inf

    @functools.cached_property
    def near_pairs(self) -> Positions:
        """Each place with its four nearest, as a cell has: (pairs, 2) with no pair twice."""
        places = np.arange(len(self.points))
        near = Neighbours(self.cartesian).nearest(places, min(5, len(places)))
        pairs = np.sort(np.column_stack([np.repeat(places, near.shape[1]), near.ravel()]), axis=1)
        codes = np.unique((pairs[:, 0] * len(places) + pairs[:, 1])[pairs[:, 0] < pairs[:, 1]])
        return np.column_stack(np.divmod(codes, len(places)))


class Neighbours:
    """Finds the points, (points, axes), that are nearest to some of them."""

    def __init__(self, points: Floats) -> None:
        self._points = points
        self._axes = np.ascontiguousarray(points.T)
        self._tree = None
        if len(points) > FEW_POINTS:
            from scipy.spatial import KDTree

            self._tree = KDTree(points)

    def most_within(self, distance: float) -> int:
        """A bound on the points that lie within a distance of any one."""
        if self._tree is None or distance == np.inf:
            return len(self._points)
        return int(self._tree.query_ball_point(self._points, distance, return_length=True).max())

    def nearest(self, centres: Positions, count: int) -> Positions:
        """The ``count`` nearest points to each centre in order; of equals, the earlier first."""
        if self._tree is not None and 16 * count < len(self._points):
            # A few more are taken, so that the last place is not left to the tree's own ties.
            near = self._tree.query(self._points[centres], count + 8)[1]
            squares = sum(np.square(axis[near] - axis[centres, None]) for axis in self._axes)
            return in_order(np.asarray(squares), near, count)
        everyone = np.arange(len(self._points))
        found = np.empty((len(centres), count), dtype=np.intp)
        step = max(1, (1 << 15) // len(everyone))
        for at in range(0, len(centres), step):
            squares = sum(
                np.square(axis - axis[centres[at : at + step], None]) for axis in self._axes
            )
            found[at : at + step] = in_order(np.asarray(squares), everyone, count)
        return found


def in_order(distances: Floats, points: Positions, count: int) -> Positions:
    """The first ``count`` of each row of points by distance, then by number. Spoils the distances.

    A point's number replaces the last 17 bits of its distance, so one sort of integers does both,
    and distances that differ by rounding alone are equal.
    """
    keys = distances.view(np.int64)
    keys += 1 << 16
    keys &= -1 << 17
    keys |= points
    if 4 * count < keys.shape[1]:
        keys.partition(count, axis=1)
        keys = keys[:, :count]
    keys.sort(axis=1)
    return np.asarray(keys[:, :count] & ((1 << 17) - 1), dtype=np.intp)
