"""How much worse a box fits when one of its edges moves. Arrays have a replicate in each row."""

from __future__ import annotations

import itertools

import numpy as np
import scipy

from geoscan.core.domain import Domain
from geoscan.core.source import Floats, Mask, Positions
from geoscan.scan.edges.patch import Cells, Patch, Strip
from geoscan.scan.refinement import MOST_ROUNDS

#: A patch has about this many bins at most. More give finer edges, and slow every replicate.
MOST_BINS = 40_000


def box_strips(domain: Domain, cells: Cells) -> list[Strip]:
    """Surround a block along each axis of the lattice. Its places, if it has any, stay together."""
    axes = sum(domain.shape[k] > 1 for k in domain.lattice)
    most = int(np.clip(MOST_BINS ** (1 / max(axes, 1)), 12, 1000))
    around = [
        Strip.around(cells[k], domain.shape[k], domain.periodic[k], most) for k in domain.lattice
    ]
    return [*around, *map(Strip.whole, cells[len(around) :])]


def running(sums: Floats) -> Floats:
    """Return the sums before each cut of every axis but the first."""
    table = np.pad(sums, [(0, 0), *[(1, 0)] * (sums.ndim - 1)])
    for axis in range(1, table.ndim):
        np.cumsum(table, axis, out=table)
    return table


def edge_fits(patch: Patch, sums: Floats, masses: Floats, edges: Positions, edge: int) -> Floats:
    """Return the fit with one edge at each cut, from running sums; the other stays at ``edges``."""
    rows, other = np.arange(len(edges))[:, None], edges[:, 1 - edge, None]
    way = 2 * edge - 1
    fits = patch.fit(way * (sums - sums[rows, other]), way * (masses - masses[rows, other]))
    return np.where(way * (np.arange(sums.shape[1]) - other) > 0, fits, -np.inf)


class Edges:
    """The best edges (rows, 2) along one axis, and what moving each to every cut loses."""

    def __init__(self, strip: Strip, rows: int, anchored: bool) -> None:
        self.strip = strip
        self.at = np.tile([strip.start, strip.stop], (rows, 1))
        #: The edges that may move. A prospective block ends at the present.
        self.free = (0,) if anchored else (0, 1)
        self.losses: dict[int, Floats] = {}

    def move(self, patch: Patch, sums: Floats, masses: Floats) -> bool:
        """Move each edge to where it fits best, and tell whether any did."""
        moved, rows = False, np.arange(len(sums))
        for edge in self.free:
            fits = edge_fits(patch, sums, masses, self.at, edge)
            losses = self.losses[edge] = fits.max(axis=1, keepdims=True) - fits
            better = losses[rows, self.at[:, edge]] > 1e-9
            self.at[better, edge] = fits.argmax(axis=1)[better]
            moved |= bool(better.any())
        return moved

    @property
    def cells(self) -> Positions:
        """The cells between the first row's edges."""
        return self.strip.cells[slice(*self.strip.cuts[self.at[0]])]

    def needed(self) -> Floats:
        """Return the least margin that puts the strip's own block between core and reach."""
        true = self.strip.start, self.strip.stop
        sides = [(e, s) for e in self.free for s in (np.s_[: true[e] + 1], np.s_[true[e] :])]
        losses = np.array([self.losses[e][:, side].min(axis=1) for e, side in sides])
        return np.asarray(losses.max(axis=0))

    def bounds(self, margin: float, length: int) -> tuple[Mask, Mask]:
        """Return the first row's core and reach, as masks of an axis of this length."""
        cells, cuts, *found, periodic = self.strip
        (first, latest), (earliest, last) = (
            self._range(edge, at, margin) for edge, at in enumerate(found)
        )
        core, reach = np.zeros((2, length), dtype=np.bool_)
        core[cells[latest:earliest]] = reach[cells[first:last]] = True
        # An edge that may lie at the end of the strip may lie beyond it.
        if first == 0 or last == cuts[-1]:
            beyond = np.ones(length, dtype=np.bool_)
            beyond[cells] = False
            if not periodic:
                beyond[: cells[0]] &= first == 0
                beyond[cells[-1] :] &= last == cuts[-1]
            reach |= beyond
        return core, reach

    def surprise(self, temperatures: Floats) -> Floats:
        """Return the log loss of the strip's own edges in all rows, at each temperature."""
        true, scales = (self.strip.start, self.strip.stop), temperatures[:, None, None]
        logs = (self._log_chances(e, scales)[..., true[e]] for e in self.free)
        # A cut past the other edge has no chance at any temperature, and so tells nothing.
        return np.asarray(sum(-each.sum(axis=1, where=np.isfinite(each)) for each in logs))

    def probability(self, temperature: float, length: int) -> Floats:
        """Return each cell's probability of lying between the first row's edges."""
        cells, cuts, start, stop, _ = self.strip
        middles = np.concatenate([[-0.5], (cuts[:-1] + cuts[1:]) / 2, [cuts[-1] + 0.5]])
        passed = [np.arange(len(cells)) >= cuts[at] for at in (start, stop)]
        for edge in self.free:
            chances = np.exp(self._log_chances(edge, temperature)[0])
            totals = np.append(0, chances.cumsum()).clip(max=1)
            passed[edge] = np.interp(np.arange(len(cells)) + 0.5, middles, totals)
        return np.asarray(np.bincount(cells, passed[0] * (1.0 - passed[1]), length), np.float64)

    def _log_chances(self, edge: int, temperature: Floats | float) -> Floats:
        """Weigh each cut by its likelihood, by the cells that it stands for, and by a prior.

        The prior is the one that no change of scale alters: one over the length squared.
        """
        cuts = self.strip.cuts
        outer = np.concatenate([[-1], cuts, [cuts[-1] + 1]])
        lengths = np.abs(cuts - cuts[self.at[:, 1 - edge, None]]).clip(min=1)
        prior = np.log((outer[2:] - outer[:-2]) / lengths**2)
        return np.asarray(scipy.special.log_softmax(prior - self.losses[edge] / temperature, -1))

    def _range(self, edge: int, found: int, margin: float) -> tuple[int, int]:
        """Return where an edge may lie: anywhere short of the next cuts that fit too badly."""
        cuts = self.strip.cuts
        if edge not in self.free:
            return cuts[found], cuts[found]
        near = [found, *np.flatnonzero(self.losses[edge][0] <= margin)]
        outer = np.concatenate([[-1], cuts, [cuts[-1] + 1]])
        return outer[min(near)] + 1, outer[max(near) + 2] - 1


class BoxFit:
    """The boxes that fit some data best, found by moving the patch's own edge by edge."""

    def __init__(self, patch: Patch, excess: Floats, anchored: bool) -> None:
        self._patch = patch
        self._axes = [
            Edges(strip, len(excess), anchored and not k) for k, strip in enumerate(patch.strips)
        ]
        tables = running(excess), running(patch.mass[None])
        for _ in range(MOST_ROUNDS):
            moved = [
                axis.move(patch, *(self._profile(table, k) for table in tables))
                for k, axis in enumerate(self._axes)
            ]
            if not any(moved):
                break

    @property
    def cells(self) -> Cells:
        """The first row's best box."""
        return [axis.cells for axis in self._axes]

    def needed(self) -> Floats:
        """See ``Edges.needed``."""
        return np.asarray(np.max([axis.needed() for axis in self._axes], axis=0))

    def bounds(self, margin: float) -> list[tuple[Mask, Mask]]:
        """Return the core and the reach along each axis of the field."""
        shape = self._patch.background.field.values.shape
        return [axis.bounds(margin, n) for axis, n in zip(self._axes, shape, strict=True)]

    def surprise(self, temperatures: Floats) -> Floats:
        """See ``Edges.surprise``."""
        return np.asarray(np.sum([axis.surprise(temperatures) for axis in self._axes], axis=0))

    def probability(self, temperature: float) -> list[Floats]:
        """Return ``Edges.probability`` along each axis of the field."""
        shape = self._patch.background.field.values.shape
        return [axis.probability(temperature, n) for axis, n in zip(self._axes, shape, strict=True)]

    def _profile(self, table: Floats, k: int) -> Floats:
        """Return the running sums along axis ``k``, within each row's box on the other axes."""
        others = [axis.at for axis in self._axes if axis is not self._axes[k]]
        rows, table = np.arange(len(self._axes[k].at)) % len(table), np.moveaxis(table, k + 1, -1)
        total = np.zeros((len(rows), table.shape[-1]))
        for corner in itertools.product((0, 1), repeat=len(others)):
            at = (edges[:, edge] for edges, edge in zip(others, corner, strict=True))
            total += (-1) ** (len(corner) - sum(corner)) * table[rows, *at]
        return total
