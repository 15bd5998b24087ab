"""Rows with a place, perhaps a date, and amounts: what every reader hands on to be counted."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords.wording import count_text
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables.account import Account
from geoscan.tables.columns.dates import DateRules, Dates, read_dates, time_columns, years_in
from geoscan.tables.columns.numbers import read_numbers, split_withheld
from geoscan.tables.columns.sources import TableLike, open_table
from geoscan.tables.columns.table import Table, level_text
from geoscan.tables.recipe import Recipe

#: A row of totals may differ from the sum of the dated rows by this share, for cases without dates.
TOTAL_OFF_BY = 0.1


@dataclass(frozen=True, eq=False)
class Locations:
    """Where each row of a table is, with NaN for a row that has no place."""

    y: Floats
    x: Floats
    #: A number that the rows of one place share, whether or not its position is known.
    site: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Records:
    """One entry for each row of ``table``, with NaN or NaT for what the row lacks."""

    table: Table
    locations: Locations
    dates: Dates | None
    #: By the name of the variable that they go to. Measurements are "values".
    amounts: dict[str, Floats]
    #: Each row's combination of covariates, numbered alike in all the records of one study.
    stratum: NDArray[np.intp]
    #: The least and the most cases of each row whose count is withheld, and NaN for the others.
    ranges: Floats | None = None
    #: The first and the last day of each row whose period is longer than most, and else NaT.
    spans: NDArray[np.datetime64] | None = None

    def __post_init__(self) -> None:
        if not len(self):
            raise InputError(
                f"There are no rows in {self.table.title}. Check that it is the right one."
            )
        for name in {"population", "expected"} & self.amounts.keys():
            self.refuse_negative(name, self.amounts[name] < 0)

    def __len__(self) -> int:
        return len(self.stratum)

    def refuse_negative(self, name: str, wrong: NDArray[np.bool_]) -> None:
        """Refuse the first of these rows, if there is any."""
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"The number of {name} is {self.amounts[name][row]:g} at {self.table.where(row)}. "
                "It cannot be negative: correct it, or leave it blank if it is unknown."
            )

    def left_out(self, which: NDArray[np.bool_], reason: str, account: Account | None) -> list[str]:
        """Enter some rows in the account as left out. Return a note of them, if there are any."""
        if not (count := int(which.sum())):
            return []
        name, values = next(iter(self.amounts)), self.main[which]
        if account is not None:
            account.enter(reason, count, float(np.nansum(values)))
        counted = name != "values" and not np.isnan(values).all()
        held = f" ({name}: {np.nansum(values):,.10g})" if counted else ""
        return [
            f"Left out {count_text(count, 'row')} {reason}{held}, "
            f"{'first ' * (count > 1)}at {self.table.where(np.argmax(which))}."
        ]

    @property
    def placed(self) -> NDArray[np.bool_]:
        """Which rows have both coordinates."""
        return np.asarray(~np.isnan(self.locations.y + self.locations.x))

    @property
    def main(self) -> Floats:
        """The first amount."""
        return next(iter(self.amounts.values()))

    def take(self, keep: NDArray[np.bool_] | NDArray[np.intp]) -> Records:
        """Return some of the rows."""
        locations, dates = self.locations, self.dates
        return Records(
            self.table.with_frame(self.table.frame.iloc[keep]),
            Locations(locations.y[keep], locations.x[keep], locations.site[keep]),
            dates
            and dataclasses.replace(
                dates, start=dates.start[keep], precision=dates.precision[keep]
            ),
            {name: values[keep] for name, values in self.amounts.items()},
            self.stratum[keep],
            None if self.ranges is None else self.ranges[keep],
            None if self.spans is None else self.spans[keep],
        )

    def only(self, *names: str) -> Records:
        """Return the rows with just these amounts."""
        return dataclasses.replace(self, amounts={name: self.amounts[name] for name in names})


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that goes into one array."""

    #: Rows whose amounts are added up. The first holds the cases.
    events: list[Records]
    #: Rows whose "population" is a level, not added up over time.
    census: Records | None
    geographic: bool
    #: Whether the array is to have a time dim.
    timed: bool
    #: Whether a row may be the total of a period, not one case.
    tallied: bool
    #: What to do with one population in several rows of a place and date.
    repeats: Literal["add", "once", "refuse"]
    #: The warnings so far, which counting adds to.
    notes: list[str]
    #: Whether the census is a column of the rows of cases.
    joint: bool = False

    @property
    def records(self) -> list[Records]:
        """The events and the census."""
        return [*self.events, *([self.census] if self.census else [])]

    def with_cases(self, cases: Records, keep: NDArray[np.bool_] | NDArray[np.intp]) -> Study:
        """Return the study with some rows of cases, and of the population if it stands in those."""
        census = self.census
        if keep.dtype != bool or not keep.all():
            cases = cases.take(keep)
            if census is not None and self.joint:
                census = dataclasses.replace(census.take(keep), locations=cases.locations)
        return dataclasses.replace(self, events=[cases, *self.events[1:]], census=census)

    def without_sites(self, gone: NDArray[np.intp]) -> Study:
        """Return the study without these sites, given in order, and with the rest numbered anew."""

        def rest(rows: Records) -> Records:
            rows = rows.take(~np.isin(rows.locations.site, gone))
            site = rows.locations.site - np.searchsorted(gone, rows.locations.site)
            return dataclasses.replace(
                rows, locations=dataclasses.replace(rows.locations, site=site)
            )

        events, census = [*map(rest, self.events)], self.census and rest(self.census)
        if census and self.joint:
            census = dataclasses.replace(census, locations=events[0].locations)
        return dataclasses.replace(self, events=events, census=census)


@dataclass(frozen=True, eq=False)
class RowReader:
    """Reads the tables of one study by the same rules, and numbers their strata alike."""

    recipe: Recipe
    strata: dict[tuple[str, ...], int] = field(default_factory=dict)
    #: The warnings so far.
    notes: list[str] = field(default_factory=list)
    account: Account = field(default_factory=Account)

    def open_census(self, census: TableLike | None, wanted: Sequence[str]) -> Table | None:
        """Open the table of population, if there is one."""
        if census is None:
            self.recipe.refuse("needs --census", "census_time")
            return None
        table = open_table(census, wanted, self.recipe.encoding)
        return dataclasses.replace(table, role="the census")

    def read(
        self,
        table: Table,
        locations: Locations,
        time: Sequence[str],
        columns: Mapping[str, str | None],
        *,
        beside: Sequence[str] = (),
    ) -> Records:
        """Read a table. ``columns`` maps each amount to its column, or to None for one a row.

        ``beside`` are columns of coordinates, which may show the table's decimal mark.
        """
        names = [name for name in columns.values() if name is not None]
        ranges = None
        if self.recipe.suppressed and "cases" in columns:
            if (count := columns["cases"]) is None:
                raise InputError("--suppressed is for a column of counts. Name it with --count.")
            table, ranges = split_withheld(table, count, self.recipe.suppressed)
        degrees = beside if self.recipe.y is None else ()
        numbers = read_numbers(
            table,
            names,
            self.recipe.decimal,
            degrees=degrees,
            beside=beside,
            counts=[
                name for amount, name in columns.items() if amount not in ("expected", "values")
            ],
            added=[
                name for amount, name in columns.items() if amount not in ("population", "values")
            ],
        )
        amounts = {
            amount: np.ones(len(locations.y)) if name is None else numbers[name]
            for amount, name in columns.items()
        }
        placed, main = ~np.isnan(locations.y + locations.x), next(iter(amounts.values()))
        dates = self._dates(table, time, placed, main) if time else None
        stratified = bool({"cases", "population"} & columns.keys())
        stratum = self.stratum(table, self.recipe.covariates if stratified else ())
        return Records(table, locations, dates, amounts, stratum, ranges)

    def stratum(self, table: Table, covariates: Sequence[str]) -> NDArray[np.intp]:
        """Number each row's combination of covariates, whatever their letter case."""
        if not covariates or table.frame.empty:
            return np.zeros(len(table.frame), dtype=np.intp)
        if lacking := [name for name in covariates if not table.has(name)]:
            raise InputError(
                f"There is no column {lacking[0]!r} in {table.title}. Both the cases and the "
                "population need every covariate: give such a population as --census."
            )
        columns = [table.labels(name) for name in covariates]
        codes, rows = pd.MultiIndex.from_arrays([codes for _, codes in columns]).factorize()
        keys = [
            tuple(level_text(texts[at]) for (texts, _), at in zip(columns, row, strict=True))
            for row in rows
        ]
        numbers = [self.strata.setdefault(key, len(self.strata)) for key in keys]
        return np.asarray(np.array(numbers)[codes], dtype=np.intp)

    def census_time(self, census: Table) -> Sequence[str]:
        """Return a census's columns of dates: those named, or else its one column of years."""
        if self.recipe.census_time:
            return self.recipe.census_time
        if self.recipe.time and census.has(*self.recipe.time):
            return self.recipe.time
        return years if len(years := years_in(census)) == 1 else ()

    def _dates(
        self, table: Table, time: Sequence[str], placed: NDArray[np.bool_], main: Floats
    ) -> Dates:
        """Read the dates. A row without a place has none, nor has one that adds the others up."""
        time = time_columns(table, time)
        rules = self.recipe.rules
        if len(time) == 1 and _only_years(table, time[0]) and not self.recipe.numbered:
            rules = DateRules()  # as a census has them, whatever the format of the cases' dates
        try:
            return read_dates(table, time, rules)
        except InputError:
            texts, codes = table.spellings(time[0])
            worded = np.array([not re.search(r"\d", text) for text in texts], dtype=bool)
            sums = np.bincount(codes, np.where(placed, np.nan_to_num(main), 0), len(texts))
            totals = worded & np.isclose(sums, sums[~worded].sum(), rtol=TOTAL_OFF_BY) & (sums > 1)
            dated = placed & ~totals[codes]
            if dated.all():
                raise
        frame = table.frame.copy(deep=False)
        for name in time:
            blanked = table.column(name).astype(object).where(dated)
            frame.isetitem(table.position(name), blanked.to_numpy())
        return read_dates(table.with_frame(frame), time, rules)


def _only_years(table: Table, name: str) -> bool:
    first = table.with_frame(table.frame.iloc[:100]).spellings(name)[0]
    return all(len(text) == 4 and "1800" < text < "2200" for text in first)
