"""``reported``: how many steps after its own each case was reported."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoscan.coords.delays import DELAY
from geoscan.coords.wording import count_text, place_text
from geoscan.core.source import Floats, Mask, Positions
from geoscan.errors import InputError
from geoscan.tables.bins import Bins, check_precision, grain_of
from geoscan.tables.columns.dates import Dates, read_dates
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.table import Table
from geoscan.tables.coverage import ends_early
from geoscan.tables.outliers import ENOUGH_ROWS, MAX_CELLS, OUTLIER_SHARE, OUTLIER_STRETCH
from geoscan.tables.recipe import ROW_TOTAL, Recipe
from geoscan.tables.records import Records, Study

#: Two months of days, or over a year of weeks. Each further delay is another copy of the array,
#: so one case that came years late must not set their number.
LONGEST_DELAY = 60
#: A pause in all reports of up to so many steps, such as over Christmas, makes none an outlier.
USUAL_PAUSE = 14
NO_DATES = "--reported needs the dates of the cases too. Name them with --time."


def with_row_totals(table: Table, recipe: Recipe) -> Table:
    """Give a triangle a column of counts, so that it is read as any other table is."""
    if not isinstance(recipe.reported, Mapping):
        return table
    if not recipe.time:
        raise InputError(NO_DATES)
    cells = _cells(table, recipe)
    totals = np.where(np.isnan(cells).all(axis=1), np.nan, np.nansum(cells, axis=1))
    return table.with_frame(table.frame.assign(**{ROW_TOTAL: totals}))


def _cells(table: Table, recipe: Recipe) -> Floats:
    names = recipe.report_columns
    numbers = read_numbers(table, names, recipe.decimal, counts=names, added=names)
    return np.column_stack([numbers[name] for name in names])


@dataclass(frozen=True, eq=False)
class Increments:
    """Rows that each add to the count at one delay."""

    rows: Records
    delays: Positions
    #: The dates of the reports, or NaT.
    dates: Dates


@dataclass(frozen=True, eq=False)
class Reports:
    """The delays of one study."""

    recipe: Recipe
    #: The study's, with the steps carried on to the latest report.
    bins: Bins
    #: The step of the latest report, which may lie after the last, and whether it ends early.
    latest: int
    partial: bool
    longest: int

    @classmethod
    def of(cls, study: Study, bins: Bins, recipe: Recipe, groups: int) -> Reports:
        """Find the latest report, and note the rows whose delays cannot be taken as given."""
        if bins.steps is None:
            raise InputError(NO_DATES)
        dated = isinstance(recipe.reported, str)
        bins, latest, partial = (_latest_date if dated else _latest_cell)(study, bins, recipe)
        room = max(MAX_CELLS // (math.prod(bins.sizes.values()) * groups), 1)
        found = cls(recipe, bins, latest, partial, min(LONGEST_DELAY if dated else room, room - 1))
        found._note_moved(study)
        return found

    def increments(self, rows: Records, kept: Mask) -> Increments:
        """Return the rows that count, those of a triangle once for each cell that is in."""
        row, stated, cases, dates = _entries(rows, self.bins, self.recipe)
        room = self.latest - self.bins.times(rows)[row]
        keep = kept[row] & ~np.isnan(cases) & ((cases != 0) | ~(stated > room))
        row, stated, cases, room = row[keep], stated[keep], cases[keep], room[keep]
        first = np.diff(row, prepend=-1) > 0
        amounts = {name: each[row] * first for name, each in rows.amounts.items()}
        return Increments(
            dataclasses.replace(rows.take(row), amounts=amounts | {"cases": cases}),
            np.nan_to_num(stated).clip(0, np.minimum(room, self.longest)).astype(np.intp),
            Dates(dates.start[row], dates.precision[row]),
        )

    def spread(self, totals: xr.DataArray, groups: list[Increments | None]) -> xr.DataArray:
        """Return the counts, over (time, groups, map), along a last dim of delays."""
        bins, found = self.bins, {at: each for at, each in enumerate(groups) if each}
        size = 1 + max(int(each.delays.max()) for each in found.values())
        values = np.zeros((len(totals), len(groups), bins.space.size, size))
        for at, each in found.items():
            index = (bins.times(each.rows), bins.space.cells(each.rows), each.delays)
            np.add.at(values[:, at], index, each.rows.main)
        future = np.add.outer(np.arange(len(totals)), np.arange(size)) > self.latest
        np.copyto(values, np.nan, where=future[:, None, None])
        values = values.reshape(*totals.shape, size)
        values[np.isnan(totals.values)] = np.nan
        return along_delays(totals, values)

    @staticmethod
    def negative_counts(array: xr.DataArray) -> list[str]:
        """Note the counts from which more was withdrawn than was reported."""
        if not (below := np.argwhere(np.nansum(array.values, axis=-1) < 0)).size:
            return []
        at = zip(array.dims, below[0], strict=False)
        first = place_text({str(dim): array[dim].values[index] for dim, index in at})
        return [
            f"The increments of {count_text(len(below), 'count')} add up to less than 0, first at "
            f"{first}. No model takes such a count: add the reports that they correct."
        ]

    def _note_moved(self, study: Study) -> None:
        rows, bins = study.events[0], self.bins
        row, stated, cases, _ = _entries(rows, bins, self.recipe)
        times = bins.times(rows)[row]
        room = self.latest - times
        left = (np.nan_to_num(cases) != 0) & (times >= 0) & rows.placed[row]
        reasons = {
            "without a report date at delay 0": np.isnan(stated),
            "with a report before its own step at delay 0": stated < 0,
            "with a report after all the others at the latest of those": stated > room,
            f"with a longer delay at {count_text(self.longest, 'step')}": stated > self.longest,
        }
        for words, which in reasons.items():
            if (which := which & left).any():
                left &= ~which
                study.notes.append(
                    f"Counted {count_text(len(np.unique(row[which])), 'row')} {words} (cases: "
                    f"{cases[which].sum():,.10g}), first at {rows.table.where(row[which][0])}."
                )


def along_delays(totals: xr.DataArray, values: Floats) -> xr.DataArray:
    """Label values that have the dims of an array and then one of delays."""
    attrs = {"long_name": "reporting delay, in steps"}
    delays = {DELAY: xr.Variable(DELAY, np.arange(values.shape[-1]), attrs)}
    coords = {**totals.coords.variables, **delays}
    return xr.DataArray(values, coords, (*totals.dims, DELAY), totals.name, totals.attrs)


def _entries(rows: Records, bins: Bins, recipe: Recipe) -> tuple[Positions, Floats, Floats, Dates]:
    """Return the row, the stated delay and the cases of each increment, and the rows' reports."""
    assert bins.steps is not None
    assert rows.dates is not None
    if isinstance(recipe.reported, Mapping):
        cells = _cells(rows.table, recipe)
        row = np.repeat(np.arange(len(rows)), cells.shape[1])
        stated = np.tile(np.array(list(recipe.reported.values()), dtype=np.float64), len(rows))
        never = Dates(np.full_like(rows.dates.start, "NaT"), rows.dates.precision)
        return row, stated, cells.ravel(), never
    dates = read_dates(rows.table, recipe.report_columns, recipe.rules)
    stated = bins.steps.offsets(dates.moments()) - bins.steps.offsets(rows.dates.moments())
    return np.arange(len(rows)), stated, rows.main, dates


def _latest_date(study: Study, bins: Bins, recipe: Recipe) -> tuple[Bins, int, bool]:
    """Of a column of dates. A few reports long after all the others are taken as mistyped."""
    rows, steps = study.events[0], bins.steps
    assert steps is not None
    dates = _entries(rows, bins, recipe)[3]
    reports = steps.offsets(dates.moments())
    if np.isnan(reports).all():
        raise InputError(
            f"There are no dates in the column {recipe.reported!r} of {rows.table.title}. Name "
            "that of the report dates with --reported."
        )
    last = int(bins.times(rows)[rows.placed].max()) if bins.period.stop is None else steps.size - 1
    marks = np.unique(np.append(reports[reports >= 0], last))
    pauses = np.diff(marks, prepend=marks[0])
    few = max(1, OUTLIER_SHARE * len(rows)) * (len(rows) >= ENOUGH_ROWS)
    for at in np.flatnonzero((marks > last) & (pauses > USUAL_PAUSE)):
        if pauses[at] > OUTLIER_STRETCH * pauses[:at].max() and (reports >= marks[at]).sum() <= few:
            marks = marks[:at]
            break
    latest = int(marks[-1])
    reaching = dataclasses.replace(steps, size=latest + 1)
    if bins.period.stop is None and not bins.shared_steps:
        bins = dataclasses.replace(bins, steps=reaching)
    reported = dataclasses.replace(rows, dates=dates).take(~(reports > latest))
    as_cases = dataclasses.replace(study, events=[reported])
    check_precision(as_cases, steps)
    moments = dates.moments()[reports <= latest]
    at_end = dataclasses.replace(bins, grain=grain_of(as_cases, moments))
    return bins, latest, latest < bins.sizes[bins.time_name] and ends_early(reported, at_end)


def _latest_cell(study: Study, bins: Bins, recipe: Recipe) -> tuple[Bins, int, bool]:
    """Of a triangle, in which what is not reported yet may be blank or 0."""
    rows = study.events[0]
    row, stated, cases, _ = _entries(rows, bins, recipe)
    times = np.where(rows.placed & ~np.isnan(rows.main), bins.times(rows), -1)[row]
    given, longest = ~np.isnan(cases) & (times >= 0), stated == stated.max()
    at_last = (given & (times == times.max())).reshape(len(rows), -1).any(axis=0)
    awaited = ~at_last & (stated[: len(at_last)] <= 0)
    if (given & longest & (times == times.max())).any():
        given &= cases != 0
    else:  # the last column may hold all longer delays, and so be filled in ahead of its time
        given &= ~longest
    latest, last = int((times + stated)[given].max(initial=0)), int(times.max())
    early = bool(at_last.any() and awaited.any()) or (latest < last and stated.min() < 0)
    return bins, max(latest, last), early or ends_early(rows, bins)
