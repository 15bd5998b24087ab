"""Windows on places. Those of one centre and one shape are the first places of one list, a chain.

Places that share a position enter a window together, so chains list positions, called spots.
"""

from __future__ import annotations

import collections
import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoscan.core.neighbours import in_order
from geoscan.core.sites import Sites
from geoscan.core.source import Floats, Positions
from geoscan.kernels.spec import Ints

Spots = NDArray[np.int32]

#: The kernels read chains in links of this many spots.
LINK = 8
#: Chains are made 4 MB at a time, which bounds the arrays that order them and lets threads share.
PART_SPOTS = 1 << 20
#: Up to 256 MB of them are kept. The rest are made again for each use.
KEPT_SPOTS = 1 << 26


class Shape(NamedTuple):
    """Ellipses ``aspect`` times as long as wide, at evenly spaced angles.

    Every spot is the centre of windows of up to ``reach`` spots, every second spot of those up to
    twice as many, and so on: large windows on neighbouring centres are nearly the same.
    """

    aspect: int
    angles: int
    reach: int
    #: What is taken off the score.
    handicap: float = 0.0

    def windows(self, longest: int) -> float:
        """About how many windows a centre has, if none holds more than so many spots."""
        doublings = math.log2(max(longest / self.reach, 1))
        return self.angles * min(self.reach, longest) * (1 + doublings / 2)


class Limits(NamedTuple):
    """A window's greatest share of the mass and radius, and its least and most places."""

    share: float
    radius: float
    least: int
    most: int


@dataclass(frozen=True)
class Chains:
    """Chain i is ``places[starts[i]:starts[i + 1]]``, filled to whole links with ``padding``.

    Its first ``skips[i]`` windows are too small to count.
    """

    places: Spots
    starts: Ints
    skips: Ints
    padding: int
    handicap: float
    n_windows: int

    def window(self, chain: int, length: int) -> Spots:
        """The spots of one window."""
        return self.places[self.starts[chain] :][:length].copy()


class Atlas:
    """All the chains of a map whose places have these masses, made in parts as they are needed."""

    def __init__(
        self, sites: Sites, masses: Floats, shapes: tuple[Shape, ...], limits: Limits
    ) -> None:
        # Spots are numbered by x and then y, which is how SaTScan breaks ties in distance.
        self._spots, spot_of = sites.spots()
        self._points = self._spots.cartesian
        self.spot_of: Ints = spot_of.astype(np.int64)
        self.n_spots = len(self._points)
        self._shapes, self._limits = shapes, limits
        self._masses = np.bincount(self.spot_of, masses) / masses.sum()
        self._counts = np.bincount(self.spot_of)
        self._chord = sites.chord(limits.radius) * (1 + 1e-12)
        self._longest = min(self._spots.neighbours.most_within(self._chord), limits.most)
        self._centres = _spread_order(self._points)
        ranks = np.arange(1, self.n_spots + 1)
        self._doublings = ranks & -ranks
        lengths = sum(shape.angles * self._lengths(shape, self._doublings) for shape in shapes)
        self._part_size = max(16, int(PART_SPOTS / np.mean(lengths)))
        self.n_parts = -(-self.n_spots // self._part_size)
        self._kept: dict[int, list[Chains]] = {}
        self._room = KEPT_SPOTS
        #: The windows of each part that has been made.
        self.counts: dict[int, int] = {}
        self.digest = _digest(sites, masses, shapes, limits)

    def __getstate__(self) -> dict[str, Any]:
        """Chains are made again faster than they are sent."""
        bare = self._spots.take(slice(None))
        return self.__dict__ | {"_kept": {}, "_room": KEPT_SPOTS, "_spots": bare}

    def __iter__(self) -> Iterator[Chains]:
        for number in range(self.n_parts):
            yield from self.part(number)

    @property
    def all_kept(self) -> bool:
        """Whether every part has been made, and need not be made again."""
        return len(self._kept) == self.n_parts

    @property
    def n_windows(self) -> int:
        """The windows of all parts."""
        return sum(self.count(number) for number in range(self.n_parts))

    def count(self, number: int) -> int:
        """The windows of one part."""
        if number not in self.counts:
            self.part(number)
        return self.counts[number]

    def part(self, number: int) -> list[Chains]:
        """The chains of some neighbouring centres, for each shape."""
        if (part := self._kept.get(number)) is None:
            part = self._make(slice(number * self._part_size, (number + 1) * self._part_size))
            self.counts[number] = sum(chains.n_windows for chains in part)
            if (size := sum(len(chains.places) for chains in part)) <= self._room:
                self._room -= size
                self._kept[number] = part
        return part

    def around(self, centres: Spots) -> list[Chains]:
        """The chains of these centres, for each shape."""
        parts = np.unique(np.flatnonzero(np.isin(self._centres, centres)) // self._part_size)
        pieces: list[list[tuple[Any, Ints, Ints]]] = [[] for _ in self._shapes]
        for number in parts.tolist():
            for chains, made in zip(self.part(number), pieces, strict=True):
                sizes = np.diff(chains.starts)
                first = np.append(chains.places, [self.n_spots])[chains.starts[:-1]]
                kept = np.isin(first, centres) & (sizes > 0)
                made.append(
                    (chains.places[np.repeat(kept, sizes)], sizes[kept], chains.skips[kept])
                )
        return self._join(pieces)

    def members(self, spots: Spots) -> tuple[int, ...]:
        """The places at some spots."""
        inside = np.zeros(self.n_spots, dtype=bool)
        inside[spots] = True
        return tuple(np.flatnonzero(inside[self.spot_of]).tolist())

    def places_of(self, chains: Chains) -> tuple[Positions, Positions]:
        """Chains as their places, end to end with no padding, and where each starts."""
        sizes = np.append(self._counts, 0)[chains.places]
        ends, lasts = np.append(0, sizes.cumsum()), np.append(self._counts.cumsum(), 0)
        ranks = np.repeat(lasts[chains.places] - ends[1:], sizes) + np.arange(ends[-1])
        return np.argsort(self.spot_of, kind="stable")[ranks], ends[chains.starts]

    def _lengths(self, shape: Shape, doublings: Any) -> Any:
        return np.minimum(shape.reach * doublings, self._longest)

    def _make(self, some: slice) -> list[Chains]:
        pieces: list[list[tuple[Any, Ints, Ints]]] = [[] for _ in self._shapes]
        # An ellipse of k spots is sought among the nearest k times its aspect.
        enough = -(-self._longest // min(shape.reach for shape in self._shapes))
        doublings = np.minimum(self._doublings[some], enough)
        for level in np.unique(doublings):
            centres = self._centres[some][doublings == level]
            count = max(shape.aspect * int(self._lengths(shape, level)) for shape in self._shapes)
            near = self._spots.neighbours.nearest(centres, min(count, self.n_spots))
            for shape, made in zip(self._shapes, pieces, strict=True):
                length = int(self._lengths(shape, level))
                for order, inside in self._orders(shape, centres, near, length):
                    made.append(self._trim(order, inside))
        return self._join(pieces)

    def _orders(
        self, shape: Shape, centres: Positions, near: Positions, length: int
    ) -> Iterator[tuple[Positions, Any]]:
        """For each angle, each centre's spots in order, and how many lie within the radius."""
        near = near[:, : shape.aspect * length]
        if routes := self._spots.routes:
            yield near, np.count_nonzero(routes.within(centres, near, self._chord), axis=1)
            return
        if shape.aspect == 1 and self._chord == math.inf:
            yield near, length
            return
        offsets = self._points[near] - self._points[centres, None]
        squares = np.einsum("cka,cka->ck", offsets, offsets)
        outside = squares > self._chord**2
        inside = np.minimum(np.count_nonzero(~outside, axis=1), length)
        if shape.aspect == 1:
            yield near, inside
            return
        east, north = _on_plane(offsets, squares, self._points[centres])
        for angle in np.arange(shape.angles) * np.pi / shape.angles:
            along = east * math.cos(angle) + north * math.sin(angle)
            distances = squares - (1 - shape.aspect**-2) * np.square(along)
            distances[outside] = 1e300
            yield in_order(distances, near, length), inside

    def _trim(self, order: Positions, inside: Any) -> tuple[Any, Ints, Ints]:
        """Cut chains to the limits. Returns them padded and joined, their lengths and skips."""
        limits = self._limits
        fits = self._masses[order].cumsum(axis=1) <= limits.share * (1 + 1e-10)
        skips = np.zeros(len(order), dtype=np.int64)
        if limits.least > 1 or limits.most < len(self.spot_of):
            places = self._counts[order].cumsum(axis=1)
            fits &= places <= limits.most
            skips += np.count_nonzero(places < limits.least, axis=1)
        lengths = np.minimum(np.count_nonzero(fits, axis=1), inside)
        lengths[lengths <= skips] = 0
        width = int(lengths.max())
        padded = np.full((len(order), _in_links(width)), self.n_spots, dtype=np.int32)
        columns = np.arange(padded.shape[1])
        np.copyto(padded[:, :width], order[:, :width], "unsafe", columns[:width] < lengths[:, None])
        return padded[columns < _in_links(lengths)[:, None]], lengths, np.minimum(skips, lengths)

    def _join(self, pieces: list[list[tuple[Any, Ints, Ints]]]) -> list[Chains]:
        joined = []
        for shape, made in zip(self._shapes, pieces, strict=True):
            places, lengths, skips = map(np.concatenate, zip(*made, strict=True))
            starts = np.concatenate([[0], _in_links(lengths).cumsum()])
            count = int(np.count_nonzero(places != self.n_spots) - skips.sum())
            joined.append(Chains(places, starts, skips, self.n_spots, shape.handicap, count))
        return joined


_recent: collections.deque[Atlas] = collections.deque(maxlen=4)


def atlas_of(sites: Sites, masses: Floats, shapes: tuple[Shape, ...], limits: Limits) -> Atlas:
    """An atlas. A small one is kept for the next scans of its map."""
    digest = _digest(sites, masses, shapes, limits)
    for atlas in tuple(_recent):
        if atlas.digest == digest:
            return atlas
    atlas = Atlas(sites, masses, shapes, limits)
    if atlas.n_parts <= 4:
        _recent.append(atlas)
    return atlas


def _digest(sites: Sites, masses: Floats, shapes: tuple[Shape, ...], limits: Limits) -> str:
    described = repr((shapes, limits)).encode() + sites.cartesian.tobytes() + masses.tobytes()
    if sites.routes:
        described += sites.routes.network.key + sites.routes.vertices.tobytes()
    return hashlib.sha256(described).hexdigest()


def _in_links(length: Any) -> Any:
    return -(-length // LINK) * LINK


def _on_plane(offsets: Floats, squares: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Offsets, (centres, spots, axes), as east and north of their centres at their full length."""
    if offsets.shape[2] == 2:
        return offsets[..., 0], offsets[..., 1]
    longitude = np.arctan2(centres[:, 1], centres[:, 0])
    to_east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(centres))])
    to_north = np.cross(centres / np.linalg.norm(centres, axis=1, keepdims=True), to_east)
    east, north = (np.einsum("cka,ca->ck", offsets, way) for way in (to_east, to_north))
    stretch = np.sqrt(squares / np.maximum(np.square(east) + np.square(north), 1e-200))
    return east * stretch, north * stretch


def _spread_order(points: Floats) -> Positions:
    """Order points so that every second, fourth, eighth... is spread as they all are.

    The map is halved across its longest side, then each half, and so on.
    """
    order = np.arange(len(points))
    for level in range((len(points) - 1).bit_length(), 0, -1):
        ordered, group = points[order], np.arange(len(points)) >> level
        firsts = np.arange(0, len(points), 1 << level)
        sides = np.maximum.reduceat(ordered, firsts) - np.minimum.reduceat(ordered, firsts)
        along = np.take_along_axis(ordered, sides.argmax(axis=1)[group, None], axis=1)
        order = order[np.lexsort((along[:, 0], group))]
    return order
