"""Read SaTScan's case, control, population and coordinates files."""

from __future__ import annotations

import dataclasses
import os
import re
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from geoscan.errors import InputError
from geoscan.tables.columns.calendar import PIVOT, Reading, read_date
from geoscan.tables.columns.dates import Dates, parse_dates, read_dates
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.sources import TableLike, is_text
from geoscan.tables.columns.table import Table
from geoscan.tables.columns.text import read_filled, read_text
from geoscan.tables.districts.features import is_gis_file
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.districts.join import match_ids
from geoscan.tables.points import check_degrees
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, RowReader, Study

FIELD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
#: What the import wizard writes for a population that has no date.
NO_DATE = "unspecified"
#: No covariate, be it age in years, is a larger number.
LARGEST_COVARIATE = 120
#: Few registries span more years, while ages, which also have two digits, usually do.
LONGEST_STUDY = 40
#: The middle of the century that two-digit years are read in.
MIDDLE_YEAR = 1900 + PIVOT + 50
DATE = "column 3"


def read_satscan(path: Path, places: Gazetteer, reader: RowReader) -> Study:
    """Join the files by location. The population file shows how many covariates there are."""
    recipe, like = reader.recipe, reader.recipe.like
    recipe.refuse(
        "does not apply to SaTScan files, whose columns are fixed",
        *("reported", "place", "time", "count", "value", "expected", "trials"),
        *("census_time", "covariates", "suppressed", "where", "by"),
    )
    people = None
    if recipe.population is not None:
        people = _open(Path(recipe.population), ["location", "date", "population"], recipe)
    covariates = 0 if people is None else people.frame.shape[1] - 3

    def records(table: Table, amount: str, dates: Dates | None) -> Records:
        ids, codes = table.labels("location")
        found = match_ids(ids, places.ids)[codes]
        if (found < 0).any():
            row = int(np.argmax(found < 0))
            raise InputError(
                f"The location {ids[codes[row]]!r} at {table.where(row)} is not in "
                f"{places.source}. Add it there, or correct its spelling."
            )
        amounts = read_numbers(table, [amount], recipe.decimal)
        stratum = reader.stratum(table, list(table.frame.columns[::-1][:covariates]))
        return Records(table, places.locations(found), dates, amounts, stratum)

    events = []
    for amount, file in (("cases", path), ("controls", recipe.controls)):
        if file is None:
            continue
        table = _open(Path(file), ["location", amount], recipe)
        spare = table.frame.shape[1] - 2 - covariates
        if spare < 0 or (people is not None and spare > 1):
            raise InputError(
                f"{file} has {table.frame.shape[1]} columns, but {recipe.population} has "
                f"{covariates} covariates. Give a location, a count, perhaps a date, then the "
                "same covariates. Files for the normal and exponential models are not read."
            )
        dated = spare > 0 and (recipe.date_format is not None or _holds_dates(table))
        if spare > dated:
            _refuse_attributes(table, dated=dated, adjusted=people is not None)
            reader.notes.append(
                f"The covariates in {file} are not adjusted for without a population. If they "
                "are the attributes of an ordinal, normal or exponential model, only the number "
                "of cases is scanned. Give the population, or remove those columns."
            )
        dates = None
        if dated and recipe.date_format:
            dates = read_dates(table, [DATE], reader.recipe.rules)
        elif dated:
            dates = _dates(table, DATE)
        events.append(records(table, amount, dates))
    census = None
    if people is not None:
        census = records(people, "population", _census_dates(people, events[0].dates, reader))
        _check_populated(events[0], census)
    if recipe.controls is not None:
        events = [
            dataclasses.replace(rows, amounts={**rows.amounts, "trials": rows.main})
            for rows in events
        ]
    shared = like is not None and "time" in like.dims and events[0].dates is not None
    timed = recipe.freq is not None or shared
    reader.account.begin(events[0].table, events[0].main)
    return Study(events, census, "y" not in places.facts, timed, True, "add", reader.notes)


def is_satscan(table: TableLike, suffix: str, recipe: Recipe, *, by_content: bool = True) -> bool:
    """Whether a file is named as SaTScan's are, or starts with a location and a number."""
    if not isinstance(table, str | os.PathLike):
        return False
    path = Path(table)
    if path.suffix.lower() == suffix:
        return True
    if not by_content or path.suffix.lower() == ".csv" or is_gis_file(path) or not is_text(path):
        return False
    fields = _fields(read_text(path, recipe.encoding).lstrip().partition("\n")[0])
    return len(fields) > 1 and not re.search("[,;|]", fields[0]) and _is_number(fields[1])


def locations_in(path: Path, recipe: Recipe) -> list[str]:
    """Return the locations that a case file names."""
    return _open(path, ["location", "cases"], recipe).labels("location")[0]


def read_locations(path: Path, recipe: Recipe) -> Gazetteer:
    """Read a coordinates file, which has latitude then longitude, or x then y."""
    recipe.refuse("does not apply to SaTScan files, whose columns are fixed", "y", "x")
    names = ["first", "second"]
    table = _open(path, ["location", *names], recipe)
    if table.frame.shape[1] > 3:
        raise InputError(f"{path} has more than two coordinates. Keep the first two.")
    cartesian = recipe.cartesian
    numbers = read_numbers(table, names, recipe.decimal, degrees=() if cartesian else names)
    first, second = (numbers[name] for name in names)
    if cartesian or ((np.abs(first) > 90) & (np.abs(second) > 360)).all():
        columns = {"y": second, "x": first}
    else:
        check_degrees(table, first, second, "give --cartesian")
        columns = {"lat": first, "lon": second}
    rows = pd.DataFrame({"id": table.texts("location"), **columns}).drop_duplicates()
    if (moved := rows[rows["id"].duplicated()]).size:
        raise InputError(
            f"The location {moved['id'].iloc[0]!r} has a second position at "
            f"{table.where(moved.index[0])}. Keep one."
        )
    facts = {name: rows[name].to_numpy() for name in columns}
    return Gazetteer(list(rows["id"]), facts, str(path), recipe.units).placed()


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in FIELD.findall(line)]


def _is_number(text: str) -> bool:
    return NUMBER.fullmatch(text) is not None


def _open(path: Path, names: list[str], recipe: Recipe) -> Table:
    lines = enumerate(read_filled(path, recipe.encoding).split("\n"), 1)
    rows = {number: _fields(line) for number, line in lines if line.strip()}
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


def _holds_dates(table: Table) -> bool:
    """Tell dates from a covariate or an attribute in a case file's third column."""
    texts = [text for text in table.spellings(DATE)[0] if text]
    if all(re.fullmatch(r"\d\d", text) for text in texts):
        years = [(int(text) - PIVOT) % 100 for text in texts]
        span = max(years, default=0) - min(years, default=0)
        return span <= LONGEST_STUDY and not _flagged(table)
    dated = sum(
        bool(re.match(r"(1[6-9]|2[01])\d\d(\d{4}$|\D|$)|\d\d?[-/*.](\d{4}|\d\d?[-/*.]\d)", text))
        or bool(re.fullmatch(r"\d\d/\d\d?", text))
        for text in texts
    )
    return 2 * dated > len(texts) or (dated > 0 and not all(map(_is_number, texts)))


def _flagged(table: Table) -> bool:
    """Whether the last column may say which survival times are censored."""
    return table.frame.shape[1] > 3 and set(table.frame.iloc[:, -1]) <= {"0", "1"}


def _refuse_attributes(table: Table, *, dated: bool, adjusted: bool) -> None:
    """Refuse a column of measurements or survival times, as a count would misread them."""
    for name in table.frame.columns[2 + dated :]:
        texts = [text for text in table.spellings(name)[0] if text]
        if not all(map(_is_number, texts)) and not adjusted:
            continue
        largest = 9 if name == DATE else LARGEST_COVARIATE
        codes = all(text.isdecimal() and len(text) < 4 and int(text) <= largest for text in texts)
        if adjusted or not codes or (name == DATE and _flagged(table)):
            raise InputError(
                f"In {table.source}, {name} holds {', '.join(texts[:3])[:60]}: neither dates nor "
                "covariates. geoscan lacks SaTScan's normal, exponential (survival) and ordinal "
                "models. For generic time, give --date-format generic; otherwise remove the column."
            )


def _dates(table: Table, name: str, near: int = MIDDLE_YEAR) -> Dates:
    texts, codes = table.spellings(name)
    return parse_dates(table, texts, codes, [partial(_read_date, near=near)])


def _census_dates(people: Table, cases: Dates | None, reader: RowReader) -> Dates | None:
    if set(people.frame["date"].str.lower()) == {NO_DATE}:
        return None
    if reader.recipe.numbered:
        return read_dates(people, ["date"], reader.recipe.rules)
    years = np.zeros(0) if cases is None else cases.start[~np.isnat(cases.start)].astype("M8[Y]")
    near = 1970 + int(years.astype(np.int64).mean()) if years.size else MIDDLE_YEAR
    return _dates(people, "date", near)


def _read_date(text: str, near: int) -> Reading:
    """Read a date in one of SaTScan's orders, putting a two-digit year in the nearest century."""
    parts = re.split(r"[-/.*]", text)
    if len(parts) == 3 and len(parts[2]) == 4:
        return read_date("/".join(parts), "mdy")
    if len(parts[0]) == 2 and all(len(part) <= 2 for part in parts):
        parts[0] = str(near - 50 + (int(parts[0]) - near + 50) % 100)
    return read_date("/".join(parts))


def _check_populated(cases: Records, census: Records) -> None:
    empty = ~np.isin(cases.locations.site, census.locations.site[census.main > 0]) & (
        cases.main > 0
    )
    if empty.any():
        raise InputError(
            f"The cases at {cases.table.where(np.argmax(empty))} are at a location that has no "
            f"population in {census.table.source}. Add its population."
        )
