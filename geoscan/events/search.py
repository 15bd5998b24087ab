"""The most severe connected regions of each duration, and one list from them all."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.field import Singles
from geoscan.core.passes import Span
from geoscan.core.plane import Plane
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Positions
from geoscan.events.durations import Duration, running_sums, task_spans
from geoscan.events.record import Scores
from geoscan.kernels.spec import Ints

#: Runs are labelled once this many have gathered, which outweighs the cost of the calls.
BATCH_RUNS = 1 << 16
#: Regions as alike as this are one event: one that holds another is at most six times its size.
SAME_EVENT = 0.4
#: A shorter duration describes an event if it sees it this alike, and keeps this share of it.
SHARP_LIKENESS, SHARP_SHARE = 0.7, 0.5

#: Runs, (n, 2), and the sum of area times excess over each.
Excess = tuple[Ints, Floats]


@dataclass(frozen=True, eq=False)
class Spell:
    """A connected region of windows whose running means are beyond the threshold."""

    #: The sum over its cells and steps of area times the running mean's excess.
    severity: float
    #: Its numbers among the search's durations and directions.
    level: int
    direction: int
    duration: Duration
    #: Its first axis counts windows, not steps.
    cells: Runs
    excess: Floats

    @functools.cached_property
    def steps(self) -> range:
        """The steps that its windows cover, even beyond the record."""
        windows, hop = self.cells.steps, self.duration.hop
        reach = (self.duration.steps - hop) // 2
        return range(windows.start * hop - reach, windows.stop * hop + reach)

    @functools.cached_property
    def course(self) -> Floats:
        """How its excess is shared among those steps."""
        windows = self.cells.runs[:, 0] // math.prod(self.cells.shape[1:])
        sums = np.bincount(windows - windows[0], self.excess)
        thirds = np.ones(self.duration.steps // self.duration.hop)
        return np.repeat(np.convolve(sums, thirds), self.duration.hop)

    def likeness(self, other: Spell) -> float:
        """The cosine of their courses times that of their maps: for boxes, their similarity."""
        start = max(self.steps.start, other.steps.start)
        stop = min(self.steps.stop, other.steps.stop)
        if start >= stop or self.direction != other.direction:
            return 0.0
        shared = [s.course[start - s.steps.start : stop - s.steps.start] for s in (self, other)]
        (cells, visits), (others, theirs) = self._map, other._map
        at = np.searchsorted(others, cells).clip(max=len(others) - 1)
        both = (visits * theirs[at])[others[at] == cells].sum() * (shared[0] * shared[1]).sum()
        return float(both) / (self._norm * other._norm)

    @functools.cached_property
    def _map(self) -> tuple[Positions, Ints]:
        visits = self.cells.visits().ravel()
        return np.flatnonzero(visits), visits[visits > 0]

    @functools.cached_property
    def _norm(self) -> float:
        return math.sqrt(np.square(self.course).sum() * np.square(self._map[1]).sum())


@dataclass(frozen=True, eq=False)
class SpellSearch:
    """What is sought, in the data and in each surrogate alike."""

    plane: Plane
    durations: list[Duration]
    #: Each variable's sign, (directions, variables).
    signs: Singles
    #: What the running sums must pass, (durations, variables, cells).
    thresholds: Singles
    #: How many regions of each duration and direction are kept, and the least severity of one.
    keep: int
    floor: float = 0.0

    def sweep(self, record: Scores, span: Span) -> list[Excess]:
        """Return for each duration and direction the runs of a span that may yet be listed."""
        sieves = self._sieves(span)
        for k, first, sums in running_sums(record, self.durations, span):
            for sign, signs in enumerate(self.signs):
                runs, excess = kernels.regions.exceedances(
                    sums, signs, self.thresholds[k], self.plane.areas, self.plane.follows
                )
                excess *= self.durations[k].hop / self.durations[k].steps
                sieve = sieves[k * len(self.signs) + sign]
                sieve.add((runs + first * self.plane.size, excess), first + len(sums))
        return [sieve.sifted() for sieve in sieves]

    def spells(self, record: Scores, sweeps: Iterable[list[Excess]] | None = None) -> list[Spell]:
        """Join the sweeps of the record's tasks, by default made here. The most severe is first."""
        tasks, whole = task_spans(record, self.durations), (0, record.shape[0])
        if sweeps is None:
            tasks, sweeps = [whole], [self.sweep(record, whole)]
        sieves = self._sieves(whole)
        for span, sweep in zip(tasks, sweeps, strict=True):
            for sieve, part in zip(sieves, sweep, strict=True):
                sieve.add(part, sieve.duration.windows(span).stop)
        found = (spell for k, sieve in enumerate(sieves) for spell in self._split(k, sieve))
        return sorted(found, key=lambda spell: -spell.severity)

    def _sieves(self, span: Span) -> list[_Shortlist]:
        return [_Shortlist(self, duration, span) for duration in self.durations for _ in self.signs]

    def _split(self, number: int, sieve: _Shortlist) -> Iterator[Spell]:
        runs, excess = sieve.sifted()
        labels = self.plane.label(runs)
        order, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)).tolist()
        runs, shares = runs[order], excess[order]
        shape = (sieve.last, *self.plane.domain.shape[1:])
        severities = np.bincount(labels, excess).tolist()
        for severity, part in zip(severities, map(slice, [0, *ends], ends), strict=False):
            level, direction = divmod(number, len(self.signs))
            cells = Runs(shape, runs[part])
            yield Spell(severity, level, direction, sieve.duration, cells, shares[part])


class _Shortlist:
    """Takes runs in order, and drops the regions that have ended and are not among the best.

    A severity is always summed over all its runs in order, so it does not depend on the cuts.
    """

    def __init__(self, search: SpellSearch, duration: Duration, span: Span) -> None:
        self._search, self.duration = search, duration
        self.last = duration.windows((0, search.plane.domain.shape[0])).stop
        self._start = self._stop = duration.windows(span).start
        self._parts: list[Excess] = [(np.empty((0, 2), np.int64), np.empty(0))]
        self._fresh = 0

    def add(self, part: Excess, stop: int) -> None:
        """Take the runs of the next windows, up to ``stop``."""
        self._parts.append(part)
        self._stop, self._fresh = stop, self._fresh + len(part[0])
        if self._fresh > max(BATCH_RUNS, len(self._parts[0][0])):
            self.sifted()

    def sifted(self) -> Excess:
        """Return the runs of the best regions, and of those that may go on beyond what was seen."""
        search, size = self._search, self._search.plane.size
        runs, excess = (np.concatenate(each) for each in zip(*self._parts, strict=True))
        labels = search.plane.label(runs)
        severities = np.bincount(labels, excess)
        kept = np.zeros(len(severities), dtype=np.bool_)
        if self._start > 0:
            kept[labels[runs[:, 0] < (self._start + 1) * size]] = True
        if self._stop < self.last:
            kept[labels[runs[:, 0] >= (self._stop - 1) * size]] = True
        ended = np.flatnonzero(~kept & (severities >= search.floor) & (severities > 0))
        kept[ended[np.argsort(-severities[ended], kind="stable")[: search.keep]]] = True
        self._parts, self._fresh = [(runs[kept[labels]], excess[kept[labels]])], 0
        return self._parts[0]


def is_repeat(spell: Spell, listed: Iterable[Spell]) -> bool:
    """Whether a region is an event that is listed already, as seen at another duration."""
    others = (other for other in listed if other.level != spell.level)
    return any(spell.likeness(other) >= SAME_EVENT for other in others)


def sharpest(spell: Spell, spells: Iterable[Spell]) -> Spell:
    """Return the same event at the shortest duration that shows it whole, which blurs it least."""
    least = SHARP_SHARE * spell.severity
    shorter = (s for s in spells if s.level < spell.level and s.severity >= least)
    alike = (other for other in shorter if spell.likeness(other) >= SHARP_LIKENESS)
    return min(alike, key=lambda other: other.level, default=spell)
