"""The floor and the ceiling that a cell's values rest on, and the scale between them.

Rain has a floor at zero, the sea at its freezing point and a sensor at its detection limit.
Humidity has a ceiling, and ice concentration has both.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from geoscan.climatology.regression import Regression, SampledCells
from geoscan.climatology.skew import PARTS
from geoscan.climatology.terms import SURE_LEVEL
from geoscan.core.passes import Slabs, summaries
from geoscan.core.source import Floats, Mask, Positions, Source

#: Two values tie by chance in any rounded record. A bound holds this many, and is reached in this
#: many of the record's ``PARTS``, so that one saturated event is none.
FEWEST_TIES = 3
#: A cell that comes within this many standard deviations of the field's bound is shaped by it.
NEAR = 1.0
#: In a desert, amounts can span tens of powers of ten, which no power makes normal. If this share
#: lie within the first of these standard deviations of a bound, all within the second rest on it.
TRACE_SHARE, TRACES = 1e-3, (1e-9, 1e-3)
#: Stands for no distance, so that it can be divided by.
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class FloorAndCeiling:
    """Each cell's floor and ceiling, infinite where it has none, and how near counts as on them."""

    floor: Floats
    ceiling: Floats
    trace: Floats

    @classmethod
    def of(
        cls, fit: Regression, sample: SampledCells, source: Source, amounts: bool
    ) -> FloorAndCeiling:
        """Find where values pile up at a cell's extremes. ``amounts`` have zero as a floor."""
        usable, sigma = ~np.isnan(fit.squares), np.nan_to_num(fit.sigma)
        floor, ceiling = (
            sign * _floors(source, sign, np.where(usable, sign * ends, np.nan), sigma)
            if _may_pile(sign * sample.values, sign * ends[usable])
            else np.full(len(ends), -sign * np.inf)
            for sign, ends in ((1, sample.lowest), (-1, sample.highest))
        )
        exact = cls(np.maximum(floor, 0) if amounts else floor, ceiling, 0 * sigma)
        distance = exact.take(sample.cells).distance(sample.values)
        traces = (distance > TINY) & (distance < TRACES[0] * sigma[sample.cells])
        return cls(exact.floor, ceiling, sigma * TRACES[1] * (traces.mean() > TRACE_SHARE))

    def take(self, cells: Positions) -> FloorAndCeiling:
        """Return those of some cells."""
        return FloorAndCeiling(self.floor[cells], self.ceiling[cells], self.trace[cells])

    @property
    def held(self) -> Mask:
        """Which cells have a bound."""
        return np.asarray(np.isfinite(self.floor) | np.isfinite(self.ceiling))

    def on(self, values: Floats, sign: int) -> Mask:
        """Mark the values (steps, cells) that rest on the floor, or for -1 on the ceiling."""
        if sign > 0:
            return values <= self.floor + self.trace
        return values >= self.ceiling - self.trace

    def roots(self, values: Floats, power: float) -> Floats:
        """Return the power of the distance from the floor, less that from the ceiling.

        That is Tukey's folded power. It is NaN on a bound, and the value itself without any.
        """
        between = ~(self.on(values, 1) | self.on(values, -1))
        return np.where(between, self._folded(values, power), np.nan)

    def values(self, roots: Floats, power: float) -> Floats:
        """Undo ``roots``."""
        low, high = np.isfinite(self.floor), np.isfinite(self.ceiling)
        distance = np.maximum(np.where(low, roots, -roots), 0) ** (1 / power)
        values = np.select([low, high], [self.floor + distance, self.ceiling - distance], roots)
        if len(both := np.flatnonzero(low & high)):
            part = self.take(both)
            step = part.ceiling - part.floor
            found = part.floor + 0 * roots[:, both]
            for _ in range(52):  # bisection, to the last bit
                step = step / 2
                found += step * (part._folded(found + step, power) <= roots[:, both])
            values[:, both] = found
        return values

    def distance(self, values: Floats) -> Floats:
        """Return how far values lie from the nearer bound."""
        return np.maximum(np.minimum(values - self.floor, self.ceiling - values), TINY)

    def room(self, roots: Floats, power: float) -> tuple[Floats, Floats]:
        """Return how far roots lie from the nearer bound, and 1, or -1 if that is the ceiling."""
        low, high = np.isfinite(self.floor), np.isfinite(self.ceiling)
        span = np.where(low & high, self.ceiling - self.floor, 0) ** power
        above, below = np.where(low, span + roots, np.inf), np.where(high, span - roots, np.inf)
        return np.maximum(np.minimum(above, below), TINY), np.where(below < above, -1.0, 1.0)

    def _folded(self, values: Floats, power: float) -> Floats:
        folded = np.where(self.held, 0 * values, values)
        for sign, bound in ((1, self.floor), (-1, self.ceiling)):
            if (has := np.isfinite(bound)).any():
                folded[:, has] += sign * np.maximum(sign * (values - bound)[:, has], 0) ** power
        return folded


def _may_pile(sample: Floats, lowest: Floats) -> bool:
    """Whether a pass over the record is called for: the least values tie in a cell or between."""
    ties = _Ties.of(np.fmin.reduce(sample), len(sample), [(slice(0, len(sample)), sample)])
    return bool(ties.piled.any() or (lowest == lowest.min()).sum() >= FEWEST_TIES)


class _Ties(NamedTuple):
    """How many of each cell's values equal its lowest, and how many the next, as rounding makes."""

    parts: Floats  # (PARTS, cells)
    following: Floats
    at_following: Floats

    @classmethod
    def of(cls, lowest: Floats, steps: int, slabs: Slabs, sign: int = 1) -> _Ties:
        def of_slab(rows: slice, slab: Floats) -> _Ties:
            part, tied = np.arange(rows.start, rows.stop) * PARTS // steps, slab == lowest
            parts = np.array([tied[part == each].sum(axis=0) for each in range(PARTS)])
            following = np.where(slab > lowest, slab, np.inf).min(axis=0)
            return cls(parts, following, (slab == following).sum(axis=0))

        return functools.reduce(cls.joined, (of_slab(rows, sign * slab) for rows, slab in slabs))

    def joined(self, other: _Ties) -> _Ties:
        following = np.minimum(self.following, other.following)
        count = sum(each.at_following * (each.following == following) for each in (self, other))
        return _Ties(self.parts + other.parts, following, np.asarray(count))

    @property
    def piled(self) -> Mask:
        count = self.parts.sum(axis=0)
        return np.asarray((count >= FEWEST_TIES) & (count > 2 * self.at_following))


def _floors(source: Source, sign: int, lowest: Floats, sigma: Floats) -> Floats:
    """Return each cell's floor, or minus infinity, for the values times ``sign``.

    The cells that share their lowest value are judged together, and then all that are left.
    """
    work = functools.partial(_Ties.of, lowest, source.shape[0], sign=sign)
    ties = functools.reduce(_Ties.joined, summaries(source, work, "Finding the bounds"))
    levels, group = np.unique(lowest, return_inverse=True)
    sure = _sure(ties, group, ~np.isnan(lowest))[group]
    floors = np.where(
        sure[group.argmin()] & (lowest - levels[0] < NEAR * sigma), levels[0], -np.inf
    )
    sure |= _sure(ties, 0 * group, ~np.isnan(lowest) & ~sure)[0]
    return np.where(ties.piled & sure, lowest, floors)


def _sure(ties: _Ties, group: Positions, among: Mask) -> Mask:
    """For each group of cells, whether their values pile up, in several parts of the record.

    In the tail of rounded values, fewer tie at the lowest than at the next. This is a sign test.
    """
    count = ties.parts.sum(axis=0)

    def pooled(counts: Floats) -> Floats:
        return np.asarray(np.bincount(group, np.maximum(counts, 0) * among), dtype=np.float64)

    repeats, rounding = pooled(count - 1), pooled(ties.at_following - 1)
    chance = scipy.special.betainc(np.maximum(repeats, 1e-9), rounding + 1, 0.5)
    parts = np.array([pooled(part * (count > 1)) for part in ties.parts])
    recurs = (parts > parts.mean(axis=0) / 3).sum(axis=0) >= FEWEST_TIES
    return np.asarray((chance < SURE_LEVEL / len(chance)) & recurs)
