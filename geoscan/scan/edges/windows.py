"""How much worse a window fits with or without each place. Arrays have a replicate in each row."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.core.domain import Points
from geoscan.core.sites import Sites
from geoscan.core.source import Floats, Mask, Positions
from geoscan.scan.edges.boxes import Edges, box_strips, running
from geoscan.scan.edges.patch import Cells, Patch, Strip
from geoscan.scan.refinement import MOST_ROUNDS
from geoscan.scan.windows.chains import Atlas, Limits, Shape

ELLIPSES = (Shape(1, 1, 128), Shape(2, 6, 32), Shape(4, 12, 16))
#: The places considered: four for each member, which doubles the radius, and more for a small
#: block.
PLACES_A_MEMBER, MORE_PLACES = 4, 40
#: The best chains are kept, up to about this many windows, since every replicate fits them all.
MOST_WINDOWS = 20_000


def window_strips(domain: Points, cells: Cells) -> list[Strip]:
    """Surround a block in time, and list its places and then the others nearest to them."""
    points, members = domain.sites.cartesian, cells[-1]
    distances = scipy.spatial.KDTree(points[members]).query(points)[0]
    distances[members] = -1
    near = np.argsort(distances, kind="stable")[: PLACES_A_MEMBER * len(members) + MORE_PLACES]
    return [*box_strips(domain, cells, len(near)), Strip.listing(near, len(members))]


def window_fit(patch: Patch, domain: Points, anchored: bool) -> Callable[[Floats], WindowFit]:
    """Return what fits windows to data on a patch."""
    rivals = Rivals.of(patch, domain.sites)
    return functools.partial(WindowFit, patch, anchored=anchored, rivals=rivals)


@dataclass(frozen=True)
class Rivals:
    """Windows that compete with a block. Each is the first places of one row of ``chains``."""

    chains: Positions  # filled up with the number of places
    ranks: Positions  # (chains, places) how many places of the chain come before each
    pairs: Positions  # of neighbours

    @classmethod
    def of(cls, patch: Patch, sites: Sites) -> Rivals:
        """Take circles and ellipses on the patch, and the block's own places."""
        strip, time = patch.strips[-1], [np.s_[s.start : s.stop] for s in patch.strips[:-1]]
        count, sites = len(strip.cells), sites.take(strip.cells)
        excess, mass = (a[*time].reshape(-1, count).sum(axis=0) for a in (patch.excess, patch.mass))
        atlas = Atlas(sites, mass, ELLIPSES, Limits(1.0, np.inf, 1, count))
        most, fits, kept = max(MOST_WINDOWS // count, 50), np.empty(0), list[Positions]()
        for part in atlas:
            places, starts = atlas.places_of(part)
            lengths, best = np.diff(starts), np.empty(len(starts) - 1)
            for length in np.unique(lengths):
                rows = places[starts[:-1][lengths == length, None] + np.arange(length)]
                best[lengths == length] = _fits(patch, excess, mass, rows).max(axis=1)
            fits, kept = np.append(fits, best), kept + np.split(places, starts[1:-1])
            order = np.argsort(-fits, kind="stable")[:most]
            fits, kept = fits[order], [kept[k].copy() for k in order]
        padded = (np.pad(chain, (0, count - len(chain)), constant_values=count) for chain in kept)
        chains = np.vstack([np.arange(count), *padded])
        ranks = np.full((len(chains), count + 1), count)
        np.put_along_axis(ranks, chains, np.arange(count), 1)
        return cls(chains, ranks[:, :-1], sites.near_pairs)


def _fits(patch: Patch, excess: Floats, mass: Floats, chains: Positions) -> Floats:
    return patch.fit(*(np.append(each, 0).take(chains).cumsum(axis=1) for each in (excess, mass)))


class WindowFit:
    """The windows that fit some data best, and their best first and last steps."""

    def __init__(self, patch: Patch, excess: Floats, anchored: bool, rivals: Rivals) -> None:
        self._patch, self._rivals, self._strip = patch, rivals, patch.strips[-1]
        rows, count = len(excess), len(self._strip.cells)
        self._data = [a.reshape(len(a), -1, count) for a in (excess, patch.mass[None])]
        self._time = Edges(patch.strips[0], rows, anchored) if len(patch.strips) > 1 else None
        self._best = np.tile(np.arange(count) < self._strip.stop, (rows, 1))
        self._move_in_time()
        #: What the best window with each place loses, and the best one without it.
        self._losses = np.empty((2, rows, count))
        # Each chain's best window that reaches a given rank, and its best that stops short of it.
        bests = np.zeros((2, len(rivals.chains), count + 1))
        bests[0, :, -1] = -np.inf
        ranks = rivals.ranks + (count + 1) * np.arange(len(rivals.ranks))[:, None]
        for row in range(rows):
            sums, masses = self._sums(row)
            fits = _fits(patch, sums, masses, rivals.chains)
            chain, last = np.unravel_index(fits.argmax(), fits.shape)
            self._best[row] = rivals.ranks[chain] <= last
            np.maximum.accumulate(fits[:, ::-1], axis=1, out=bests[0, :, -2::-1])
            np.maximum.accumulate(fits, axis=1, out=bests[1, :, 1:])
            found = bests.reshape(2, -1).take(ranks, axis=1).max(axis=1)
            self._losses[:, row] = fits[chain, last] - found
        self._move_in_time()

    @property
    def cells(self) -> Cells:
        """The first row's best window."""
        return [*([self._time.cells] if self._time else []), self._strip.cells[self._best[0]]]

    def needed(self) -> Floats:
        """See ``Edges.needed``."""
        inside = np.arange(len(self._strip.cells)) < self._strip.stop
        needed = np.where(inside, self._losses[0], self._losses[1]).max(axis=1)
        return np.asarray(np.maximum(needed, 0 if self._time is None else self._time.needed()))

    def bounds(self, margin: float) -> list[tuple[Mask, Mask]]:
        """Return the core and the reach along each axis of the field.

        A true cluster need be no ellipse, so a place on either side of the best window's border
        is also uncertain if it could change sides alone.
        """
        shape, best = self._patch.background.field.values.shape, self._best[0]
        excess, mass = self._sums(0)
        whole, way = (excess[best].sum(), mass[best].sum()), np.where(best, -1, 1)
        alone = self._patch.fit(whole[0] + way * excess, whole[1] + way * mass)
        pairs = self._rivals.pairs
        uncertain = np.zeros(len(best), dtype=np.bool_)
        uncertain[pairs[best[pairs].sum(axis=1) == 1]] = True
        uncertain &= self._patch.fit(*whole) - alone <= margin
        found = np.arange(len(best)) < self._strip.stop
        core, reach = np.zeros((2, shape[-1]), dtype=np.bool_)
        core[self._strip.cells] = found & (self._losses[1, 0] > margin) & ~uncertain
        reach[self._strip.cells] = found | (self._losses[0, 0] <= margin) | uncertain
        return [*([self._time.bounds(margin, shape[0])] if self._time else []), (core, reach)]

    def _sums(self, row: int) -> list[Floats]:
        steps = slice(None) if self._time is None else slice(*self._time.at[row])
        return [each[row % len(each), steps].sum(axis=0) for each in self._data]

    def _move_in_time(self) -> None:
        if self._time is not None:
            series = ((each * self._best[:, None]).sum(axis=2) for each in self._data)
            sums, masses = map(running, series)
            for _ in range(MOST_ROUNDS):
                if not self._time.move(self._patch, sums, masses):
                    break
