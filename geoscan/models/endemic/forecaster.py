"""One step after another: forecast it, have it judged, and only then learn from it."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable

import numpy as np

from geoscan.core.baseline import Baseline, by_step
from geoscan.core.domain import Domain
from geoscan.core.source import Floats, Mask, Positions, Source, derive
from geoscan.models.endemic.forecast import Forecast, Outlook
from geoscan.models.endemic.reports import Late
from geoscan.models.pace import Pace

#: A rise that has lasted this many weeks is learnt in full as the new level. Half a year outlasts a
#: seasonal epidemic; longer, and a change in reporting would go on alerting.
NEW_LEVEL = 26


class Forecaster:
    """The latest steps of a record, with what was forecast up to ``horizon`` steps before each.

    Arrays are flat over the map. Nothing that it says of a step depends on a later one.
    """

    def __init__(self, domain: Domain, horizon: int, of_trials: bool) -> None:
        steps, places = domain.shape[0], math.prod(domain.shape[1:])
        self._pace = pace = Pace(domain.steps_per_year)
        self._of_trials, self._unit = of_trials, 0.0
        self._forecast = Forecast(pace, steps, places, horizon)
        self._outlooks = collections.deque([self._forecast.outlook()] * horizon, horizon)
        self._long_range = collections.deque[Outlook](maxlen=pace.lasting)
        self._trusted = collections.deque([1.0], horizon)
        #: Over (steps, places): the counts as reported, as judged and as learnt; the exposure; and
        #: the share of a late report that is learnt.
        shape = max(horizon, pace.lasting, len(domain.delays)), places
        self._reported, self._judged, self._learnt, self._exposure, self._kept = (
            np.zeros(shape) for _ in range(5)
        )
        #: What came with the latest step for each of those before it.
        self._late: Late | None = None
        #: For how many steps each place has been in an alert, and whether none is now.
        self._runs, self._quiet = np.zeros(places), False

    def take(self, values: Floats, people: Floats, late: Late | None = None) -> None:
        """Make a step the latest. It is not learnt yet."""
        valid = (values >= 0) & (people > 0)
        counts, exposure = np.where(valid, [values, people], 0.0).reshape(2, -1)
        self._unit = self._unit or float(exposure.max())
        held = self._reported, self._judged, self._learnt, self._exposure, self._kept
        fresh = counts, counts, counts, exposure / (self._unit or 1.0), np.ones(len(counts))
        for rows, row in zip(held, fresh, strict=True):
            rows[:-1], rows[-1] = rows[1:], row
        self._late, self._quiet = late and self._revised(late), False
        self._outlooks.append(self._forecast.outlook())
        self._long_range.append(self._forecast.long_range())

    def _revised(self, late: Late) -> Late:
        """Add late reports to their steps, but for gaps and counts below 0; return those added."""
        rows = slice(-1 - len(late.gain), -1)
        counts = np.maximum(late.counts, -self._reported[rows]) * (self._exposure[rows] > 0)
        self._reported[rows] += counts
        self._judged[rows] = np.maximum(self._judged[rows] + counts, 0)
        self._exposure[rows] *= late.gain[:, None]
        return Late(counts, late.gain)

    def learn(self) -> None:
        """Learn from the latest step, and from the late reports that came with it."""
        if late := self._late:
            rows = slice(-1 - len(late.gain), -1)
            late = Late(np.maximum(late.counts * self._kept[rows], -self._learnt[rows]), late.gain)
            self._learnt[rows] += late.counts
        self._forecast.learn(self._learnt[-1], self.exposure, late)
        if self._quiet:  # an outbreak that is over adds nothing to the next
            self._judged[:] = self._learnt

    @property
    def exposure(self) -> Floats:
        """The people of the latest step, in any unit, and 0 at its gaps."""
        return np.asarray(self._exposure[-1])

    @property
    def evidence(self) -> Floats:
        """How many cases the forecast of each place rests on."""
        return self._outlooks[-1].evidence

    @property
    def trust(self) -> float:
        """How far the latest steps are free of outbreaks, from 0 to 1."""
        return min(self._trusted)

    def span(self, duration: int) -> Floats:
        """The latest counts, and what was forecast before the first of them: (2, steps, places)."""
        expected = self._expected(self._outlooks[-duration], duration)
        return np.array([self._judged[-duration:], expected])

    def late_sums(self, duration: int) -> Floats | None:
        """What late reports just added to a span, and were forecast to: (2, places)."""
        if self._late is None:
            return None
        counts, gain = (each[max(len(each) + 1 - duration, 0) :] for each in self._late)
        expected = self._expected(self._outlooks[-duration], duration)[-1 - len(gain) : -1]
        return np.array([counts.sum(axis=0), np.maximum(1 - 1 / gain, 0) @ expected])

    def long_span(self) -> tuple[Floats, Floats]:
        """A span of ``pace.lasting`` steps as reported, and the evidence of its forecast."""
        outlook, steps = self._long_range[0], self._pace.lasting
        return np.array([self._reported[-steps:], self._expected(outlook, steps)]), outlook.evidence

    def _expected(self, outlook: Outlook, steps: int) -> Floats:
        rates = outlook.rates[:steps, None] * outlook.risks
        return self._possible(rates) * self._exposure[-steps:]

    def _possible(self, rates: Floats) -> Floats:
        """No more cases are expected than there are trials."""
        return np.minimum(rates, self._unit) if self._of_trials else rates

    def shift(self, steps: int, changed: Mask) -> None:
        """Take the latest steps, which have been learnt, as the new level of some places."""
        cells = np.s_[-steps:, changed]
        self._learnt[cells] = self._judged[cells] = self._reported[cells]
        self._kept[:, changed], self._runs[changed] = 1, 0
        self._forecast.shift(self._learnt[-steps:], self._exposure[-steps:], changed)
        horizon = len(self._outlooks)
        (past, _, _), (coming, *places) = self._forecast.usual(), self._forecast.outlook()
        rates = np.append(past[-horizon:], coming)
        self._outlooks.extend(Outlook(rates[k:], *places) for k in range(horizon))

    def down_weight(self, alerts: Iterable[tuple[Positions, Floats, float]]) -> None:
        """Have less of an excess learnt, the higher its score and the newer it is.

        An alert is its places, their observed and expected cases over (2, steps, places), and its
        score above the threshold.
        """
        trust, alerted = 1.0, np.zeros(len(self._runs), dtype=bool)
        for places, (observed, expected), surplus in alerts:
            lasted = float(self._runs[places].mean()) / (NEW_LEVEL * self._pace.week)
            weight = min(1.0, max(math.exp(-surplus), lasted**4))
            self._learnt[-1, places] = expected[-1] + weight * (observed[-1] - expected[-1])
            usual = min(expected.sum() / max(observed.sum(), 1), 1)
            self._kept[-len(observed) :, places] = usual + weight * (1 - usual)
            alerted[places], trust = True, min(trust, weight)
        self._runs = np.where(alerted, self._runs + 1, np.fmax(self._runs - 2, 0))
        self._trusted.append(trust)
        self._quiet = not alerted.any()

    def baseline(self, people: Source) -> Baseline:
        """The season and trend of every step, times each place's long-run level."""
        rates, risks, _ = self._forecast.usual()
        level = Source.of(risks.reshape(1, *people.shape[1:]) / (self._unit or 1.0), people.shape)
        usual = by_step(derive(np.multiply, level, people), rates)
        if self._of_trials:
            return Baseline.proportional(derive(np.minimum, usual, people))
        return Baseline.proportional(usual, people)
