"""One step after another: forecast it, have it judged, and only then learn from it."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Iterator

import numpy as np

from geoscan.core.baseline import Baseline, by_step
from geoscan.core.source import Floats, Positions, Source, derive
from geoscan.models.endemic.forecast import Forecast
from geoscan.models.pace import Pace

#: A rise that has lasted this many weeks is learnt in full as the new level. Half a year outlasts a
#: seasonal epidemic; longer, and a change in reporting would go on alerting.
NEW_LEVEL = 26


class Forecaster:
    """The latest ``horizon`` steps of a record, with what was forecast before each of them.

    Arrays are flat over the map. Nothing that it says of a step depends on a later one.
    """

    def __init__(self, people: Source, pace: Pace, horizon: int) -> None:
        steps, places = people.shape[0], people.size // people.shape[0]
        self._people, self._pace, self._unit = people, pace, 0.0
        self._forecast = Forecast(pace, steps, places, horizon)
        self._outlooks = collections.deque([self._forecast.outlook()] * horizon, horizon)
        self._trusted = collections.deque([1.0], horizon)
        #: The latest counts, exposure and counts as they were learnt: (3, steps, places).
        self._latest = np.zeros((3, horizon, places))
        #: For how many steps each place has been in an alert.
        self._runs = np.zeros(places)

    def steps(self, data: Source) -> Iterator[tuple[Floats, Floats]]:
        """Yield the counts and the people of each step of a record, as ``take`` needs them."""
        for start, slab in data.slabs():
            yield from zip(slab, self._people.read(start, start + len(slab)), strict=True)

    def take(self, values: Floats, people: Floats) -> None:
        """Make a step the latest. It is not learnt yet."""
        valid = (values >= 0) & (people > 0)
        counts, exposure = np.where(valid, [values, people], 0.0).reshape(2, -1)
        self._unit = self._unit or float(exposure.max())
        fresh = [[counts], [exposure / (self._unit or 1.0)], [counts]]
        self._latest = np.concatenate([self._latest[:, 1:], fresh], 1)
        self._outlooks.append(self._forecast.outlook())

    def learn(self) -> None:
        """Learn from the latest step."""
        self._forecast.learn(self._latest[2, -1], self.exposure)

    @property
    def exposure(self) -> Floats:
        """The people of the latest step, in any unit, and 0 at its gaps."""
        return np.asarray(self._latest[1, -1])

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
        rates, risks, _ = self._outlooks[-duration]
        counts, exposure = self._latest[:2, -duration:]
        return np.array([counts, rates[:duration, None] * risks * exposure])

    def down_weight(self, alerts: Iterable[tuple[Positions, Floats, float]]) -> None:
        """Have less of an excess learnt, the higher its score and the newer it is.

        An alert is its places, what they expected of this step, and its score above the threshold.
        """
        counts, trust = self._latest[2, -1], 1.0
        alerted = np.zeros(len(counts), dtype=bool)
        for places, expected, surplus in alerts:
            lasted = float(self._runs[places].mean()) / (NEW_LEVEL * self._pace.week)
            weight = min(1.0, max(math.exp(-surplus), lasted**4))
            counts[places] = expected + weight * (self._latest[0, -1, places] - expected)
            alerted[places], trust = True, min(trust, weight)
        self._runs = np.where(alerted, self._runs + 1, np.fmax(self._runs - 2, 0))
        self._trusted.append(trust)
        if not alerted.any():  # an outbreak that is over adds nothing to the next
            self._latest[0] = self._latest[2]

    def baseline(self) -> Baseline:
        """The season and trend of every step, times each place's long-run level."""
        (rates, risks, _), people = self._forecast.usual(), self._people
        level = Source.of(risks.reshape(1, *people.shape[1:]) / (self._unit or 1.0), people.shape)
        usual = by_step(derive(np.multiply, level, people), rates)
        return Baseline.proportional(usual, people)
