"""The search for several blocks of places, no two of which share a place at the same step."""

from __future__ import annotations

import abc
import dataclasses
import functools
import heapq
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.field import Field
from geoscan.core.footprint import Window
from geoscan.core.source import Floats, Source
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan import limits
from geoscan.scan.boxes.refinement import IntervalRefiner
from geoscan.scan.options import Options
from geoscan.scan.search import Search
from geoscan.scan.windows.chains import Atlas, Chains, Spots
from geoscan.scan.windows.tables import Periods, running_sums
from geoscan.scan.workers import Cancel, Workers

#: A look at fewer windows is over before threads would help.
FEW_WINDOWS = 5_000_000
#: The gain in log likelihood ratio that earns a less simple account: an ellipse in place of a
#: circle, or two circles in place of an ellipse. It is a test at 5% of two more parameters.
PLAINLY_BETTER = 3.0
#: Those circles are sought round each place of the ellipse and its nearest, so many in all, since a
#: centre may lie just outside it.
NEAR_CENTRES = 4


class Settled(NamedTuple):
    """A block after refinement."""

    steps: slice
    spots: Spots
    z: float
    score: float


class Lead(NamedTuple):
    """The best window of one lot of chains and intervals. Leads sort best first, then smallest."""

    rank: float
    length: int
    duration: int
    start: int
    part: int
    shape: int
    chain: int
    score: float

    @property
    def steps(self) -> slice:
        """Its interval, in the steps of the tables."""
        return slice(self.start, self.start + self.duration)


class LazySearch(Search[Lead]):
    """Keeps each lot's lead, and looks again only when a lead that touches a block comes first."""

    def __init__(
        self,
        shape: tuple[int, ...],
        atlas: Atlas,
        periods: Periods,
        rule: Rule,
        options: Options,
        wanted: float,
    ) -> None:
        super().__init__(options, wanted)
        self._shape, self._atlas, self._periods, self._rule = shape, atlas, periods, rule
        #: A heap; None when every lot must be looked at again.
        self._leads: list[Lead] | None = None
        self._taken = np.zeros((periods.n_edges - 1, atlas.n_spots + 1), dtype=np.uint8)

    @abc.abstractmethod
    def _look(self, part: int, cancel: Cancel) -> list[Lead]:
        """The leads of all lots of a part. They may touch blocks."""

    @abc.abstractmethod
    def _look_again(self, lead: Lead, chains: Chains) -> list[Lead]:
        """The lead of the same lot that touches no block, if there is one."""

    @abc.abstractmethod
    def _settle(self, lead: Lead, chains: Chains, spots: Spots) -> Settled:
        """Refine a lead, which has these chains and spots."""

    def best(self, floor: float) -> tuple[float, Lead] | None:
        """See ``Search.best``."""
        leads = self._leads = self._all_leads() if self._leads is None else self._leads
        while leads and (lead := leads[0]).score > floor:
            chains = self._atlas.part(lead.part)[lead.shape]
            if not self._taken[lead.steps, chains.window(lead.chain, lead.length)].any():
                return lead.score, lead
            for fresh in self._look_again(heapq.heappop(leads), chains):
                heapq.heappush(leads, fresh)
        return None

    def refine(self, lead: Lead, search_score: float) -> Cluster:
        """See ``Search.refine``."""
        chains, first = self._atlas.part(lead.part)[lead.shape], self._periods.first
        self._latest = self._settle(lead, chains, chains.window(lead.chain, lead.length))
        steps, spots, z, score = self._latest
        box = np.array([[first + steps.start, 0], [first + steps.stop, self._shape[-1]]])
        members = self._atlas.members(spots)
        window = Window.of(self._shape, box[:, -len(self._shape) :], members=members)
        return Cluster(window, z, score, search_score, self._rule.statistic.rate)

    def take(self, cluster: Cluster) -> None:
        """See ``Search.take``."""
        cells = cluster.footprint.cells
        steps = cells[0] - self._periods.first if len(cells) > 1 else np.zeros(1, dtype=np.intp)
        self._taken[np.ix_(steps, self._atlas.spot_of[cells[-1]])] = 1

    def _busy_steps(self, spots: Spots) -> Ints:
        """The steps at which a cluster holds any of these spots, as boxes (n, 2, 1)."""
        steps = np.flatnonzero(self._taken[:, spots].any(axis=1))
        return np.stack([steps, steps + 1], axis=1)[..., None]

    def _all_leads(self) -> list[Lead]:
        atlas, options = self._atlas, self.options
        brief = atlas.n_parts == 1 and atlas.n_windows * len(self._periods.intervals) < FEW_WINDOWS
        leads: list[Lead] = []
        done: list[int] = []

        def look(part: int) -> None:
            leads.extend(self._look(part, workers.cancel))
            done.append(part)

        with Workers(0 if brief else limits.thread_count(options.threads)) as workers:
            workers.run(
                [functools.partial(look, part) for part in range(atlas.n_parts)],
                lambda: options.report("Scanning", len(done), atlas.n_parts),
            )
        heapq.heapify(leads)
        return leads


def leads_of(scores: Floats, windows: Ints, intervals: Ints, part: int, shape: int) -> list[Lead]:
    """Leads from the kernels' scores, chains and lengths (n, 2), and intervals (n, 2)."""
    rows = zip(scores.tolist(), windows.tolist(), intervals.tolist(), strict=True)
    return [
        Lead(-round(score, 9), length, stop - start, start, part, shape, chain, score)
        for score, (chain, length), (start, stop) in rows
        if score > -math.inf
    ]


class WindowSearch(LazySearch):
    """A lot is one interval. A block's first and last steps then move to where they fit best."""

    def __init__(
        self,
        field: Field,
        atlas: Atlas,
        periods: Periods,
        masses: Floats,
        rule: Rule,
        options: Options,
        wanted: float,
        rough: bool = False,
    ) -> None:
        super().__init__(field.values.shape, atlas, periods, rule, options, wanted)
        self._first = rule
        # The first blocks move the baseline most, and each new one costs a look at every window.
        self._rebases_left = 0 if not rule.statistic.conditional else 2 if rough else math.inf
        self._sums, self._masses = running_sums(field.values, atlas, periods), masses
        side = periods.side
        widths = np.ones((side.most + 1 - side.least, len(self._shape)), dtype=np.int64)
        widths[:, 0] += np.arange(side.least - 1, side.most)
        #: By duration; 0 forbids one.
        self._factors = np.zeros(periods.n_edges)
        self._factors[side.least : side.most + 1] = field.factors(widths)
        self._kernel = kernels.windows.Ranking(rule, masses, np.zeros(1, dtype=np.uint8))

    def _look(self, part: int, cancel: Cancel) -> list[Lead]:
        kernel = kernels.windows.Ranking(self._rule, self._masses, cancel)
        intervals = self._periods.intervals
        factors = self._factors[intervals[:, 1] - intervals[:, 0]]
        return [
            lead
            for shape, chains in enumerate(self._atlas.part(part))
            for lead in leads_of(
                *kernel.best(chains, self._sums, intervals, factors), intervals, part, shape
            )
        ]

    def _look_again(self, lead: Lead, chains: Chains, barred: Any = 0) -> list[Lead]:
        interval = np.array([[lead.steps.start, lead.steps.stop]])
        barred = barred | self._taken[lead.steps].max(axis=0)
        factor = self._factors[[lead.duration]]
        best = self._kernel.best(chains, self._sums, interval, factor, barred)
        return leads_of(*best, interval, lead.part, lead.shape)

    def _settle(self, lead: Lead, chains: Chains, spots: Spots) -> Settled:
        steps, z, score = self._best_steps(lead.steps, spots)
        found = Settled(steps, spots, z, score - chains.handicap)
        return self._simplest(found) if chains.handicap else found

    def _simplest(self, ellipse: Settled) -> Settled:
        """The best circle within an ellipse, if that fits nearly as well or two fit better."""
        own = self._atlas.around(ellipse.spots)[0]
        beyond = np.ones(self._atlas.n_spots + 1, dtype=np.uint8)
        beyond[own.places[own.starts[:-1, None] + np.arange(NEAR_CENTRES)]] = 0
        beyond[ellipse.spots] = beyond[-1] = 0
        circles = self._atlas.around(np.flatnonzero(beyond[:-1] == 0).astype(np.int32))[0]
        first = self._circle_at(ellipse, circles, 0) or self._circle_at(ellipse, circles, beyond)
        if not first:
            return ellipse
        shortfall = (ellipse.z**2 - first.z**2) / 2
        if shortfall <= PLAINLY_BETTER:
            return first
        beyond[first.spots] = 1
        second = self._circle_at(ellipse, circles, beyond)
        return first if second and second.z**2 / 2 - shortfall > PLAINLY_BETTER else ellipse

    def _circle_at(self, ellipse: Settled, circles: Chains, barred: Any) -> Settled | None:
        """The best of the circles at about the ellipse's steps, if it is the same cluster."""
        (steps, spots, *_), side = ellipse, self._periods.side
        starts = range(max(steps.start - 1, 0), steps.start + 2)
        stops = range(steps.stop - (not side.anchored), min(steps.stop + 2, self._periods.n_edges))
        leads = [
            lead
            for start, stop in itertools.product(starts, stops)
            if side.least_to(self._periods.first + stop) <= stop - start <= side.most
            for lead in self._look_again(
                Lead(0, 0, stop - start, start, 0, 0, 0, 0), circles, barred
            )
        ]
        if not leads:
            return None
        best = min(leads)
        own = circles.window(best.chain, best.length)
        mass = self._masses[-1]
        if 2 * mass[np.intersect1d(own, spots)].sum() < min(mass[own].sum(), mass[spots].sum()):
            return None
        steps, z, score = self._best_steps(best.steps, own)
        return Settled(steps, own, z, score) if z * ellipse.z > 0 else None

    def _best_steps(self, steps: slice, spots: Spots) -> tuple[slice, float, float]:
        """Refine a window's steps as a box in its own series."""
        side = dataclasses.replace(self._periods.side, length=len(self._taken))
        values, mass = (
            Source((side.length,), functools.partial(_series, table, spots))
            for table in (self._sums, self._masses)
        )
        rule = dataclasses.replace(self._rule, cell_mass=None, max_share=1.0)
        refiner = IntervalRefiner(values, mass, lambda n: self._factors[n[:, 0]], rule, (side,), 1)
        box = refiner.refine(np.array([[steps.start], [steps.stop]]), self._busy_steps(spots), 0)
        return slice(*box[:, 0].tolist()), *refiner.evaluate(box)

    def rebase(self) -> bool:
        """See ``Search.rebase``."""
        if not self._rebases_left:
            return False
        self._rebases_left -= 1
        tables = (np.diff(table, axis=0) * self._taken for table in (self._sums, self._masses))
        self._rule, self._leads = self._first.without(*(float(t.sum()) for t in tables)), None
        self._kernel = kernels.windows.Ranking(self._rule, self._masses, np.zeros(1, np.uint8))
        return True


def _series(table: Floats, spots: Spots, start: int, stop: int) -> Floats:
    return np.asarray(np.diff(table[start : stop + 1, spots].sum(axis=1)))
