"""Rows with a place, perhaps a date, and amounts: what every reader hands to the grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.dates import Dates, read_dates
from geoscan.tables.numbers import read_numbers
from geoscan.tables.table import Table


@dataclass(frozen=True, eq=False)
class Records:
    """One entry for each row of ``table``, with NaN or NaT for what the row lacks."""

    table: Table
    y: NDArray[np.float64]
    x: NDArray[np.float64]
    dates: Dates | None
    #: By the name of the variable that they go to, such as "cases".
    amounts: dict[str, NDArray[np.float64]]
    #: Each row's combination of covariates, numbered alike in all the records of one study.
    stratum: NDArray[np.intp] | None = None

    def __post_init__(self) -> None:
        if not len(self.y):
            raise InputError(
                f"{self.table.source or 'The table'} has no rows. Check that it is the right one."
            )
        for name, values in self.amounts.items():
            if (values < 0).any():
                row = np.argmax(values < 0)
                raise InputError(
                    f"The number of {name} is {values[row]:g} at {self.table.where(row)}. It "
                    "cannot be negative: correct it, or leave it blank if it is unknown."
                )

    @property
    def placed(self) -> NDArray[np.bool_]:
        """Which rows have both coordinates."""
        return np.asarray(~np.isnan(self.y + self.x))


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that goes on one grid."""

    #: Rows whose amounts are added up. The first holds the cases.
    events: list[Records]
    #: Rows whose "population" is a level, not added up over time.
    census: Records | None
    geographic: bool
    notes: tuple[str, ...] = ()

    @property
    def records(self) -> list[Records]:
        """The events and the census."""
        return [*self.events, *([self.census] if self.census else [])]


def read_records(
    table: Table,
    place: tuple[str, str],
    time: str | None,
    columns: Mapping[str, str | None],
    *,
    geographic: bool,
    decimal: str | None,
    date_format: str | None,
) -> Records:
    """Read a table. ``columns`` maps each amount to its column, or to None for one a row."""
    names = [*place, *(name for name in columns.values() if name is not None)]
    numbers = read_numbers(table, names, decimal, degrees=place if geographic else ())
    y, x = numbers[place[0]], numbers[place[1]]
    if geographic:
        check_degrees(table, y, x, "name projected columns with --y and --x")
    amounts = {
        amount: np.ones(len(y)) if name is None else numbers[name]
        for amount, name in columns.items()
    }
    dates = None
    if time is not None:
        # A row without a place is reported as such, whatever stands for its date ("Total").
        given = table.column(time).convert_dtypes().where(~np.isnan(y + x)).to_frame(time)
        dates = read_dates(Table(given, table.source), time, date_format)
    return Records(table, y, x, dates, amounts)


def check_degrees(
    table: Table, lat: NDArray[np.float64], lon: NDArray[np.float64], otherwise: str
) -> None:
    """Refuse coordinates that are not on the globe."""
    for name, values, low, high in (("latitude", lat, -90, 90), ("longitude", lon, -180, 360)):
        wrong = (values < low) | (values > high)
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"The {name} {values[row]:.10g} at {table.where(row)} is outside {low} to {high}. "
                f"Correct it, check that latitude and longitude are not swapped, or {otherwise}."
            )
