"""A record judged step by step: each against its forecast, and by the scores of those before it."""

from __future__ import annotations

import collections
import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoscan.core.cluster import Cluster
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError
from geoscan.models.endemic import Endemic
from geoscan.models.endemic.reports import Late
from geoscan.models.endemic.variance import VarianceFunction, signed_root
from geoscan.models.pace import Pace
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.past.calibration import ANCHOR, NullCurve, PastScores
from geoscan.scan.past.changes import Change, Levels
from geoscan.scan.past.zones import Zones
from geoscan.scan.search import Search

#: The steps with data that come before the first score. Earlier forecasts are mostly their priors.
SETTLING = 12
#: With ``relative``, the forecast of the total counts for this many cases, in case there is none.
RELATIVE_TRUST = 0.5
#: An excess has ended once the latest step holds less than this much of its part of it. More would
#: drop outbreaks that dip by chance; less would alert on those that are over.
ONGOING = 0.6
#: A step whose counts are trusted less than this is plainly an outbreak, and no news about chance.
PLAIN = math.exp(-2)
#: Keeps logarithms and ratios finite where nothing is expected.
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Excess:
    """Places and steps that stand out. ``search_score`` is the zone's, before its edge moved."""

    start: int
    members: Positions
    #: The observed and the expected cases of every place in those steps, (2, steps, places).
    cells: Floats
    search_score: float
    #: The two terms of the variance of its sum.
    dispersion: float
    overdispersion: float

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
        return float(signed_root(observed, expected + TINY, self.dispersion, self.overdispersion))

    def shared(self, other: Excess, slack: int) -> int:
        """How many places two share, if their steps overlap once one is longer by ``slack``."""
        if self.start >= other.stop + slack or other.start >= self.stop + slack:
            return 0
        return len(np.intersect1d(self.members, other.members, assume_unique=True))

    def cluster(self, zones: Zones) -> Cluster:
        """The same in the terms of any scan."""
        footprint = zones.footprint(self.start, self.stop, self.members)
        forecast = self.cells[1].reshape(-1, *footprint.shape[1:])
        score = abs(self.z) - float(zones.penalty(len(self.members)))
        return Cluster(footprint, self.z, score, self.search_score, 1.0, forecast=forecast)


class Reading(NamedTuple):
    """A step that was judged: its best score, how rare each score is, and what stood out."""

    step: int
    score: float
    curve: NullCurve
    found: list[Excess]


class _Scores(NamedTuple):
    """Arrays (durations, zones), and what multiplies the forecast of each zone."""

    observed: Floats
    expected: Floats
    factor: Floats
    score: Floats


class Watch:
    """The zones of a record, with what it has shown so far of their variance and their scores."""

    def __init__(
        self, model: Endemic, zones: Zones, time: Side, options: Options, alpha: float
    ) -> None:
        self.zones, self._alpha, self._relative = zones, alpha, model.relative
        self._pace = pace = Pace(zones.domain.steps_per_year)
        # Every alert of a step must be found, however few are listed, so that none is learnt.
        top = options.top if options.prospective else min(options.top, 1)
        self.options = dataclasses.replace(options, top=top, max_blocks=None)
        sought = [d for d in pace.durations if time.least <= d <= time.most] or [time.least]
        self.durations = np.array(sorted({1, *sought}))
        self._allowed = np.outer(np.isin(self.durations, sought), np.ones(len(zones), dtype=bool))
        self._allowed[:, -1] &= zones.whole and not model.relative
        if not self._allowed.any():
            raise InputError("No block fits min_size, max_size and max_share. Widen them.")
        self.forecaster = model.forecaster(zones.domain, int(self.durations[-1]))
        self.variance = VarianceFunction(len(self.durations), zones.class_sizes, 2 * pace.year)
        least = float(zones.penalties[self._allowed.any(axis=0)].min())
        self._past = PastScores(round(5 * pace.year), len(zones), least)
        #: The steps so far that had any data.
        self.seen = 0
        self._step = -1
        self._levels = Levels(zones, pace)
        self.changes: list[Change] = []
        #: The variances, and how many scores were known, before each of the latest steps.
        self._before = collections.deque[tuple[VarianceFunction, int]](maxlen=pace.lasting)
        #: The errors that the variance has yet to learn from.
        self._errors = collections.deque[tuple[Floats, Floats, Floats, float]]()

    def take(self, counts: Floats, people: Floats, late: Late | None = None) -> Reading | None:
        """Judge the next step, if it has data and enough came before it."""
        self._step, reading = self._step + 1, None
        self.options.report("Learning", self._step + 1, self.zones.domain.shape[0])
        self.forecaster.take(counts, people, late)
        if self.seen >= 2 * SETTLING:
            self._before.append((copy.copy(self.variance), self._past.known))
        if self.forecaster.exposure.any():
            self.seen += 1
            reading = self._judge(self._step) if self.seen > SETTLING else None
        self.forecaster.learn()
        if len(self._before) == self._pace.lasting:
            self._follow_change()
        return reading if self.seen > self._pace.history else None

    def _follow_change(self) -> None:
        """Move to a new level, if there is one. The errors on the way say nothing of chance."""
        (variance, known), (span, evidence) = self._before[0], self.forecaster.long_span()
        if change := self._levels.find(self._step, span, evidence, variance):
            steps = self._step + 1 - change.start
            observed, expected = span[:, -steps:].sum(axis=(1, 2)) + 0.5
            self.changes.append(change)
            self.forecaster.shift(steps, change.places)
            self.variance = variance
            self._past.rewind(known, observed / expected)
            self._before.clear()
            self._errors.clear()

    def _judge(self, step: int) -> Reading | None:
        search = _StepSearch(self, step)
        scores, level = search.scores, float(search.totals[1, 0].sum())
        best, reading, anchor = float(scores.score.max()), None, math.inf
        if curve := self._past.curve(level):
            anchor = curve.threshold(ANCHOR)
            search.wanted = min(anchor, curve.threshold(self._alpha))
            reading = Reading(step, best, curve, [search.latest for _ in search])
        self.forecaster.down_weight(
            (each.members, each.cells[:, :, each.members], each.search_score - anchor)
            for each in (reading.found if reading else ())
            if each.search_score > anchor
        )
        trust = self.forecaster.trust
        self._errors.append((scores.observed, scores.expected, search.forecast_error, trust))
        # A level that has changed once may again. So that the first steps of a rise do not widen
        # the variance by which it is judged, errors then wait until no block can hold them.
        if len(self._errors) >= (self.durations[-1] if self.changes else 1):
            self.variance.learn(*self._errors.popleft())
        if trust > PLAIN and math.isfinite(best):
            self._past.add(best, level, best > anchor)
        return reading

    def score(self, totals: Floats, forecast_error: Floats, late: Floats | None) -> _Scores:
        """Score every zone from each place's sums, (2, durations, places).

        ``late`` is the part of the zones' sums that late reports have just added.
        """
        observed, forecast = np.split(self.zones.sums(totals.reshape(-1, totals.shape[2])), 2)
        factor = self._factor(observed, forecast, observed[:, -1:], forecast[:, -1:])
        expected = forecast * factor + TINY
        dispersion, overdispersion = self.variance.by_zone()
        z = signed_root(observed, expected, dispersion, overdispersion + forecast_error)
        # An excess counts only while the latest step's reports have their part of it.
        came, due = np.array([observed[:1], forecast[:1]]) + (0 if late is None else late)
        excess, latest = observed - expected, came - due * factor
        ongoing = latest * excess * (forecast + TINY) >= ONGOING * excess**2 * due
        z = {"high": z, "low": -z, "both": np.abs(z)}[self.options.direction]
        z = np.where(ongoing, z, np.minimum(z, 0))
        if self.options.min_risk:
            z = np.where(self.options.admits(observed, expected), z, np.minimum(z, 0))
        allowed = self._allowed & (forecast[0] > 0)
        if self.options.min_cases:
            z = np.where(observed >= self.options.min_cases, z, np.minimum(z, 0))
        if self.options.max_share:
            people = self.zones.sums(self.forecaster.exposure[None])[0]
            allowed[:, :-1] &= people[:-1] <= self.options.max_share * people[-1]
        score = np.where(allowed, z - self.zones.penalties, -np.inf)
        return _Scores(observed, expected, factor, score)

    def _factor(self, observed: Floats, forecast: Floats, total: Floats, due: Floats) -> Floats:
        """What the places outside a zone say of the level, beside what the forecast said.

        The forecast counts for the more cases the better it has foretold the totals.
        """
        trust = self.variance.dispersion[:, -1:] / self.variance.overdispersion[:, -1:]
        if self._relative:
            trust = np.full_like(trust, RELATIVE_TRUST)
        return np.asarray((np.fmax(total - observed, 0) + trust) / (due - forecast + trust))


class _StepSearch(Search[tuple[int, int]]):
    """A candidate is a duration and a zone. One that is taken has its counts put back to normal."""

    #: The one that was last refined.
    latest: Excess

    def __init__(self, watch: Watch, step: int) -> None:
        super().__init__(watch.options, math.inf)
        self._watch, self._zones, self._step = watch, watch.zones, step
        self._spans = [watch.forecaster.span(duration) for duration in watch.durations]
        self._free = np.ones(watch.zones.places, dtype=bool)
        self.totals = np.stack([span.sum(axis=1) for span in self._spans], axis=1)
        self.forecast_error = 1 / (watch.zones.sums(watch.forecaster.evidence[None])[0] + TINY)
        self.forecast_error[-1] = 0
        late = [watch.forecaster.late_sums(duration) for duration in watch.durations]
        sums = [watch.zones.sums(each) for each in late if each is not None]
        self._late = np.stack(sums, axis=1) if sums else None
        self.scores = watch.score(self.totals, self.forecast_error, self._late)

    def best(self, floor: float) -> tuple[float, tuple[int, int]] | None:
        observed, expected, _, score = self.scores
        sign = {"high": 1, "low": -1, "both": 0}[self.options.direction]
        barred = (sign * (observed - expected) < 0) | (observed < (self.options.min_cases or 0))
        barred |= ~self.options.admits(observed, expected) if self.options.min_risk else False
        ranked = np.where(barred, -np.inf, score)
        row, zone = map(int, np.unravel_index(ranked.argmax(), ranked.shape))
        return (ranked[row, zone], (row, zone)) if ranked[row, zone] > floor else None

    def refine(self, lead: tuple[int, int], search_score: float) -> Cluster:
        """Fit the edge of a zone: each place's evidence is for sharing the zone's risk."""
        (row, zone), scores, variance = lead, self.scores, self._watch.variance
        span = self._spans[row] * np.array([1, scores.factor[lead]])[:, None, None]
        observed, expected = span.sum(axis=1)
        risk = max(float(scores.observed[lead] / scores.expected[lead]), 1e-3)
        lone = variance.dispersion[row, 0], variance.overdispersion[row, 0]
        usual, raised = (signed_root(observed, q * expected + TINY, *lone) for q in (1, risk))
        evidence = np.where(self._free, (usual**2 - raised**2) / 2, -1e9)
        dispersion, overdispersion = (term[lead] for term in variance.by_zone())
        overdispersion += self.forecast_error[zone]
        start = self._step + 1 - span.shape[1]
        plain, fitted = (
            Excess(start, members, span, search_score, dispersion, overdispersion)
            for members in (self._zones.members(zone), self._zones.fitted(zone, evidence))
        )
        people, options = self._watch.forecaster.exposure, self.options
        small = people[fitted.members].sum() <= (options.max_share or 1) * people.sum()
        enough = fitted.sums[0] >= (options.min_cases or 0) and options.admits(*fitted.sums)
        better = fitted.z * plain.z >= plain.z**2
        self.latest = fitted if small and enough and better else plain
        self._factors = scores.factor[:, zone, None]
        return self.latest.cluster(self._zones)

    def take(self, cluster: Cluster) -> None:
        members = self.latest.members
        self._free[members] = False
        self.totals[0][:, members] = self.totals[1][:, members] * self._factors
        scores = self._watch.score(self.totals, self.forecast_error, self._late)
        clear = self._zones.sums(1.0 * ~self._free[None]) == 0
        capped = np.where(clear, np.minimum(scores.score, cluster.search_score), -np.inf)
        self.scores = scores._replace(score=capped)
