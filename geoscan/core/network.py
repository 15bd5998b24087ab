"""Nearness along links: the shortest routes between the places of a network."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoscan.core.neighbours import in_order
from geoscan.core.source import Floats, Mask, Positions

#: The routes between all the nodes of a network of up to this many are kept, in 32 MB.
FEW_NODES = 2048
#: Routes are sought from so few places at a time that their lengths take 8 MB.
ROUTES_AT_ONCE = 1 << 20


class Network:
    """Links that go both ways, as (links, 2) numbers of nodes. Any node may be a mere junction."""

    def __init__(self, ends: Positions, lengths: Floats, size: int) -> None:
        from scipy.sparse import csgraph

        self.key = ends.tobytes() + lengths.tobytes()
        #: Nodes that are no distance apart are one vertex.
        count, self.vertex_of = csgraph.connected_components(
            _matrix(ends[lengths == 0], lengths[lengths == 0] + 1, size), directed=False
        )
        ends, lengths = self.vertex_of[ends[lengths > 0]], lengths[lengths > 0]
        self.graph = _matrix(ends, lengths, count)
        #: The part of the network that each vertex is in.
        self.parts: Positions = csgraph.connected_components(self.graph, directed=False)[1]
        self.usual_length = float(np.median(lengths)) if len(lengths) else 1.0

    def __getstate__(self) -> dict[str, Any]:
        """Routes are found again faster than they are sent."""
        return {name: each for name, each in self.__dict__.items() if name != "_all"}

    def lengths(self, starts: Positions, limit: float = np.inf) -> Floats:
        """Over (start, vertex), the length of the route. One beyond ``limit`` may be infinite."""
        if len(self.parts) <= FEW_NODES:
            return np.asarray(self._all[starts])
        return np.asarray(self.search(indices=starts, limit=limit))

    def search(self, **keywords: Any) -> Any:
        """Run Dijkstra's algorithm."""
        from scipy.sparse import csgraph

        return csgraph.dijkstra(self.graph, **keywords)

    @functools.cached_property
    def _all(self) -> Floats:
        return np.asarray(self.search())


def _matrix(ends: Positions, lengths: Floats, size: int) -> Any:
    """A symmetric sparse matrix with the shortest link of each pair."""
    from scipy.sparse import csr_array

    ends, lengths = np.concatenate([ends, ends[:, ::-1]]).astype(np.int64), np.tile(lengths, 2)
    order = np.argsort(lengths)
    kept = order[np.unique((ends[:, 0] * size + ends[:, 1])[order], return_index=True)[1]]
    return csr_array((lengths[kept], tuple(ends[kept].T.astype(np.int32))), (size, size))


@dataclass(frozen=True, eq=False)
class Routes:
    """Some places, each at a vertex of a network. It answers as ``Neighbours`` does."""

    network: Network
    vertices: Positions

    def take(self, places: slice | Positions) -> Routes:
        """Some of the places. Routes still pass through the others."""
        return Routes(self.network, self.vertices[places])

    @property
    def parts(self) -> Positions:
        """The part of the network that each place is in."""
        return self.network.parts[self.vertices]

    def lengths(self, centres: Positions, limit: float = np.inf) -> Floats:
        """Over (centre, place); infinite without a route, and perhaps beyond ``limit``."""
        step = max(1, ROUTES_AT_ONCE // len(self.network.parts))
        lots = np.split(self.vertices[centres], range(step, len(centres), step))
        return np.concatenate([self.network.lengths(lot, limit)[:, self.vertices] for lot in lots])

    def distance_to(self, places: Positions) -> Floats:
        """From each place to the nearest of some."""
        lengths = self.network.search(indices=self.vertices[places], min_only=True)
        return np.asarray(lengths[self.vertices])

    def most_within(self, distance: float) -> int:
        """See ``Neighbours.most_within``."""
        return int(np.bincount(self.parts).max())

    def nearest(self, centres: Positions, count: int) -> Positions:
        """See ``Neighbours.nearest``. The places that cannot be reached come last."""
        everyone, parts = np.arange(len(self.vertices)), self.parts
        needed = np.minimum(np.bincount(parts)[parts[centres]], count)
        found = np.empty((len(centres), count), dtype=np.intp)
        step = max(1, ROUTES_AT_ONCE // len(everyone))
        for at in range(0, len(centres), step):
            left = np.arange(at, min(at + step, len(centres)))
            limit = self.network.usual_length * np.sqrt(count)
            while len(left):
                lengths = self.lengths(centres[left], limit)
                done = np.isfinite(lengths).sum(axis=1) >= needed[left]
                found[left[done]] = in_order(np.ascontiguousarray(lengths[done]), everyone, count)
                left, limit = left[~done], 2 * limit
        return found

    def within(self, centres: Positions, places: Positions, distance: float) -> Mask:
        """See ``Neighbours.within``."""
        if distance == np.inf:
            return np.asarray(self.parts[places] == self.parts[centres, None])
        near, step = np.empty(places.shape, dtype=bool), max(1, ROUTES_AT_ONCE // len(self.parts))
        for at in range(0, len(centres), step):
            lengths = self.lengths(centres[at : at + step], distance)
            near[at : at + step] = np.take_along_axis(lengths <= distance, places[at:][:step], 1)
        return near

    def landmarks(self) -> Floats:
        """Stand in for positions: the distances from two far corners, with the parts in a row."""
        parts, columns = self.parts, [np.zeros(len(self.vertices))]
        for _ in range(3):
            order = np.lexsort((-np.min(columns[1:] or columns, axis=0), parts))
            columns.append(self.distance_to(order[np.diff(parts[order], prepend=-1) > 0]))
        y, x = columns[2:]
        return np.column_stack([y, x + parts * 2 * max(x.max(), y.max(), 1)])
