"""Choose the steps for a study, and put them together with its cells or places."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import PRECISIONS
from geoscan.tables.columns.dates import LENGTHS
from geoscan.tables.columns.table import Table
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.lattice import Lattice
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, Study
from geoscan.tables.steps import DAY, SECOND, Moments, Period, Steps

PRECISION_WORDS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}
#: Three gaps between dates: one or two share a factor too often by chance to show a pattern.
ENOUGH_DATES = 4


@dataclass(frozen=True, eq=False)
class Bins:
    """The axes of an array, and the period whose rows count."""

    space: Lattice | Gazetteer
    period: Period
    #: Whether the steps have numbers, not dates.
    numbered: bool
    steps: Steps | None = None
    time_name: str = "time"
    #: Whether the steps are those of another array.
    shared_steps: bool = False
    #: The periods that the rows are totals of, if longer than a day, from their ``moments``.
    grain: Steps | None = None

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dim, in order."""
        return ({} if self.steps is None else {self.time_name: self.steps.size}) | self.space.sizes

    @property
    def noun(self) -> str:
        """What the map is made of."""
        return "cell" if isinstance(self.space, Lattice) else "place"

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels of the steps and of the map."""
        if self.steps is None:
            return self.space.coordinates()
        time = self.steps.coordinate(self.time_name, numbered=self.numbered)
        return {self.time_name: time} | self.space.coordinates()

    def times(self, rows: Records) -> NDArray[np.intp]:
        """Return each row's step (0 in an array without time), or -1."""
        if rows.dates is None:
            return np.zeros(len(rows), dtype=np.intp)
        moments = rows.dates.moments()
        steps = 0 if self.steps is None else self.steps.locate(moments)
        return np.where(self.period.holds(moments), steps, -1)

    def possible_dates(self, steps: Steps) -> Moments:
        """Return every date that a row within the steps and the period could have."""
        edges = steps.edges()
        dates = (self.grain or Steps("D", 1)).covering(edges[0], edges[-1]).edges()
        return dates[(steps.locate(dates) >= 0) & self.period.holds(dates)]

    def durations(self, steps: Steps) -> NDArray[np.float64]:
        """Return the time at risk in each step. With weekly totals it is that of their weeks."""
        if self.grain is None or not self.grain.weekly or steps.unit == "h":
            return steps.durations(*self.period)
        days = np.bincount(steps.locate(self.possible_dates(steps)), minlength=steps.size)
        return np.asarray(days * self.grain.length / (365.25 if steps.unit == "Y" else 1))


def choose_bins(study: Study, space: Lattice | Gazetteer, recipe: Recipe) -> Bins:
    """Take the steps from ``like`` where it has them, and from the rows otherwise."""
    period = recipe.period()
    # The period of a study without dates still says which censuses count.
    bounded = period.bounded and not (study.census and study.census.dates)
    for rows in study.events if study.timed else study.events[: int(bounded)]:
        if rows.dates is None or np.isnat(rows.dates.start).all():
            raise InputError(
                f"There are no dates for the {next(iter(rows.amounts))} in {rows.table.title}. "
                "Name their column with --time, or leave out --freq, --start and --end."
            )
    if not study.timed:
        return Bins(space, period, recipe.numbered)
    moments = np.concatenate([r.dates.moments()[r.placed] for r in study.events if r.dates])
    moments = moments[~np.isnat(moments)]
    grain, moments = grain_of(study, moments), moments[period.holds(moments)]
    if not moments.size:
        raise InputError("No row is dated between --start and --end. Check them and the dates.")
    if (time := recipe.like_time()) is None:
        anchor = period.stop if period.start is None else period.start
        steps = _pattern(study, recipe.freq, moments, grain, anchor)
    else:
        steps = Steps.like(time, recipe.freq)
    shared = time is not None and not recipe.extend and moments.min() < steps.edges()[-1]
    if not shared:
        steps = period.steps(steps, moments)
    check_precision(study, steps)
    name = "time" if time is None else str(time.name)
    return Bins(space, period, recipe.numbered, steps, name, shared, grain)


def stated_bins(table: Table, space: Lattice | Gazetteer, recipe: Recipe) -> Bins | None:
    """Return the steps of the study period for a table without rows; None if they are unknown."""
    period, time = recipe.period(), recipe.like_time()
    if time is None and not (recipe.time or recipe.freq):
        long = table.has(recipe.place) or table.has(*recipe.coordinate_names)
        return Bins(space, period, recipe.numbered) if long else None
    if period.start is None or period.stop is None:
        return None
    if time is not None:
        pattern = Steps.like(time, recipe.freq)
    elif recipe.freq is not None:
        pattern = _asked(recipe.freq, None, period.start)
    else:
        return None
    steps = pattern.covering(period.start, period.stop - SECOND)
    return Bins(space, period, recipe.numbered, steps, "time" if time is None else str(time.name))


def _precision(study: Study) -> str:
    """Return the finest precision of the cases' dates."""
    dates = study.events[0].dates
    known = () if dates is None else np.unique(dates.precision[~np.isnat(dates.start)]).tolist()
    return max(known, key=PRECISIONS.index, default="D")


def grain_of(study: Study, moments: Moments) -> Steps | None:
    """Find the periods that the rows are totals of: by their codes, or by their dates' spacing."""
    days, precision = np.unique(moments.astype("M8[D]")), _precision(study)
    if not days.size:
        return None
    if precision in "YQMW":
        return Steps(*LENGTHS[precision]).through(days[0])
    if not study.tallied or len(days) < ENOUGH_DATES:
        return None
    if (gap := int(np.gcd.reduce(np.diff(days).astype(int)))) % 7 == 0 and gap <= 28:
        return Steps("D", gap).through(days[0])
    months = days.astype("M8[M]")
    morrows = days + np.timedelta64(1, "D")
    if np.ptp(days - months).astype(int) == 0 or (morrows.astype("M8[M]") > months).all():
        gap = math.gcd(12, *np.diff(months).astype(int).tolist())
        return Steps("Y", 1) if gap == 12 else Steps("M", gap)
    return None


def _pattern(
    study: Study,
    freq: str | None,
    moments: Moments,
    grain: Steps | None,
    anchor: np.datetime64 | None,
) -> Steps:
    """Return the steps that were asked for, or else those of the rows."""
    if grain is not None and _precision(study) == "W":
        grain = grain.through(grain.edges()[0] - np.timedelta64(3, "D"))  # from its first day
    if freq is None and grain is not None:
        dates = study.events[0].dates
        ending = grain.weekly and dates and dates.ending and _precision(study) != "W"
        return grain.through(grain.edges()[0] + DAY) if ending else grain
    if freq is None:
        days = np.unique(moments.astype("M8[D]"))
        if len(days) >= ENOUGH_DATES and np.gcd.reduce(np.diff(days).astype(int)) > 1:
            raise InputError("The dates are whole steps of several days apart. Give --freq.")
        if len(days) >= ENOUGH_DATES and (days == days.astype("M8[M]")).all():
            raise InputError("Every date is the first of a month. Give --freq M, Q or Y.")
        return Steps("D", 1)
    return _asked(freq, grain, anchor)


def _asked(freq: str, grain: Steps | None, anchor: np.datetime64 | None) -> Steps:
    pattern = Steps.parse(freq)
    # Multiples such as 7D line up with the study period; weeks and quarters keep to the calendar.
    if not freq[0].isdecimal() or pattern.origin:
        return pattern
    if anchor is None and pattern.weekly and grain is not None and grain.weekly:
        anchor = grain.edges()[0]
    return pattern if anchor is None else pattern.through(anchor)


def check_precision(study: Study, steps: Steps) -> None:
    """Refuse dates too coarse for the steps, which would pile cases up in some of them."""
    if steps.unit == "M":
        too_coarse = "Y" * (steps.length % 12 > 0) + "Q" * (steps.length % 3 > 0)
    else:
        too_coarse = "" if steps.unit == "Y" else "YQM" if steps.weekly else "YQMW"
    for rows in study.events:
        if rows.dates is None:
            continue
        coarse = np.isin(rows.dates.precision, list(too_coarse))
        if steps.unit == "h" and np.isin(rows.dates.precision[rows.placed], ["D"]).all():
            coarse[:] = True
        if coarse.any():
            row = np.argmax(coarse)
            raise InputError(
                f"The date at {rows.table.where(row)} gives only the "
                f"{PRECISION_WORDS.get(rows.dates.precision[row], 'day')}, which is longer than a "
                f"step of {steps.freq}. Complete the date, or choose a longer --freq."
            )
        weeks = rows.dates.start[rows.dates.precision == "W"].astype("M8[D]").astype(np.int64)
        if steps.weekly and ((weeks - steps.origin) % 7).any():
            raise InputError(
                f"The weeks in {rows.table.title} start on another day than the steps. Leave out "
                "--freq, or give --freq W for ISO weeks, or --freq W-SAT for MMWR weeks."
            )
