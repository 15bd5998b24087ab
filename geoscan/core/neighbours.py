"""Nearness in a straight line."""

from __future__ import annotations

import numpy as np

from geoscan.core.source import Floats, Mask, Positions

#: Up to this many points, measuring every distance takes less time than importing a tree.
FEW_POINTS = 4096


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

    def within(self, centres: Positions, places: Positions, distance: float) -> Mask:
        """Which of each centre's row of places lie within a distance of it."""
        offsets = self._points[places] - self._points[centres, None]
        return np.asarray(np.linalg.norm(offsets, axis=-1) <= distance)

    def distance_to(self, places: Positions) -> Floats:
        """From each point to the nearest of some."""
        from scipy.spatial import KDTree

        return np.asarray(KDTree(self._points[places]).query(self._points)[0])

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
