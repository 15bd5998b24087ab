"""The sets of places that are scored at every step, as the rows of one sparse matrix.

Sizes rise by a factor of about 1.4, and large zones stand further apart than small ones, so a
step costs little more than its places. The edges of a zone that stands out are fitted afterwards.
"""

from __future__ import annotations

import abc
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from geoscan.core.domain import Domain, Points
from geoscan.core.footprint import Footprint, Window
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError
from geoscan.kernels.spec import Ints
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.refinement import climb

#: The zones are listed place by place and scored at every step, which a larger map makes too slow.
MOST_PLACES = 1 << 16
#: A box's longest side is at most this many times its shortest, as far as the grid allows. Thinner
#: boxes are many, and outbreaks are seldom shaped so.
ELONGATION = 4
#: The log likelihood ratio for sharing a zone's risk at which a place leaves it, or joins it. The
#: gap favours the zone that was tested, and joining takes the evidence of a z of 2.
LEAVES, JOINS = -1.0, 2.0


class Zones(abc.ABC):
    """Zones in classes of like size, smallest first. The last is the whole map.

    ``whole`` says whether the limits on a block's size let the whole map be one.
    """

    def __init__(self, domain: Domain, sides: Sequence[Side], options: Options) -> None:
        self.domain, self._sides, self.places = domain, sides, math.prod(domain.shape[1:])
        if self.places > MOST_PLACES:
            raise InputError(
                f"Endemic takes up to {MOST_PLACES:,} places or cells a step, and this has "
                f"{self.places:,}. Coarsen or crop the grid."
            )
        unlimited = all(side.most == side.length for side in sides) and options.max_radius is None
        self.whole = unlimited and options.max_share in (None, 1)
        everywhere = scipy.sparse.csr_array(np.ones((1, self.places)))
        matrix = scipy.sparse.vstack([*self._parts(), everywhere], format="csr")
        sizes = np.diff(matrix.indptr)
        classes = np.append(np.rint(2 * np.log2(sizes[:-1])), np.inf)
        #: For each zone, its row among the parts.
        self._rows = np.argsort(classes, kind="stable")
        self._matrix = matrix[self._rows]
        self.class_sizes: Positions = np.unique(classes, return_counts=True)[1]
        self.penalties = self.penalty(sizes[self._rows])

    def __len__(self) -> int:
        return len(self.penalties)

    def penalty(self, size: Any) -> Floats:
        """Kou's, for a zone of so many places."""
        return np.asarray(np.sqrt(2 * np.log(math.e * self.places / size)))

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
    def footprint(self, start: int, stop: int, members: Positions) -> Footprint:
        """Some places over some steps."""

    @abc.abstractmethod
    def _parts(self) -> Iterator[Any]:
        """Yield sparse matrices with a row for each zone but the whole map."""


def _ladder(least: int, most: int) -> list[int]:
    rungs = 1 + round(2 * math.log2(max(most / least, 1)))
    return sorted({round(size) for size in np.geomspace(least, most, rungs)}) * (least <= most)


def _rows(members: Positions, places: int) -> Any:
    starts = np.arange(0, members.size + 1, members.shape[1])
    parts = np.ones(members.size), members.ravel(), starts
    return scipy.sparse.csr_array(parts, shape=(len(members), places))


class CircleZones(Zones):
    """Each centre's nearest places."""

    def __init__(self, domain: Points, sides: Sequence[Side], options: Options) -> None:
        sites, (self._side,) = domain.sites, sides
        self._points, self._near = sites.cartesian, sites.neighbours
        self._reach = math.inf if options.max_radius is None else sites.chord(options.max_radius)
        self._round = options.shape == "circle"
        self._centre_of: list[int] = []
        super().__init__(domain, sides, options)

    def _parts(self) -> Iterator[Any]:
        side = self._side
        largest = min(side.most, max(side.length // 2, side.least), side.length - 1)
        for size in _ladder(side.least, largest):
            chosen = self._centres(size // 6)
            members = self._near.nearest(chosen, size)
            fit = self._near.within(chosen, members[:, -1:], self._reach)[:, 0]
            members, first = np.unique(np.sort(members[fit], axis=1), axis=0, return_index=True)
            self._centre_of += chosen[fit][first].tolist()
            yield _rows(members, side.length)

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

    def fitted(self, zone: int, evidence: Floats) -> Positions:
        """See ``Zones.fitted``."""
        members = self.members(zone)
        if self._round:
            return members
        kept = members[evidence[members] > LEAVES]
        if zone < len(self) - 1:
            centre = np.array([self._centre_of[self._rows[zone]]])
            count = min(2 * len(members) + 2, self.places)
            about = self._near.nearest(centre, count)
            about = about[self._near.within(centre, about, self._reach)]
            kept = np.union1d(kept, about[evidence[about] > JOINS])
        return kept if self._side.least <= len(kept) <= self._side.most else members

    def footprint(self, start: int, stop: int, members: Positions) -> Footprint:
        """See ``Zones.footprint``."""
        return Window(self.domain.shape, (start, 0), (stop, self.places), tuple(members.tolist()))


class BoxZones(Zones):
    """Boxes of up to half the grid. A single series has none but the whole."""

    def _parts(self) -> Iterator[Any]:
        sides, places = self._sides, self.places
        least = math.prod(side.least for side in sides)
        for widths in itertools.product(*(_ladder(side.least, side.most) for side in sides)):
            compact = all(
                ELONGATION * width >= max(widths) or width == side.most
                for width, side in zip(widths, sides, strict=True)
            )
            volume = math.prod(widths)
            if volume < places and (volume == least or (compact and volume <= places // 2)):
                product = functools.partial(scipy.sparse.kron, format="csr")
                yield functools.reduce(product, map(self._intervals, sides, widths))

    @staticmethod
    def _intervals(side: Side, width: int) -> Any:
        last = side.length - (1 if side.periodic and width < side.length else width)
        starts = np.union1d(np.arange(0, last + 1, max(1, width // 2)), [last])
        return _rows((starts[:, None] + np.arange(width)) % side.length, side.length)

    def fitted(self, zone: int, evidence: Floats) -> Positions:
        """See ``Zones.fitted``."""
        ways = itertools.product(range(len(self._sides)), (0, 1), (-1, 1))
        moves = [functools.partial(self._move, evidence, *way) for way in ways]
        return np.sort(
            self._cells(climb(self.footprint(0, 1, self.members(zone)).box[:, 1:], moves))
        )

    def _move(self, evidence: Floats, axis: int, end: int, shift: int, box: Ints) -> Ints:
        side, other = self._sides[axis], box.copy()
        other[end, axis] += shift
        if not side.allows(*other[:, axis]):
            return box
        before, after = self._cells(box), self._cells(other)
        needed = JOINS if len(after) > len(before) else -LEAVES
        return other if evidence[after].sum() > evidence[before].sum() + needed else box

    def _cells(self, box: Positions) -> Positions:
        cells = np.zeros(1, dtype=np.intp)
        for (start, stop), length in zip(box.T, self.domain.shape[1:], strict=True):
            cells = np.add.outer(cells * length, np.arange(start, stop) % length).ravel()
        return cells

    def footprint(self, start: int, stop: int, members: Positions) -> Footprint:
        """See ``Zones.footprint``."""
        starts, stops, shape = [start], [stop], self.domain.shape
        for held in map(np.unique, np.unravel_index(members, shape[1:]) if shape[1:] else ()):
            # A box that wraps begins after the hole in its indexes.
            starts.append(int(held[(np.flatnonzero(np.diff(held) > 1) + 1).sum()]))
            stops.append(starts[-1] + len(held))
        return Footprint(shape, tuple(starts), tuple(stops))
