"""The box that describes an event: the one with the greatest sum of scores less a cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geoscan.core.domain import Points
from geoscan.core.footprint import Footprint, Window
from geoscan.core.source import Floats, Mask, Positions, Source, spans
from geoscan.events.record import Scores
from geoscan.events.search import Spell, SpellSearch

#: A cell costs this share of the threshold, so an edge lies midway from no event to the least one.
EDGE_SHARE = 0.5
#: The edges are moved in turn, this often at most. They seldom move after the second round.
ROUNDS = 4
#: They start round this central share of the region, which its thin arms do not pull.
CORE = 0.7

#: The first position along an axis, and the one after the last.
Interval = tuple[int, int]


def best_box(search: SpellSearch, record: Scores, spell: Spell, memory: int) -> Footprint:
    """Return a box on a grid, or some stations over an interval. Gains may take ``memory``."""
    domain, visits = search.plane.domain, spell.cells.visits()
    near = search.plane.widened(visits.ravel() > 0).reshape(visits.shape)
    steps = range(max(spell.steps.start, 0), min(spell.steps.stop, domain.shape[0]))
    if scattered := isinstance(domain, Points):
        sides = [np.flatnonzero(visits)]
    else:
        sides = [_side(_along(near, k) > 0, wraps) for k, wraps in enumerate(domain.periodic[1:])]
    cells = np.arange(near.size).reshape(near.shape)[np.ix_(*sides)]
    reader = _Gains(search, record, spell, steps.start, cells, near.ravel()[cells])
    gains = Source((len(steps), *cells.shape), reader)
    if 8 * gains.size <= memory:
        gains = gains.loaded()

    when = _core(spell.course[steps.start - spell.steps.start :][: len(steps)])
    where = [_core(_along(visits.ravel()[cells], k)) for k in range(len(sides))]
    for _ in range(ROUNDS):
        cuts = spans((when[1] - when[0], *domain.shape[1:]))
        sums = np.asarray(sum(gains.read(when[0] + a, when[0] + b).sum(axis=0) for a, b in cuts))
        if scattered:
            inside = (sums > 0) | (sums == sums.max())
        else:
            for k in [*range(len(sides))] * ROUNDS:
                strip = sums[*(slice(None) if j == k else slice(*e) for j, e in enumerate(where))]
                where[k] = best_interval(_along(strip, k))
            inside = np.zeros(sums.shape, dtype=np.bool_)
            inside[*(slice(*edges) for edges in where)] = True
        cuts = spans((len(steps), *domain.shape[1:]))
        course = np.concatenate([gains.read(*cut)[:, inside].sum(axis=1) for cut in cuts])
        if when == (when := best_interval(course)):
            break

    during = (steps.start + when[0], steps.start + when[1])
    if scattered:
        box = np.transpose([during, (0, domain.shape[1])])
        return Window.of(domain.shape, box, members=tuple(sides[0][inside].tolist()))
    edges = [(side[a], side[a] + b - a) for side, (a, b) in zip(sides, where, strict=True)]
    return Footprint.of(domain.shape, np.transpose([during, *edges]))


def best_interval(gains: Floats) -> Interval:
    """Return the interval with the greatest sum, by Kadane's rule; of equals, the shortest."""
    sums = np.concatenate([[0], np.cumsum(gains)])
    stop = 1 + int(np.argmax(sums[1:] - np.minimum.accumulate(sums[:-1])))
    return stop - 1 - int(np.argmin(sums[:stop][::-1])), stop


@dataclass(frozen=True, eq=False)
class _Gains:
    """What each of some cells adds to a box. Away from the region, a cell can only cost."""

    search: SpellSearch
    record: Scores
    spell: Spell
    origin: int
    cells: Positions
    near: Mask

    def __call__(self, start: int, stop: int) -> Floats:
        search, spell, cells = self.search, self.spell, self.cells.ravel()
        cuts = spans((stop - start, *self.record.shape[1:]))
        at = self.origin + start
        scores = np.concatenate([self.record.read(at + a, at + b)[..., cells] for a, b in cuts])
        costs = search.thresholds[spell.level][:, cells] * (EDGE_SHARE / spell.duration.steps)
        gains = (scores * search.signs[spell.direction, :, None] - costs).mean(axis=1)
        gains = np.where(np.isfinite(gains), gains, 0) * search.plane.areas[cells]
        np.minimum(gains, 0, out=gains, where=~self.near.ravel())
        return gains.reshape(-1, *self.cells.shape)


def _along(values: np.ndarray, axis: int) -> Floats:
    return np.asarray(values.sum(axis=tuple(k for k in range(values.ndim) if k != axis)))


def _core(weights: Floats) -> Interval:
    sums = np.cumsum(weights)
    first, last = np.searchsorted(sums, sums[-1] * np.array([1 - CORE, 1 + CORE]) / 2)
    return int(first), int(last) + 1


def _side(used: Mask, wraps: bool) -> Positions:
    """Return the shortest run of an axis that holds the positions used."""
    at = np.flatnonzero(used)
    gaps = np.diff(at, prepend=at[-1] - len(used))
    first = int(gaps.argmax()) if wraps else 0
    return np.asarray((at[first] + np.arange(len(used) - gaps[first] + 1)) % len(used))
