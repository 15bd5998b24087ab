"""One step after another: forecast it, score it, judge it, and only then learn from it."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoscan.core.source import Floats, Mask, Positions
from geoscan.errors import InputError
from geoscan.models.endemic.forecast import Forecast
from geoscan.models.endemic.variance import Spread, signed_root
from geoscan.models.pace import Pace
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.past.threshold import ANCHOR, Curve, PastScores
from geoscan.scan.past.zones import Zones

#: The steps with data that come before the first score.
SETTLING = 12
#: A rise that has lasted this many weeks is learnt in full, as the new normal.
NEW_NORMAL = 26
#: With ``relative``, the forecast of the total counts for this many cases, in case there is none.
RELATIVE_TRUST = 0.5
#: An excess has ended once the latest step holds less than this much of its part of it.
ONGOING = 0.6
#: A step whose counts are trusted less than this is plainly an outbreak, and no news about chance.
PLAIN = math.exp(-2)
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Find:
    """Places and steps that stand out. ``search_score`` is the zone's, before its edge moved."""

    start: int
    members: Positions
    #: The observed and the expected cases of every place in those steps, (2, steps, places).
    cells: Floats
    search_score: float
    #: The two terms of the variance of its sum.
    batch: float
    scatter: float

    @property
    def stop(self) -> int:
        """The step after its last."""
        return self.start + int(self.cells.shape[1])

    @property
    def sums(self) -> Floats:
        """Its observed and its expected cases."""
        return np.asarray(self.cells[:, :, self.members].sum(axis=(1, 2)))

    @property
    def z(self) -> float:
        """The signed root of its deviance."""
        observed, expected = self.sums
        return float(signed_root(observed, expected + TINY, self.batch, self.scatter))


class Reading(NamedTuple):
    """A step that was judged: its best score, how rare each score is, and its blocks."""

    step: int
    score: float
    curve: Curve
    finds: list[Find]


class _Scores(NamedTuple):
    """Arrays (durations, zones), and what multiplies the forecast of each zone."""

    observed: Floats
    expected: Floats
    factor: Floats
    score: Floats


class Watch:
    """Nothing that it says of a step depends on a later one."""

    def __init__(
        self, zones: Zones, pace: Pace, time: Side, options: Options, alpha: float, relative: bool
    ) -> None:
        self._zones, self._pace, self._options = zones, pace, options
        self._alpha, self._relative = alpha, relative
        self._top = options.top if options.prospective else min(options.top, 1)
        sought = [d for d in pace.durations if time.least <= d <= time.most] or [time.least]
        self._durations = np.array(sorted({1, *sought}))
        self._allowed = np.outer(np.isin(self._durations, sought), np.ones(len(zones), dtype=bool))
        self._allowed[:, -1] &= zones.whole and not relative
        if not self._allowed.any():
            raise InputError("No block fits the limits on its size. Widen them.")
        longest = int(self._durations[-1])
        self._forecast = Forecast(pace, time.length, zones.places, longest)
        self._spread = Spread(len(self._durations), zones.class_sizes, 2 * pace.year)
        least = float(zones.penalties[self._allowed.any(axis=0)].min())
        self._past = PastScores(round(5 * pace.year), len(zones), least)
        self._outlooks = collections.deque([self._forecast.outlook()] * longest, longest)
        self._trusted = collections.deque([1.0], longest)
        #: The latest counts, exposure and counts as they were learnt: (3, steps, places).
        self._latest = np.zeros((3, longest, zones.places))
        #: For how many steps each place has been in an alert.
        self._runs = np.zeros(zones.places)
        self._step = -1
        #: The steps so far that had any data.
        self.seen = 0

    def take(self, counts: Floats, exposure: Floats) -> Reading | None:
        """Judge the next step, if it has data and enough came before it."""
        self._step += 1
        self._latest = np.concatenate([self._latest[:, 1:], [[counts], [exposure], [counts]]], 1)
        self._outlooks.append(self._forecast.outlook())
        reading = None
        if exposure.any():
            self.seen += 1
            if self.seen > SETTLING:
                reading, counts = self._judge(counts)
        self._forecast.learn(counts, exposure)
        return reading if self.seen > self._pace.history else None

    def _judge(self, counts: Floats) -> tuple[Reading | None, Floats]:
        """Return the reading, and the counts with any outbreak taken out of them."""
        spans = [self._span(duration) for duration in self._durations]
        totals = np.stack([span.sum(axis=1) for span in spans], axis=1)
        doubt = 1 / (self._zones.sums(self._outlooks[-1].evidence[None])[0] + TINY)
        doubt[-1] = 0
        scores = self._score(totals, doubt)
        best, level = float(scores.score.max()), float(totals[1, 0].sum())
        reading, anchor, finds = None, math.inf, []
        if curve := self._past.curve(level):
            anchor = curve.threshold(ANCHOR)
            least = min(anchor, curve.threshold(self._alpha))
            finds = self._search(scores, spans, totals, doubt, least)
            reading = Reading(self._step, best, curve, finds)
        counts = self._set_aside(counts, [f for f in finds if f.search_score > anchor], anchor)
        trust = min(self._trusted)
        self._spread.learn(scores.observed, scores.expected, doubt, trust)
        if trust > PLAIN and math.isfinite(best):
            self._past.add(best, level, best > anchor)
        return reading, counts

    def _set_aside(self, counts: Floats, alerts: list[Find], threshold: float) -> Floats:
        """Return the counts to learn from: the plainer and newer an excess, the less of it."""
        counts, runs, trust = counts.copy(), np.fmax(self._runs - 2, 0), 1.0
        alerted = np.zeros(len(counts), dtype=bool)
        for find in alerts:
            lasted = float(self._runs[find.members].mean()) / (NEW_NORMAL * self._pace.week)
            weight = min(1.0, max(math.exp(threshold - find.search_score), lasted**4))
            observed, expected = find.cells[:, -1, find.members]
            counts[find.members] = expected + weight * (observed - expected)
            alerted[find.members], trust = True, min(trust, weight)
        self._runs = np.where(alerted, self._runs + 1, runs)
        self._trusted.append(trust)
        self._latest[2, -1] = counts
        if not alerts:  # an outbreak that is over adds nothing to the next
            self._latest[0] = self._latest[2]
        return counts

    def _span(self, duration: int) -> Floats:
        """The latest counts, and what was forecast before the first of them: (2, steps, places)."""
        rates, risks, _ = self._outlooks[-duration]
        counts, exposure = self._latest[:2, -duration:]
        return np.array([counts, rates[:duration, None] * risks * exposure])

    def _score(self, totals: Floats, doubt: Floats) -> _Scores:
        """Score every zone from each place's sums, (2, durations, places)."""
        observed, forecast = np.split(self._zones.sums(totals.reshape(-1, totals.shape[2])), 2)
        factor = self._factor(observed, forecast, observed[:, -1:], forecast[:, -1:])
        expected = forecast * factor + TINY
        batch, scatter = self._spread.by_zone()
        z = signed_root(observed, expected, batch, scatter + doubt)
        # An excess counts only while the latest step has its part of it.
        excess, latest = observed - expected, observed[0] - forecast[0] * factor
        ongoing = latest * excess * (forecast + TINY) >= ONGOING * excess**2 * forecast[0]
        z = {"high": z, "low": -z, "both": np.abs(z)}[self._options.direction]
        z = np.where(ongoing, z, np.minimum(z, 0))
        allowed = self._allowed & (forecast[0] > 0)
        if self._options.min_cases:
            z = np.where(observed >= self._options.min_cases, z, np.minimum(z, 0))
        if self._options.max_share:
            people = self._zones.sums(self._latest[1, -1:])[0]
            allowed[:, :-1] &= people[:-1] <= self._options.max_share * people[-1]
        score = np.where(allowed, z - self._zones.penalties, -np.inf)
        return _Scores(observed, expected, factor, score)

    def _factor(self, observed: Floats, forecast: Floats, total: Floats, due: Floats) -> Floats:
        """What the places outside a zone say of the level, beside what the forecast said.

        The forecast counts for the more cases the better it has foretold the totals.
        """
        trust = self._spread.batch[:, -1:] / self._spread.scatter[:, -1:]
        if self._relative:
            trust = np.full_like(trust, RELATIVE_TRUST)
        return np.asarray((np.fmax(total - observed, 0) + trust) / (due - forecast + trust))

    def _search(
        self, scores: _Scores, spans: list[Floats], totals: Floats, doubt: Floats, least: float
    ) -> list[Find]:
        """Take the best zone, put its counts back to normal, and look again among the rest."""
        finds: list[Find] = []
        free = np.ones(self._zones.places, dtype=bool)
        ranked = scores.score
        while True:
            ranked = np.where(scores.observed >= (self._options.min_cases or 0), ranked, -np.inf)
            row, zone = map(int, np.unravel_index(ranked.argmax(), ranked.shape))
            best = float(ranked[row, zone])
            if best == -math.inf or (best <= least and len(finds) >= self._top):
                return finds
            finds.append(self._find(scores, spans[row], row, zone, doubt[zone], free))
            members = finds[-1].members
            free[members] = False
            if best <= least and len(finds) >= self._top:
                return finds
            totals = totals.copy()
            totals[0][:, members] = totals[1][:, members] * scores.factor[:, zone, None]
            scores = self._score(totals, doubt)
            clear = self._zones.sums(1.0 * ~free[None]) == 0
            ranked = np.where(clear, np.minimum(scores.score, best), -np.inf)
            scores = scores._replace(score=ranked)

    def _find(
        self, scores: _Scores, span: Floats, row: int, zone: int, doubt: float, free: Mask
    ) -> Find:
        """Fit the edge of a zone: each place's evidence is for sharing the zone's risk."""
        span = span * np.array([1, scores.factor[row, zone]])[:, None, None]
        observed, expected = span.sum(axis=1)
        risk = max(float(scores.observed[row, zone] / scores.expected[row, zone]), 1e-3)
        lone = self._spread.batch[row, 0], self._spread.scatter[row, 0]
        usual, raised = (signed_root(observed, q * expected + TINY, *lone) for q in (1, risk))
        evidence = (usual**2 - raised**2) / 2
        batch, scatter = (term[row, zone] for term in self._spread.by_zone())
        start, score = self._step + 1 - span.shape[1], float(scores.score[row, zone])
        plain, fitted = (
            Find(start, members, span, score, batch, scatter + doubt)
            for members in (
                self._zones.members(zone),
                self._zones.fitted(zone, np.where(free, evidence, -1e9)),
            )
        )
        people = self._latest[1, -1]
        small = people[fitted.members].sum() <= (self._options.max_share or 1) * people.sum()
        enough = fitted.sums[0] >= (self._options.min_cases or 0)
        return fitted if small and enough and abs(fitted.z) >= abs(plain.z) else plain
