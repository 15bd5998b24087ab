"""What a record's readings say of the baseline: that it has moved, or that it alerts too often."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from geoscan.core.domain import Domain
from geoscan.models.pace import Pace
from geoscan.scan.past.changes import Change
from geoscan.scan.past.watch import Excess, Reading

#: The alert rate is not held once it is this many times the stated one, and beyond chance at that
#: level. With their true outbreaks, the records that set the defaults have under three times.
TOO_OFTEN, BEYOND_CHANCE = 4, 1e-3


class Notices:
    """The warnings of a record whose steps alert at the level ``alpha``."""

    def __init__(
        self, readings: Sequence[Reading], changes: Sequence[Change], domain: Domain, alpha: float
    ) -> None:
        self._readings, self._domain, self._alpha = readings, domain, alpha
        self._lasting = Pace(domain.steps_per_year).lasting
        self._outbreaks = _outbreaks(readings, alpha)
        #: Each with the step at which it is first given.
        self.of_level = [(each.noticed, self._changed(each)) for each in changes]
        self.of_level += [
            (steps[self._lasting], self._long(steps))
            for steps in self._outbreaks
            if len(steps) > self._lasting
        ]

    def at(self, step: int) -> tuple[str, ...]:
        """Those of the level that are still news at a step."""
        return tuple(text for first, text in self.of_level if 0 <= step - first < self._lasting)

    def of_rate(self, stepwise: bool) -> tuple[str, ...]:
        """Say if too many outbreaks alert or, where each step is reported, too many steps.

        A lone outbreak says nothing of the rate, however long it is.
        """
        judged, alerted = len(self._readings), len(set().union(*self._outbreaks))
        events = len(self._outbreaks)
        if events < 2 or alerted < TOO_OFTEN * self._alpha * judged:
            return ()
        if self._beyond_chance(len({steps[0] for steps in self._outbreaks})):
            advice = (
                "The disease may come in epidemics, which its past does not foretell. Read "
                "p-values and recurrence intervals as ranks."
            )
        elif stepwise and self._beyond_chance(alerted):
            advice = "So few outbreaks are not beyond chance, but they last. Go by the new ones."
        else:
            return ()
        return (
            f"The alert rate is not being held: {alerted:,} of the {judged:,} steps from "
            f"{self._when(self._readings[0].step)} alerted, in {events:,} outbreaks. That is "
            f"{100 * alerted / judged:.0f} steps and {100 * events / judged:.1f} outbreaks in 100 "
            f"steps, where chance should give {100 * self._alpha:.2g}. {advice}",
        )

    def _beyond_chance(self, count: int) -> bool:
        return bool(
            scipy.special.bdtrc(count - 1, len(self._readings), self._alpha) < BEYOND_CHANCE
        )

    def _changed(self, change: Change) -> str:
        count, places = int(change.places.sum()), len(change.places)
        cell = (
            np.unravel_index(change.places.argmax(), self._domain.shape[1:]) if places > 1 else ()
        )
        where = ""
        if count < places:
            first = self._domain.place((change.start, *map(int, cell))).partition(", ")[2]
            where = f" at {first}" + f" and {count - 1:,} more of the {places:,}" * (count > 1)
        times = f"{change.ratio:,.0f}" if change.ratio >= 10 else f"{change.ratio:.2g}"
        advice = (
            "If it is a long outbreak, and not a change in reporting, it no longer alerts."
            if change.ratio > 1
            else "Check that the reports are still coming in."
        )
        return (
            f"The level has changed: from {self._when(change.start)} to "
            f"{self._when(change.noticed)}, the counts{where} were {times} times those expected. "
            f"That is now taken as usual. {advice}"
        )

    def _long(self, steps: Sequence[int]) -> str:
        return (
            f"The outbreak that first alerted at {self._when(steps[0])} has gone on for so long "
            "that it is being learnt as the usual level. Its alerts may end before it does."
        )

    def _when(self, step: int) -> str:
        cell = self._domain.place((step, *[0] * (len(self._domain.shape) - 1)))
        return cell.partition(", ")[0].partition("=")[2]


def _outbreaks(readings: Sequence[Reading], alpha: float) -> list[list[int]]:
    """The steps at which each outbreak alerted. As in a monitor, one may pause for a step."""
    steps: list[list[int]] = []
    latest: dict[int, list[Excess]] = {}
    for reading in readings:
        now: dict[int, list[Excess]] = {}
        for excess in reading.found:
            if excess.search_score > reading.curve.threshold(alpha):
                common = {k: sum(excess.shared(e, 2) for e in own) for k, own in latest.items()}
                number = max(common, key=common.__getitem__) if any(common.values()) else len(steps)
                steps += [[]] * (number == len(steps))
                now.setdefault(number, []).append(excess)
        for number in now:
            steps[number].append(reading.step)
        latest = dict(sorted((latest | now).items()))
    return steps
