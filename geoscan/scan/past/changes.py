"""Lasting changes of level, such as a change in reporting gives."""

from __future__ import annotations

import collections
import math
from typing import NamedTuple

import numpy as np

from geoscan.core.source import Floats, Mask
from geoscan.models.endemic.forecast import USUAL_OVERDISPERSION
from geoscan.models.endemic.variance import VarianceFunction, signed_root
from geoscan.models.pace import Pace
from geoscan.scan.past.zones import JOINS, LEAVES, Zones

#: A change must show in each of this many parts of the span, which a short outbreak cannot.
PARTS = 4
#: It is by at least this factor, up or down, and this z. The forecast follows a smaller one itself.
LEAST_RATIO, LEAST_Z = 1.5, 3.0
#: Its z is also MARGIN times this quantile of the record's own, so that a disease whose seasons
#: differ from year to year does not change its level with each. See benchmarks/alerts.py.
MARGIN, USUAL = 2.0, 0.8
#: Each part lies within this z of the new level. The last may lie only so far back towards the old
#: one: a level missed is found a step later, but an outbreak's tail would make a false one.
STEADY_Z, SUBSIDING_Z = 2.0, 0.7
TINY = 1e-12


class Change(NamedTuple):
    """From the step ``start``, some places had ``ratio`` times the cases that they expected."""

    start: int
    noticed: int
    places: Mask
    ratio: float


class Levels:
    """Sets the latest ``pace.lasting`` steps against what was forecast before them all."""

    def __init__(self, zones: Zones, pace: Pace) -> None:
        self._zones, self._lasting = zones, pace.lasting
        self._past = collections.deque[float](maxlen=round(5 * pace.year))

    def find(
        self, step: int, span: Floats, evidence: Floats, variance: VarianceFunction
    ) -> Change | None:
        """Return the change that a span of steps, (2, steps, places), shows, if there is one."""
        zones = self._zones
        parts = span.reshape(2, PARTS, -1, zones.places).sum(axis=2)
        observed, expected = np.split(zones.sums(parts.reshape(2 * PARTS, -1)) + TINY, 2)
        dispersion, overdispersion = (term[-1] for term in variance.by_zone())
        overdispersion = overdispersion + 1 / (zones.sums(evidence[None])[0] + TINY)
        way = np.sign((observed - expected).sum(axis=0))
        z = way * signed_root(observed, expected, dispersion, overdispersion)
        held = z.min(axis=0) > self._bar()
        held &= (way * np.log(observed / expected)).min(axis=0) > math.log(LEAST_RATIO)
        self._past.append(float(z.min(axis=0).max()))
        if not held.any():
            return None
        zone = int(np.where(held, z.sum(axis=0), 0).argmax())
        ratio = (observed[:, zone].sum() + 0.5) / expected[:, zone].sum()
        lone = variance.dispersion[-1, 0], variance.overdispersion[-1, 0]
        old, new = (signed_root(parts[0], q * parts[1] + TINY, *lone) for q in (1, ratio))
        needed = np.full(zones.places, JOINS)
        needed[zones.members(zone)] = LEAVES
        changed = ((old**2 - new**2).sum(axis=0) / 2 > needed) & parts[1].any(axis=0)
        if not changed.any() or not _steady(*parts[:, :, changed].sum(axis=2) + TINY):
            return None
        first = _onset(*span[:, :, changed].sum(axis=2))
        cases, due = span[:, first:, changed].sum(axis=(1, 2))
        return Change(step + 1 - self._lasting + first, step, changed, float(cases / due))

    def _bar(self) -> float:
        """The z that every part must reach. Spans that overlap this one by half do not set it."""
        earlier = list(self._past)[: -self._lasting // 2]
        if len(earlier) < self._lasting:
            return math.inf
        return max(LEAST_Z, MARGIN * float(np.quantile(earlier, USUAL)))


def _steady(observed: Floats, expected: Floats) -> bool:
    """Whether the parts lie at one level, and the last is not on its way back."""
    ratio = (observed.sum() + 0.5) / expected.sum()
    z = np.sign(ratio - 1) * signed_root(observed, ratio * expected, 1.0, USUAL_OVERDISPERSION)
    return bool(np.abs(z).max() < STEADY_Z and z[-1] > -SUBSIDING_Z)


def _onset(observed: Floats, expected: Floats) -> int:
    """The likeliest step of the first part for a new level to have begun at."""
    ratio = (observed.sum() + 0.5) / expected.sum()
    gains = (observed * np.log(ratio) - (ratio - 1) * expected)[: len(observed) // PARTS - 1]
    return int(np.argmin(np.append(0, np.cumsum(gains))))
