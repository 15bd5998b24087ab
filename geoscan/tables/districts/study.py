"""Read the tables of a study by place, and join them."""

from __future__ import annotations

import dataclasses
import re

import numpy as np
import pandas as pd

from geoscan.coords.wording import count_text
from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.tables.columns import wide
from geoscan.tables.columns.headings import step_columns
from geoscan.tables.columns.subtotals import subtotals
from geoscan.tables.columns.table import Table
from geoscan.tables.districts.features import Features
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.districts.join import Candidates, best_share, candidates_of, id_column
from geoscan.tables.districts.reshape import Long, make_long
from geoscan.tables.points import read_positions
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Locations, Records, RowReader, Study

#: The column that is made for a table without ids.
MADE_IDS = "id of the position"
POSITION = re.compile(r"[-\d.e+]+ [-\d.e+]+")


def read_districts(
    cases: Features,
    geo: Features | None,
    census: Table | None,
    like: Gazetteer | None,
    reader: RowReader,
) -> tuple[Study, Gazetteer]:
    """Read the cases, and find their places in ``like``, ``geo``, the census or their own table."""
    recipe, notes = reader.recipe, reader.notes
    notes += geo.table.notes if geo is not None and geo.geometry is not None else ()
    known: Candidates = {} if geo is None else candidates_of(geo.table)
    if like is not None and not POSITION.fullmatch(like.ids[0]):
        known = {"place": like.ids, "name": list(like.facts.get("name", ())), **known}
    long = make_long(cases.table, recipe, known)
    notes += [*long.table.notes, *(census.notes if census else ())]
    if long.place is None:
        long = dataclasses.replace(long, table=_with_ids(cases, long.table, recipe), place=MADE_IDS)
        cases = dataclasses.replace(cases, table=_with_ids(cases, cases.table, recipe))
        census = census and _with_ids(Features(census), census, recipe)
    table, column = long.table, str(long.place)
    lone = geo is None and like is None and cases.geometry is None
    if lone and census is not None and census.has(*recipe.coordinate_names):
        geo = Features(census)  # which has the places without cases too

    if geo is None:
        places = like or Gazetteer.of(
            cases if cases.geometry is not None else Features(table), column, recipe, notes
        )
    else:
        known = candidates_of(geo.table)
        ids = table.labels(column)[0] if like is None else like.ids
        geo_id = recipe.geo_id or id_column(geo.table, known, ids, [column])
        places = like or Gazetteer.of(geo, geo_id, recipe, notes)
        places = places.also_known(geo.table, geo_id, known)
    locations = places.join(table, column, notes)
    if like is None and geo is not None:
        places = _completed(places, table, column, locations.site, geo.table, reader)
        locations = places.locations(locations.site)
    if like is None and recipe.name is not None and "name" not in places.facts:
        table.position(recipe.name)

    notes += subtotals(cases.table, [column, *long.time])
    tables = _Tables(long, locations, places, geo.table if geo else None, census, reader)
    events, people = tables.events(), tables.people()
    timed, tallied = bool(long.time or recipe.freq), long.count is not None
    study = Study(events, people, "y" not in places.facts, timed, tallied, "once", notes)
    return study, places


def _with_ids(layer: Features, table: Table, recipe: Recipe) -> Table:
    """Give a table ids: its rows' labels if each has a shape, or else their positions."""
    if layer.geometry is not None:
        return table.with_frame(table.frame.assign(**{MADE_IDS: table.frame.index}))
    names = recipe.coordinate_names
    if not table.has(*names):
        raise InputError(
            f"There are no columns {names[0]!r} and {names[1]!r} in {table.title}. Name its ids "
            "with --place and their boundaries with --geo, or its coordinates with --lat and "
            "--lon, or --y and --x."
        )
    y, x = read_positions(table, names, recipe, [], degrees=recipe.y is None)
    codes, points = pd.factorize(y + 1j * x)
    ids = np.array([*(f"{point.real:.10g} {point.imag:.10g}" for point in points), ""])
    return table.with_frame(table.frame.assign(**{MADE_IDS: ids[codes]}))


def _completed(
    places: Gazetteer, table: Table, column: str, site: Positions, geo: Table, reader: RowReader
) -> Gazetteer:
    """Add the names and the named coordinates that only the table of cases has."""
    recipe, place = reader.recipe, np.where(site < places.size, site, -1)
    if not geo.has(recipe.name):
        places = places.named(table, place, recipe.name, column)
    names = recipe.coordinate_names
    if (recipe.y or recipe.lat) and not geo.has(*names):
        places = places.positioned(table, place, names, recipe, reader.notes)
        if (lacking := np.isnan(np.add(*places.positions))).any():
            raise InputError(
                f"There is no {names[0]!r} and {names[1]!r} for "
                f"{count_text(int(lacking.sum()), 'place')} of {geo.title}, first "
                f"{places.ids[np.argmax(lacking)]!r}. Add them, or leave those columns unnamed."
            )
    return places


@dataclasses.dataclass(frozen=True, eq=False)
class _Tables:
    """The tables in which a named column may be: the cases', the census and the places'."""

    cases: Long
    locations: Locations
    places: Gazetteer
    geo: Table | None
    census: Table | None
    reader: RowReader

    def events(self) -> list[Records]:
        """Read the cases, and each other amount from the first table that has it."""
        recipe, table = self.reader.recipe, self.cases.table
        columns: dict[str, str | None] = {"values" if recipe.value else "cases": self.cases.count}
        elsewhere = []
        for amount, name in recipe.amounts.items():
            others = [other for other in (self.census, self.geo) if other and other.has(name)]
            if others and not (table.has(name) and self.cases.count):
                elsewhere.append(self._read(others[0], amount, name))
            elif self.cases.count is None and table.has(name):
                raise InputError(
                    f"Without --count each row is one case, so {name!r} cannot be added up. Name "
                    "the column of counts."
                )
            else:
                columns[amount] = name
        return [self.reader.read(table, self.locations, self.cases.time, columns), *elsewhere]

    def people(self) -> Records | None:
        """Read the population from the census, the cases' table or the places' table."""
        recipe, table = self.reader.recipe, self.cases.table
        name = recipe.population or "population"
        if self.census is not None:
            if recipe.population or self.census.has(name) or not recipe.amounts:
                return self._read(self.census, "population", name)
            return None
        if recipe.population is None:
            return None
        everywhere = len(np.unique(self.locations.site[self.locations.site < self.places.size]))
        lacking = self.places.size - everywhere
        # A table without rows for some places lacks their population too.
        if self.geo and self.geo.has(name) and (not table.has(name) or lacking):
            if not (table.has(name) and recipe.covariates):
                return self._read(self.geo, "population", name)
        elif self.geo and not table.has(name):
            raise InputError(
                f"There is no column {name!r} in {table.title} or in {self.geo.title}, which has "
                f"{', '.join(map(str, self.geo.frame.columns))}. Name the right one."
            )
        if self.cases.count is None and table.has(name) and self.geo is None:
            raise InputError(
                "Without --count each row is one case, and a list of cases lacks the places that "
                "had none. Name the column of counts, or give the population in --geo or --census."
            )
        return self.reader.read(table, self.locations, self.cases.time, {"population": name})

    def _read(self, table: Table, amount: str, name: str) -> Records:
        """Read an amount from a table other than the cases'."""
        recipe, places = self.reader.recipe, self.places
        usual = [str(self.cases.place), recipe.geo_id or "place"]
        if table is not self.census:
            usual.reverse()
        headings = {} if table.has(name) else step_columns(table, name, None)
        known = candidates_of(wide.beside(table, headings))
        column = next((name for name in usual if table is self.census and table.has(name)), None)
        if column is None:
            ids = max(places.spellings(""), key=lambda texts: best_share(texts, known))
            column = id_column(table, known, ids, usual)
        time = self.reader.census_time(table) if table is self.census else ()
        if headings:
            table = wide.lengthen(table, headings, [column, *recipe.covariates])
            time, name = [wide.HEADING], wide.CELL
        locations = places.join(table, column, [] if table is self.geo else self.reader.notes)
        return self.reader.read(table, locations, time, {amount: name})
