"""Years, weeks and the history that a forecast needs, in the steps of a record."""

from __future__ import annotations

import math
from dataclasses import dataclass

#: In the mean Gregorian year.
WEEKS = 365.2425 / 7


@dataclass(frozen=True)
class Pace:
    """The spans of time that matter, in steps. Undated steps are taken as weeks with no season."""

    per_year: float | None

    @property
    def year(self) -> float:
        """The unit of long memories, which coarse steps stretch so that they hold enough."""
        return max(self.per_year or 0, WEEKS)

    @property
    def week(self) -> float:
        """The unit of short memories. Fine steps are many, so they need less than a week."""
        return math.sqrt(self.year / WEEKS)

    @property
    def per_day(self) -> int:
        """The steps in a day, or 0 if they are longer."""
        return round(self.year / 365) if self.year > 350 else 0

    @property
    def history(self) -> int:
        """The steps with data that must come before the first that is judged."""
        if self.per_day:
            return max(56, 14 * self.per_day)
        return 36 if self.per_year and self.per_year < 13 else 52

    @property
    def lasting(self) -> int:
        """The steps after which a change of level is taken to last: longer than most outbreaks."""
        if self.per_day:
            return max(56, 4 * round(4 * self.week))
        return 8 if self.per_year and self.per_year < 13 else 16

    @property
    def durations(self) -> tuple[int, ...]:
        """The lengths of the blocks that are sought."""
        return (1, 2, 4, 7) if self.per_day else (1, 2, 3, 4)
