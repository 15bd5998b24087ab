"""How rare a score is, learnt from the scores of earlier steps."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from geoscan.core.source import Floats
from geoscan.scan.calibration import Calibration

#: The curve passes through these quantiles of past scores, which a few outbreaks do not move.
QUANTILES = (0.3, 0.87)
#: The curve is fitted for this p-value, and held to it by the alerts that follow. A rarer one would
#: not be seen in a few years of weeks.
ANCHOR = 0.01
#: The curve is that of the largest of up to this many Gaussian values: zones overlap, so they count
#: as few tests. Past the anchor nothing has been seen, so it takes the heavier exponential tail,
#: and the p-value falls by a factor of e in each TAIL of its unit.
MOST_TESTS = 10
TAIL = 0.4
#: A score's scale is at least this share of theirs, or ties in sparse counts would make it 0.
LEAST_SLOPE = 0.8
#: Past steps are alike if their expected counts are within a factor of e. At least a year of weeks
#: serve, which leaves six beyond the upper quantile.
FEWEST_ALIKE = 50
#: With fewer, under two scores would lie beyond the upper quantile.
FEWEST_SCORES = 12
#: Each narrow alert after the first lifts the curve by LIFT, which is one TAIL and so makes the
#: next rarer. It sinks back unless such alerts keep coming at half as often again as the ANCHOR
#: says. MOST_LIFTS keeps a run of them from hiding a real outbreak.
LIFT = 0.4
MOST_LIFTS = 3
TOLERATED = 0.015


@dataclass(frozen=True, eq=False)
class NullCurve:
    """One step's score under the null: ``origin + slope * u``, with ``u`` the largest of tests."""

    origin: float
    slope: float
    tests: int
    #: The least penalty of a zone. No score is rarer than that zone's z alone would make it.
    penalty: float
    scores: Floats

    @classmethod
    def through(
        cls,
        scores: Floats,
        quantiles: tuple[float, float],
        tests: int,
        penalty: float,
        least_slope: float,
    ) -> NullCurve:
        """The curve through two quantiles of some scores. If too flat, it keeps to the upper."""
        low, high = np.quantile(scores, quantiles).tolist()
        below, above = (_largest(chance, tests) for chance in quantiles)
        slope = max((high - low) / (above - below), least_slope)
        return cls(high - slope * above, slope, tests, penalty, scores)

    def threshold(self, alpha: float) -> float:
        """The score whose p-value is ``alpha``."""
        far = TAIL * max(math.log(ANCHOR / alpha), 0)
        learnt = self.origin + self.slope * (_largest(1 - max(alpha, ANCHOR), self.tests) + far)
        return max(learnt, -float(scipy.special.ndtri(alpha)) - self.penalty)

    def p_value(self, score: float) -> float:
        """The chance that a step with no outbreak scores as much."""
        largest = (score - self.origin) / self.slope
        if (far := largest - _largest(1 - ANCHOR, self.tests)) > 0:
            learnt = ANCHOR * math.exp(-far / TAIL)
        else:
            learnt = 1 - float(scipy.special.ndtr(largest)) ** self.tests
        return max(learnt, float(scipy.special.ndtr(-score - self.penalty)), 1e-300)


@dataclass(frozen=True)
class Empirical(Calibration):
    """One step's curve. ``alpha`` is the level of each of the ``looks`` that a scan takes."""

    name: ClassVar[str] = "p-value from the record's own past, allowing for the search"

    curve: NullCurve
    alpha: float
    looks: int
    prospective: bool

    @property
    def maxima(self) -> Floats:  # type: ignore[override]
        """The scores of the earlier steps."""
        return self.curve.scores

    @property
    def critical_value(self) -> float:
        """See ``Calibration.critical_value``."""
        return self.curve.threshold(self.alpha)

    def p_value(self, score: float) -> float:
        """See ``Calibration.p_value``."""
        chance = self.curve.p_value(score)
        return -math.expm1(self.looks * math.log1p(-chance)) if chance < 1 else 1.0


def _largest(chance: float, tests: int) -> float:
    return float(scipy.special.ndtri(chance ** (1 / tests)))


class PastScores:
    """The scores of the latest ``memory`` steps, each with the cases that its step expected."""

    def __init__(self, memory: int, zones: int, penalty: float) -> None:
        self._memory, self._penalty = memory, penalty
        self._tests = min(MOST_TESTS, 2 * zones)
        self._scores: list[float] = []
        self._expected: list[float] = []
        self._alerts = 0.0

    def curve(self, expected: float) -> NullCurve | None:
        """The null distribution of a step that expects so many cases, if enough are known."""
        if (known := self.known) < FEWEST_SCORES:
            return None
        # The earliest scores come from the poorest forecasts, so they are the first to go.
        kept = min(self._memory, known - max(0, known - FEWEST_SCORES) // 5)
        distances = np.abs(_level(np.array(self._expected[-kept:])) - _level(expected))
        reach = max(1.0, float(np.sort(distances)[:FEWEST_ALIKE][-1]))
        scores = np.array(self._scores[-kept:])[distances <= reach]
        curve = NullCurve.through(scores, QUANTILES, self._tests, self._penalty, LEAST_SLOPE)
        return dataclasses.replace(curve, origin=curve.origin + LIFT * max(self._alerts - 1, 0))

    def add(self, score: float, expected: float, alerted: bool) -> None:
        """Learn from a step whose score may be chance, though it ``alerted`` at ``ANCHOR``."""
        self._scores.append(score)
        self._expected.append(expected)
        self._alerts = min(max(self._alerts + alerted - TOLERATED, 0), 1 + MOST_LIFTS)

    @property
    def known(self) -> int:
        """How many scores have been added."""
        return len(self._scores)

    def rewind(self, known: int, gain: float) -> None:
        """Keep only the first scores, to stand for a level that is ``gain`` times theirs.

        The curve sinks back, since the old level is to blame for the alerts that lifted it.
        """
        self._scores, self._alerts = self._scores[:known], 0.0
        self._expected = [gain * each for each in self._expected[:known]]


def _level(expected: Floats | float) -> Floats:
    return np.asarray(np.log(0.25 + expected))
