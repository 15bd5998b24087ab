"""Rows that carry their own coordinates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables.columns.dates import time_columns
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.table import Table
from geoscan.tables.key.settle import settle, settle_census
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Locations, Records, RowReader, Study
from geoscan.tables.selection import select, select_census

#: Two points lie on a line; three are the fewest that mark out a region for 0, 0 to be far from.
POINTS_TO_JUDGE_ORIGIN = 3


def read_points(table: Table, census: Table | None, reader: RowReader) -> Study:
    """Read the cases and the population of a grid."""
    recipe, notes = reader.recipe, reader.notes
    names, geographic = recipe.coordinate_names, recipe.y is None
    if table.has(*names):
        table, census = select(table, recipe.count, reader), select_census(census, reader)

    def read(rows: Table, time: Sequence[str], columns: dict[str, str | None]) -> Records:
        if not rows.has(*names):
            first = rows.delimiter.join(map(str, rows.frame.columns))
            raise InputError(
                f"There is no header with the columns {' and '.join(map(repr, names))} in "
                f"{rows.title}; it has {first[:200]!r}. Name the columns with --lat and --lon, or "
                f"--y and --x.{rows.encoding_hint}"
            )
        others = [name for name in columns.values() if name and not recipe.suppressed]
        y, x = read_positions(rows, names, recipe, notes, degrees=geographic, others=others)
        site = pd.factorize(y + 1j * x, use_na_sentinel=False)[0]
        notes.extend(rows.notes)
        return reader.read(rows, Locations(y, x, site), time, columns, beside=names)

    columns: dict[str, str | None] = {"cases": recipe.count, **recipe.amounts}
    people = None
    if census is not None:
        cases = read(table, recipe.time, columns)
        column = recipe.population or "population"
        people = read(census, dates := reader.census_time(census), {"population": column})
        people = settle_census(people, reader, [*names, *dates, column])
    elif recipe.count is None and (recipe.population or recipe.amounts):
        raise InputError(
            "Without --count each row is one case, and a list of cases lacks the places that had "
            "none. Name the column of counts, or give the population as a --census table."
        )
    elif recipe.population:
        both = read(table, recipe.time, {**columns, "population": recipe.population})
        cases, people = both.only(*columns), both.only("population")
    else:
        cases = read(table, recipe.time, columns)
    timed, tallied = bool(recipe.time or recipe.freq), recipe.count is not None
    joint = people is not None and census is None
    study = Study([cases], people, geographic, timed, tallied, "refuse", notes, joint)
    time = time_columns(table, recipe.time)
    reader.account.name(place=names, time=time, **columns, population=recipe.population)
    used = [*names, *time, *columns.values(), recipe.population]
    return settle(study, reader, recipe.count, used, [])[0]


def read_positions(
    table: Table,
    names: tuple[str, str],
    recipe: Recipe,
    notes: list[str],
    *,
    degrees: bool,
    others: Sequence[str] = (),
) -> tuple[Floats, Floats]:
    """Read two columns of coordinates. ``others`` may show the table's decimal mark."""
    small = names if degrees else ()
    numbers = read_numbers(table, names, recipe.decimal, degrees=small, beside=others)
    y, x = numbers[names[0]], numbers[names[1]]
    if degrees:
        if (
            len(y)
            and abs(y[-1]) > 90
            and np.allclose([y[-1], x[-1]], np.nansum([y[:-1], x[:-1]], 1))
        ):
            y, x = np.append(y[:-1], np.nan), np.append(x[:-1], np.nan)  # the sum of every column
        check_degrees(table, y, x, "name projected columns with --y and --x")
    return _drop_origin(table, y, x, notes)


def _drop_origin(table: Table, y: Floats, x: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    """Blank the rows at exactly 0, 0, which is where geocoders put what they cannot place.

    They stay if the origin lies among the other points, or on a line of them.
    """
    origin = (y == 0) & (x == 0)
    if not origin.any():
        return y, x
    others = np.unique((y + 1j * x)[~origin & ~np.isnan(y + x)])
    if len(others) < POINTS_TO_JUDGE_ORIGIN or not (others.real * others.imag).all():
        return y, x
    spacing = np.hypot(np.ptp(others.real), np.ptp(others.imag)) / np.sqrt(len(others))
    if np.abs(others).min() <= 2 * spacing:
        return y, x
    notes.append(
        f"The position 0, 0 is far from the others and was taken for no place, first at "
        f"{table.where(np.argmax(origin))}. Give those rows their coordinates."
    )
    return np.where(origin, np.nan, y), np.where(origin, np.nan, x)


def check_degrees(table: Table, lat: Floats, lon: Floats, otherwise: str) -> None:
    """Refuse coordinates that are not on the globe."""
    for name, values, low, high in (("latitude", lat, -90, 90), ("longitude", lon, -180, 360)):
        wrong = (values < low) | (values > high)
        if wrong.any():
            row = np.argmax(wrong)
            raise InputError(
                f"The {name} {values[row]:.10g} at {table.where(row)} is outside {low} to {high}. "
                f"Correct it, check that latitude and longitude are not swapped, or {otherwise}."
            )
