"""The cycles that a time axis can show, as columns of a regression."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.climatology.terms import MIN_FREEDOM, Design
from geoscan.coords.time import dates
from geoscan.core.source import Floats
from geoscan.errors import AssumptionWarning, HistoryError, InputError, unknown_choice

SEASONS = ("auto", "none", "year", "week", "day")
#: All that twelve months can show.
MAX_HARMONICS = 6
#: Seen only once, a sharper cycle could not be told from an event.
MAX_HARMONICS_UNREPEATED = 2
#: Lets 52 weeks, or a year less a leap day, count as a year.
SLACK = 0.99
#: Gaps that differ by less than this share are one step, as months of 28 and of 31 days are.
SAME_STEP = 0.25


@dataclass(frozen=True)
class Cycle:
    """A cycle that turns once in ``length`` units of time, counted from ``origin``."""

    name: str
    origin: float
    unit: float
    length: float
    start: float  # the record's first step, in turns
    step: float  # and its usual step

    @classmethod
    def of(cls, name: str, times: Floats, origin: float, unit: float, length: float) -> Cycle:
        """Lay a cycle over a record's times."""
        turns = (times - origin) / unit / length
        return cls(name, origin, unit, length, turns[0], float(np.median(np.diff(turns))))

    def turns(self, times: Floats) -> Floats:
        """Return how many turns have passed at some times."""
        return (times - self.origin) / self.unit / self.length

    def times(self, turns: Floats) -> Floats:
        """Undo ``turns``."""
        return turns * self.length * self.unit + self.origin

    def covered(self, times: Floats) -> float:
        """Return how many turns some times span."""
        return float(np.ptp(self.turns(times))) + self.step

    def harmonics(self, times: Floats) -> int:
        """Return how many harmonics these times can support."""
        if self.covered(times) < SLACK:
            return 0
        most = MAX_HARMONICS if self.covered(times) >= 2 * SLACK else MAX_HARMONICS_UNREPEATED
        return min(most, int(0.5 / self.step / SLACK))

    def wave(self, times: Floats, harmonic: int, sine: bool) -> Floats:
        """Return one column of the regression."""
        angle = 2 * np.pi * (harmonic * self.turns(times) % 1)
        return np.sin(angle) if sine else np.cos(angle)


@dataclass(frozen=True)
class Basis:
    """The columns of a regression as functions of time, so that they reach beyond its record."""

    cycles: list[Cycle]
    #: The origin and the unit of the steps' numbers, and their mean and standard deviation.
    trend: tuple[float, float, float, float] | None
    #: For each further column: the number of its cycle, its harmonic, and whether it is a sine.
    waves: list[tuple[int, int, bool]]

    def design(self, times: Floats) -> Design:
        """Return the columns at some times."""
        columns = [np.ones(len(times))]
        if self.trend:
            origin, unit, mean, sigma = self.trend
            columns.append(((times - origin) / unit - mean) / sigma)
        groups: list[dict[int, list[int]]] = [{} for _ in self.cycles]
        for number, harmonic, sine in self.waves:
            groups[number].setdefault(harmonic, []).append(len(columns))
            columns.append(self.cycles[number].wave(times, harmonic, sine))
        cycles = [list(group.values()) for group in groups]
        return Design(np.column_stack(columns), [1] if self.trend else [], cycles)


def clock(labels: NDArray[Any], monthly: bool = False) -> Floats:
    """Return a number for each label that grows with time; for text, its position."""
    if monthly:
        return dates.month_numbers(labels).astype(np.float64)
    if dates.is_dated(labels) or labels.dtype.kind == "m":
        return dates.seconds(labels)
    return np.asarray(labels if labels.dtype.kind in "iuf" else range(len(labels)), np.float64)


def is_monthly(labels: NDArray[Any]) -> bool:
    """Whether sorted labels are dates whole months apart."""
    if not dates.is_dated(labels):
        return False
    months = dates.month_numbers(labels)
    if not np.diff(months).all():
        return False
    into = clock(labels) - dates.month_starts(months, labels)
    return bool(np.ptp(into) < 4 * dates.SECONDS_PER_DAY)


def usual_gap(times: Floats) -> float:
    """Return the median of the gaps between sorted times, which is one of them."""
    return float(np.quantile(np.diff(times), 0.5, method="lower"))


def cycles_of(season: object, dim: str, labels: NDArray[Any], fitted: slice) -> list[Cycle]:
    """Return the cycles to look for. The labels are sorted, and ``fitted`` is the reference."""
    monthly = is_monthly(labels)
    times = clock(labels, monthly)
    if season is None or season is False or (isinstance(season, str) and season == "none"):
        return []
    if isinstance(season, Real) and not isinstance(season, bool):
        if not 2 <= float(season) < math.inf:
            raise InputError(f"season={season} is no period. Give 2 or more steps, or 'none'.")
        cycle = Cycle.of(
            f"{float(season):g}-step cycle", times, times[0], _step(times), float(season)
        )
        return [_required(cycle, dim, times[fitted])]
    if not isinstance(season, str) or season not in SEASONS:
        raise unknown_choice("season", season, [*SEASONS, "a period in steps"])
    if not dates.is_dated(labels):
        if season == "auto":
            return []
        raise InputError(
            f"season={season!r} needs dates, and {dim!r} has none. Label it with dates, or give "
            "the period in steps, such as season=12."
        )
    day, year = dates.SECONDS_PER_DAY, dates.days_per_year(labels)
    # A unit of the times, and how many of those each cycle lasts.
    unit, days = (1, year / 12) if monthly else (day, 1)
    lengths = {"year": 12 if monthly else year, "week": 7 / days, "day": 1 / days}
    known = {name: Cycle.of(name, times, 0, unit, length) for name, length in lengths.items()}
    if season != "auto":
        return [_required(known[season], dim, times[fitted])]

    found = []
    for name, cycle in known.items():
        if cycle.step * SLACK > 0.5:
            continue
        if cycle.covered(times) >= (SLACK if name == "year" else 2 * SLACK):
            found.append(_required(cycle, dim, times[fitted]))
        elif name == "year" and cycle.covered(times) >= 0.25:
            warnings.warn(
                f"{dim!r} spans {cycle.covered(times):.2f} of a year, too little to fit a yearly "
                "cycle, so any such cycle stays in the anomalies. Use a longer record, or pass "
                "season='none' to accept that.",
                AssumptionWarning,
                stacklevel=6,
            )
    return found


def basis_of(times: Floats, cycles: list[Cycle], trend: bool, fitted: slice) -> Basis:
    """Lay out the level, the trend and as many harmonics as the fitted steps can afford."""
    unit = _step(times)
    numbers = (times[fitted] - times[0]) / unit
    line = (times[0], unit, numbers.mean(), numbers.std()) if trend else None
    columns = list(Basis([], line, []).design(times).matrix.T)
    count, waves = len(numbers), []
    budget = min(count - MIN_FREEDOM, 2 * count // 3)
    for k in range(1, MAX_HARMONICS + 1):
        for number, cycle in enumerate(cycles):
            # In sub-daily data the week's fast harmonics would mimic the day's slow ones.
            if k > cycle.harmonics(times[fitted]) or (cycle.name == "week" and k > 3):
                continue
            more, added = list(columns), []
            for sine in (False, True):
                if _is_new(column := cycle.wave(times, k, sine), more):
                    more.append(column)
                    added.append((number, k, sine))
            if len(more) <= budget:
                columns = more
                waves += added
            elif k == 1:
                raise HistoryError(
                    f"{count} steps are too few to fit the {cycle.name} and a variance. Use a "
                    "longer record or reference, or pass season='none'."
                )
    return Basis(cycles, line, waves)


def _is_new(column: Floats, columns: list[Floats]) -> bool:
    """Whether a column is no mix of others, as some are when only summers are kept."""
    others = np.column_stack(columns)
    rest = column - others @ np.linalg.lstsq(others, column)[0]
    return bool(rest.std() > 1e-3)


def _required(cycle: Cycle, dim: str, fitted: Floats) -> Cycle:
    if cycle.step * SLACK > 0.5:
        raise InputError(
            f"The steps of {dim!r} are too long to show the {cycle.name}: it needs at least two "
            "steps a cycle. Choose a longer cycle, or pass season='none'."
        )
    if cycle.covered(fitted) < SLACK:
        raise HistoryError(
            f"The steps of {dim!r} to fit span {cycle.covered(fitted):.2f} of a {cycle.name}, and "
            "a season needs a whole one. Use a longer record or reference, or pass season='none'."
        )
    return cycle


def _step(times: Floats) -> float:
    """Return the mean of the single steps. A median keeps the rounding of labels like 2001.083."""
    gaps = np.diff(times)
    return float(gaps[np.abs(gaps / usual_gap(times) - 1) < SAME_STEP].mean())
