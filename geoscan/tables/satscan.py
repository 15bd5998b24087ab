"""Read SaTScan's case, control, population and coordinates files."""

from __future__ import annotations

import re
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.dates import PIVOT, Dates, Reading, parse_dates, read_date, read_dates
from geoscan.tables.numbers import read_numbers
from geoscan.tables.records import Records, Study, check_degrees
from geoscan.tables.table import Table
from geoscan.tables.text import read_text


def read_satscan(
    cases: Path,
    geo: Path,
    population: Path | None,
    controls: Path | None,
    *,
    cartesian: bool,
    date_format: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Study:
    """Join the files by location. The population file shows how many covariates there are."""
    places = _places(_open(geo, ["location", "first", "second"], encoding), cartesian, decimal)
    people = None
    if population is not None:
        people = _open(population, ["location", "date", "population"], encoding)
    covariates = 0 if people is None else people.frame.shape[1] - 3
    strata: dict[tuple[str, ...], int] = {}
    notes: list[str] = []

    def records(table: Table, amount: str, dates: Dates | None) -> Records:
        found = places.index.get_indexer(pd.Index(table.frame["location"]))
        if (found < 0).any():
            row = int(np.argmax(found < 0))
            raise InputError(
                f"The location {table.frame['location'].iloc[row]!r} at {table.where(row)} is not "
                f"in {geo}. Add it there, or correct its spelling."
            )
        y, x = places.to_numpy()[found].T
        amounts = read_numbers(table, [amount], decimal)
        return Records(table, y, x, dates, amounts, _strata(table, covariates, strata))

    events = []
    middle_year = 1900 + PIVOT + 50
    for amount, path in (("cases", cases), ("controls", controls)):
        if path is None:
            continue
        table = _open(path, ["location", amount], encoding)
        spare = table.frame.shape[1] - 2 - covariates
        if spare < 0 or (people is not None and spare > 1):
            raise InputError(
                f"{path} has {table.frame.shape[1]} columns, but {population} has {covariates} "
                "covariates. Give a location, a count, perhaps a date, then the same covariates."
            )
        if spare > 1:
            notes.append(f"The covariates in {path} are not adjusted for without a population.")
        dates = None
        if spare and date_format:
            dates = read_dates(table, "column 3", date_format)
        elif spare:
            dates = parse_dates(table, "column 3", [partial(_read_date, near=middle_year)])
        events.append(records(table, amount, dates))
    census = None
    if people is not None:
        dated = events[0].dates
        if dated is not None and not np.isnat(dated.start).all():
            middle_year = int(pd.DatetimeIndex(dated.start).mean().year)
        census_dates = parse_dates(people, "date", [partial(_read_date, near=middle_year)])
        census = records(people, "population", census_dates)
        _check_populated(events[0], census)
    if controls is not None:
        events = [_with_trials(rows) for rows in events]
    return Study(events, census, not cartesian, tuple(notes))


def _open(path: Path, names: list[str], encoding: str | None) -> Table:
    lines = enumerate(read_text(path, encoding)[0].split("\n"), 1)
    rows = {number: line.split() for number, line in lines if line.strip()}
    if not rows:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    width = max(len(names), Counter(map(len, rows.values())).most_common(1)[0][0])
    for number, fields in rows.items():
        if len(fields) != width:
            raise InputError(
                f"Line {number} of {path} has {len(fields)} fields, not {width}. A SaTScan file "
                "has no header, and its fields are separated by spaces and hold none."
            )
    titles = [*names, *(f"column {at + 1}" for at in range(len(names), width))]
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=titles, dtype=object)
    return Table(frame, str(path))


def _places(table: Table, cartesian: bool, decimal: str | None) -> pd.DataFrame:
    """Return y and x by location. The file has latitude then longitude, or x then y."""
    if table.frame.shape[1] > 3:
        raise InputError(f"{table.source} has more than two coordinates. Keep the first two.")
    names = ["first", "second"]
    numbers = read_numbers(table, names, decimal, degrees=() if cartesian else names)
    y, x = (numbers[name] for name in (names[::-1] if cartesian else names))
    if not cartesian:
        check_degrees(table, y, x, "give --cartesian")
    places = pd.DataFrame({"location": table.frame["location"].to_numpy(), "y": y, "x": x})
    places = places.drop_duplicates()
    if (moved := places[places["location"].duplicated()]).size:
        raise InputError(
            f"The location {moved['location'].iloc[0]!r} has a second position at "
            f"{table.where(moved.index[0])}. Keep one."
        )
    return places.set_index("location")


def _read_date(text: str, near: int) -> Reading:
    """Read a date in one of SaTScan's orders, putting a two-digit year in the nearest century."""
    parts = re.split(r"[-/.*]", text)
    if len(parts) == 3 and len(parts[2]) == 4:
        return read_date("/".join(parts), "mdy")
    if len(parts[0]) == 2 and all(len(part) <= 2 for part in parts):
        if len(parts) == 3:  # 01/02/03 has too many readings
            raise ValueError(text)
        parts[0] = str(near - 50 + (int(parts[0]) - near + 50) % 100)
    return read_date("/".join(parts))


def _strata(
    table: Table, covariates: int, known: dict[tuple[str, ...], int]
) -> NDArray[np.intp] | None:
    if not covariates:
        return None
    rows = table.frame.iloc[:, -covariates:].itertuples(index=False, name=None)
    return np.array([known.setdefault(row, len(known)) for row in rows], dtype=np.intp)


def _check_populated(cases: Records, census: Records) -> None:
    inhabited = census.table.frame["location"][census.amounts["population"] > 0]
    empty = ~cases.table.frame["location"].isin(inhabited).to_numpy() & (cases.amounts["cases"] > 0)
    if empty.any():
        raise InputError(
            f"The cases at {cases.table.where(np.argmax(empty))} are at a location that has no "
            f"population in {census.table.source}. Add its population."
        )


def _with_trials(rows: Records) -> Records:
    (values,) = rows.amounts.values()
    amounts = {**rows.amounts, "trials": values}
    return Records(rows.table, rows.y, rows.x, rows.dates, amounts, rows.stratum)
