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
from geoscan.errors import AssumptionWarning, InputError, unknown_choice

SEASONS = ("auto", "none", "year", "week", "day")
MAX_HARMONICS = 6
#: Seen only once, a sharper cycle could not be told from an event.
MAX_HARMONICS_UNREPEATED = 2
#: Lets 52 weeks, or a year less a leap day, count as a year.
SLACK = 0.99


@dataclass(frozen=True)
class Cycle:
    """A cycle, and how many turns of it have passed at each step."""

    name: str
    turns: Floats

    @property
    def step(self) -> float:
        """The usual step, in turns."""
        return float(np.median(np.diff(self.turns)))

    def covered(self, steps: slice) -> float:
        """Return how many turns some steps span."""
        return float(np.ptp(self.turns[steps])) + self.step

    def harmonics(self, steps: slice) -> int:
        """Return how many harmonics these steps can support."""
        if self.covered(steps) < SLACK:
            return 0
        most = MAX_HARMONICS if self.covered(steps) >= 2 * SLACK else MAX_HARMONICS_UNREPEATED
        return min(most, int(0.5 / self.step / SLACK))


def clock(labels: NDArray[Any]) -> Floats:
    """Return a number for each label that grows with time; for text, its position."""
    if dates.is_dated(labels) or labels.dtype.kind == "m":
        return dates.seconds(labels)
    return np.asarray(labels if labels.dtype.kind in "iuf" else range(len(labels)), np.float64)


def cycles_of(season: object, dim: str, labels: NDArray[Any], fitted: slice) -> list[Cycle]:
    """Return the cycles to look for. The labels are sorted, and ``fitted`` is the reference."""
    if season is None or season is False or (isinstance(season, str) and season == "none"):
        return []
    if isinstance(season, Real) and not isinstance(season, bool):
        if not 2 <= float(season) < math.inf:
            raise InputError(f"season={season} is no period. Give 2 or more steps, or 'none'.")
        cycle = Cycle(f"{float(season):g}-step cycle", _step_numbers(labels) / float(season))
        return [_required(cycle, dim, fitted)]
    if not isinstance(season, str) or season not in SEASONS:
        raise unknown_choice("season", season, [*SEASONS, "a period in steps"])
    if not dates.is_dated(labels):
        if season == "auto":
            return []
        raise InputError(
            f"season={season!r} needs dates, and {dim!r} has none. Label it with dates, or give "
            "the period in steps, such as season=12."
        )
    known = _calendar_cycles(labels)
    if season != "auto":
        return [_required(known[season], dim, fitted)]

    found, record = [], slice(None)
    for name, cycle in known.items():
        if cycle.step * SLACK > 0.5:
            continue
        if cycle.covered(record) >= (SLACK if name == "year" else 2 * SLACK):
            found.append(_required(cycle, dim, fitted))
        elif name == "year" and cycle.covered(record) >= 0.25:
            warnings.warn(
                f"{dim!r} spans {cycle.covered(record):.2f} of a year, too little to fit a yearly "
                "cycle, so any such cycle stays in the anomalies. Use a longer record, or pass "
                "season='none' to accept that.",
                AssumptionWarning,
                stacklevel=3,
            )
    return found


def design_of(labels: NDArray[Any], cycles: list[Cycle], trend: bool, fitted: slice) -> Design:
    """Lay out the level, the trend and as many harmonics as the fitted steps can afford."""
    numbers = _step_numbers(labels)
    columns = [np.ones(len(labels))]
    if trend:
        columns.append((numbers - numbers[fitted].mean()) / numbers[fitted].std())
    count = len(numbers[fitted])
    budget = min(count - MIN_FREEDOM, 2 * count // 3)
    groups: list[list[list[int]]] = [[] for _ in cycles]
    for k in range(1, MAX_HARMONICS + 1):
        for cycle, group in zip(cycles, groups, strict=True):
            # In sub-daily data the week's fast harmonics would mimic the day's slow ones.
            if k > cycle.harmonics(fitted) or (cycle.name == "week" and k > 3):
                continue
            angle = 2 * np.pi * (k * cycle.turns % 1)
            before = len(columns)
            for column in (np.cos(angle), np.sin(angle)):
                if _is_new(column, columns):
                    columns.append(column)
            if len(columns) > budget:
                if k == 1:
                    raise InputError(
                        f"{count} steps are too few to fit the {cycle.name} and a spread. Use a "
                        "longer record or reference, or pass season='none'."
                    )
                del columns[before:]
            elif len(columns) > before:
                group.append(list(range(before, len(columns))))
    return Design(np.column_stack(columns), [1] if trend else [], groups)


def _is_new(column: Floats, columns: list[Floats]) -> bool:
    """Whether a column is no mix of others, as some are when only summers are kept."""
    others = np.column_stack(columns)
    rest = column - others @ np.linalg.lstsq(others, column)[0]
    return bool(rest.std() > 1e-3)


def _required(cycle: Cycle, dim: str, fitted: slice) -> Cycle:
    if cycle.step * SLACK > 0.5:
        raise InputError(
            f"The steps of {dim!r} are too long to show the {cycle.name}: it needs at least two "
            "steps a cycle. Choose a longer cycle, or pass season='none'."
        )
    if cycle.covered(fitted) < SLACK:
        raise InputError(
            f"The steps of {dim!r} to fit span {cycle.covered(fitted):.2f} of a {cycle.name}, and "
            "a season needs a whole one. Use a longer record or reference, or pass season='none'."
        )
    return cycle


def _calendar_cycles(labels: NDArray[Any]) -> dict[str, Cycle]:
    days = clock(labels) / dates.SECONDS_PER_DAY
    lengths = {"julian": 365.25, **dates.DAYS_PER_YEAR}
    year = lengths.get(dates.calendar_of(labels), dates.MEAN_DAYS_PER_YEAR)
    months = _months(labels)
    years = days / year if months is None else months / 12
    return {
        "year": Cycle("year", years),
        "week": Cycle("week", days / 7),
        "day": Cycle("day", days),
    }


def _months(labels: NDArray[Any]) -> Floats | None:
    """Return the months' numbers if the labels are whole months apart."""
    if not dates.is_dated(labels):
        return None
    months = dates.month_numbers(labels)
    if not np.diff(months).all():
        return None
    into = clock(labels) - dates.month_starts(months, labels)
    return months.astype(np.float64) if np.ptp(into) < 4 * dates.SECONDS_PER_DAY else None


def _step_numbers(labels: NDArray[Any]) -> Floats:
    """Count usual steps from the first label, missing ones included."""
    months = _months(labels)
    times = clock(labels) if months is None else months
    gaps = np.diff(times)
    # The mean of the single steps, since a median keeps the rounding of labels like 2001.083.
    usual = np.quantile(gaps, 0.5, method="lower")
    return np.asarray((times - times[0]) / gaps[np.abs(gaps / usual - 1) < 0.25].mean())
