"""The sets of places that are scored at every step, as the rows of one sparse matrix.

Sizes rise by a factor of about 1.4, and large zones stand further apart than small ones, so a
step costs little more than its places. The edges of a zone that stands out are fitted afterwards.
"""

from __future__ import annotations

import abc
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from geoscan.core.sites import Neighbours, Sites
from geoscan.core.source import Floats, Grid, Positions
from geoscan.errors import InputError
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options

MOST_PLACES = 1 << 16
#: A box's longest side is at most this many times its shortest, as far as the grid allows.
ELONGATION = 4
#: The log likelihood ratio for sharing a zone's risk at which a place leaves it, or joins it.
LEAVES, JOINS = -1.0, 2.0


class Zones(abc.ABC):
    """Zones in classes of like size, smallest first. The last is the whole map.

    ``whole`` says whether the limits on a block's size let the whole map be one.
    """

    def __init__(self, parts: Sequence[Any], places: int, whole: bool) -> None:
        everywhere = scipy.sparse.csr_array(np.ones((1, places)))
        matrix = scipy.sparse.vstack([*parts, everywhere], format="csr")
        sizes = np.diff(matrix.indptr)
        classes = np.append(np.rint(2 * np.log2(sizes[:-1])), np.inf)
        #: For each zone, its row among the parts.
        self._rows = np.argsort(classes, kind="stable")
        self._matrix = matrix[self._rows]
        self.class_sizes: Positions = np.unique(classes, return_counts=True)[1]
        self.penalties: Floats = np.sqrt(2 * np.log(math.e * places / sizes[self._rows]))
        self.whole, self.places = whole, places

    def __len__(self) -> int:
        return len(self.penalties)

    def sums(self, values: Floats) -> Floats:
        """Sum rows of values, (rows, places), over each zone."""
        return np.ascontiguousarray((self._matrix @ values.T).T)

    def members(self, zone: int) -> Positions:
        """The places of a zone."""
        start, stop = self._matrix.indptr[zone : zone + 2]
        return np.sort(self._matrix.indices[start:stop]).astype(np.intp)

    @abc.abstractmethod
    def fitted(self, zone: int, evidence: Floats) -> Positions:
        """The zone's places once its edge has moved to where the evidence of each place puts it."""

    @abc.abstractmethod
    def extent(self, members: Positions) -> tuple[list[int], list[int], tuple[int, ...] | None]:
        """A block's start and stop on each axis but time, and its members if it is no box."""


def zones_of(grid: Grid, sides: Sequence[Side], options: Options) -> Zones:
    """The zones of a grid or of places, within the limits on their size."""
    if (places := math.prod(grid.shape[1:])) > MOST_PLACES:
        raise InputError(
            f"Endemic takes up to {MOST_PLACES:,} places or cells a step, and this has {places:,}. "
            "Coarsen or crop the grid."
        )
    whole = (options.max_share or 1) >= 0.5 and all(side.most == side.length for side in sides)
    if grid.sites is not None:
        return _Circles(grid.sites, sides[0], options, whole and options.max_radius is None)
    if options.max_radius is not None:
        raise InputError("max_radius limits circles round places. On a grid, use max_size.")
    return _Boxes(sides, whole)


def _ladder(least: int, most: int) -> list[int]:
    rungs = 1 + round(2 * math.log2(max(most / least, 1)))
    return sorted({round(size) for size in np.geomspace(least, most, rungs)}) * (least <= most)


def _rows(members: Positions, places: int) -> Any:
    starts = np.arange(0, members.size + 1, members.shape[1])
    parts = np.ones(members.size), members.ravel(), starts
    return scipy.sparse.csr_array(parts, shape=(len(members), places))


class _Circles(Zones):
    """Each centre's nearest places."""

    def __init__(self, sites: Sites, side: Side, options: Options, whole: bool) -> None:
        self._points, self._side = sites.cartesian, side
        self._near = Neighbours(self._points)
        self._reach = math.inf if options.max_radius is None else sites.chord(options.max_radius)
        self._round = options.shape == "circle"
        parts, centres = [], []
        largest = min(side.most, max(side.length // 2, side.least), side.length - 1)
        for size in _ladder(side.least, largest):
            chosen = self._centres(size // 6)
            members = self._near.nearest(chosen, size)
            fit = self._within(members[:, -1], chosen)
            members, first = np.unique(np.sort(members[fit], axis=1), axis=0, return_index=True)
            parts.append(_rows(members, side.length))
            centres += chosen[fit][first].tolist()
        self._centre_of = centres
        super().__init__(parts, side.length, whole)

    def _centres(self, spacing: int) -> Positions:
        """Places none of which is among the ``spacing`` nearest to an earlier one."""
        order = np.lexsort(self._points.T)
        if spacing < 2:
            return order
        chosen, covered = [], np.zeros(len(order), dtype=bool)
        for place in order.tolist():
            if not covered[place]:
                chosen.append(place)
                covered[self._near.nearest(np.array([place]), spacing)] = True
        return np.array(chosen)

    def _within(self, places: Positions, centres: Positions | int) -> Any:
        return np.linalg.norm(self._points[places] - self._points[centres], axis=1) <= self._reach

    def fitted(self, zone: int, evidence: Floats) -> Positions:
        members = self.members(zone)
        if self._round:
            return members
        kept = members[evidence[members] > LEAVES]
        if zone < len(self) - 1:
            centre = self._centre_of[self._rows[zone]]
            count = min(2 * len(members) + 2, self.places)
            (about,) = self._near.nearest(np.array([centre]), count)
            kept = np.union1d(kept, about[self._within(about, centre) & (evidence[about] > JOINS)])
        return kept if self._side.least <= len(kept) <= self._side.most else members

    def extent(self, members: Positions) -> tuple[list[int], list[int], tuple[int, ...] | None]:
        return [0], [self.places], tuple(members.tolist())


class _Boxes(Zones):
    """Boxes of up to half the grid. A single series has none but the whole."""

    def __init__(self, sides: Sequence[Side], whole: bool) -> None:
        self._sides = sides
        self._shape = tuple(side.length for side in sides)
        places, parts = math.prod(self._shape), []
        least = math.prod(side.least for side in sides)
        for widths in itertools.product(*(_ladder(side.least, side.most) for side in sides)):
            compact = all(
                ELONGATION * width >= max(widths) or width == side.most
                for width, side in zip(widths, sides, strict=True)
            )
            volume = math.prod(widths)
            if volume < places and (volume == least or (compact and volume <= places // 2)):
                product = functools.partial(scipy.sparse.kron, format="csr")
                parts.append(functools.reduce(product, map(self._intervals, sides, widths)))
        super().__init__(parts, places, whole)

    @staticmethod
    def _intervals(side: Side, width: int) -> Any:
        last = side.length - (1 if side.periodic and width < side.length else width)
        starts = np.union1d(np.arange(0, last + 1, max(1, width // 2)), [last])
        return _rows((starts[:, None] + np.arange(width)) % side.length, side.length)

    def fitted(self, zone: int, evidence: Floats) -> Positions:
        starts, stops, _ = self.extent(self.members(zone))
        box, moved = np.array([starts, stops], dtype=np.intp), True
        while moved:
            moved = False
            moves = itertools.product(enumerate(self._sides), (0, 1), (-1, 1))
            for (axis, side), end, shift in moves:
                other = box.copy()
                other[end, axis] += shift
                start, stop = other[:, axis]
                inside = side.periodic or (start >= 0 and stop <= side.length)
                if inside and side.least <= stop - start <= side.most:
                    before, after = self._cells(box), self._cells(other)
                    needed = JOINS if len(after) > len(before) else -LEAVES
                    if evidence[after].sum() > evidence[before].sum() + needed:
                        box, moved = other, True
        return np.sort(self._cells(box))

    def _cells(self, box: Positions) -> Positions:
        cells = np.zeros(1, dtype=np.intp)
        for (start, stop), length in zip(box.T, self._shape, strict=True):
            cells = np.add.outer(cells * length, np.arange(start, stop) % length).ravel()
        return cells

    def extent(self, members: Positions) -> tuple[list[int], list[int], tuple[int, ...] | None]:
        starts, stops = [], []
        indexes = np.unravel_index(members, self._shape) if self._shape else ()
        for held in map(np.unique, indexes):
            # A box that wraps begins after the hole in its indexes.
            starts.append(int(held[(np.flatnonzero(np.diff(held) > 1) + 1).sum()]))
            stops.append(starts[-1] + len(held))
        return starts, stops, None
