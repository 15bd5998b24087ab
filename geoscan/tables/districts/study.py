"""Read the tables of a study by place, and join them."""

from __future__ import annotations

import dataclasses
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords.places import EVERYWHERE
from geoscan.coords.wording import count_text
from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.tables.columns import wide
from geoscan.tables.columns.headings import step_columns
from geoscan.tables.columns.table import Table
from geoscan.tables.districts.features import Features
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.districts.join import (
    Candidates,
    best_share,
    candidates_of,
    id_column,
    match_ids,
)
from geoscan.tables.districts.namesakes import keep_apart
from geoscan.tables.districts.reshape import Long, make_long
from geoscan.tables.key.columns import combined, follows, moments_of
from geoscan.tables.key.settle import settle, settle_census
from geoscan.tables.points import read_positions
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Locations, Records, RowReader, Study
from geoscan.tables.selection import matching, select, select_census, selected

#: The column that is made for a table without ids.
MADE_IDS = "id of the position"
POSITION = re.compile(r"[-\d.e+]+ [-\d.e+]+")
#: If this share of a list's places have rows of one date only, they are the cases' own homes.
#: Half of the postcodes of a short list do.
HOMES = 0.75


def read_districts(
    cases: Features,
    geo: Features | None,
    census: Table | None,
    like: Gazetteer | None,
    reader: RowReader,
    nodes: Features | None = None,
) -> tuple[Study, Gazetteer]:
    """Read the cases, and find their places in ``like``, ``geo``, the census or their own table.

    Where those do not tell which places there are, each of the ``nodes`` of a network is one.
    """
    recipe, notes = reader.recipe, reader.notes
    notes += geo.table.notes if geo is not None and geo.geometry is not None else ()
    known: Candidates = candidates_of(listed.table) if (listed := geo or nodes) else {}
    if like is not None and not POSITION.fullmatch(like.ids[0]) and like.ids != [EVERYWHERE]:
        known = {"place": like.ids, "name": list(like.facts.get("name", ())), **known}
    long = make_long(cases.table, recipe, known)
    notes += [*long.table.notes, *(census.notes if census else ())]
    if _is_one_series(long, cases, like, recipe):
        like = like or Gazetteer([EVERYWHERE], {}, cases.table.title)
        long = dataclasses.replace(long, table=_everywhere(long.table), place=MADE_IDS)
        census = census and _everywhere(census)
    elif long.place is None:
        long = dataclasses.replace(long, table=_with_ids(cases, long.table, recipe), place=MADE_IDS)
        cases = dataclasses.replace(cases, table=_with_ids(cases, cases.table, recipe))
        census = census and _with_ids(Features(census), census, recipe)
    whole, column = long.table, str(long.place)
    table, census = select(whole, long.count, reader), select_census(census, reader)
    geo = geo and _matching(geo, recipe)
    lone = geo is None and like is None and cases.geometry is None
    if lone and census is not None and census.has(*recipe.coordinate_names):
        geo = Features(census)  # which has the places without cases too
    elif lone and nodes and not _lists_places(table, long, recipe):
        geo, lone = Features(census) if census and census.has(column) else nodes, False

    layer = geo or (Features(table) if cases.geometry is None else _matching(cases, recipe))
    geo_id = column
    if geo is not None:
        known = candidates_of(geo.table)
        ids = table.labels(column)[0] if like is None else like.ids
        geo_id = recipe.geo_id or id_column(geo.table, known, ids, [column])
    layer, table, census = keep_apart(layer, geo_id, table, census, column, reader)
    places = like or Gazetteer.of(layer, geo_id, recipe, notes)
    if geo is not None:
        geo, places = layer, places.also_known(layer.table, geo_id, known)
    unmatched: list[str] = []
    locations, before = places.join(table, column, unmatched), len(notes)
    if like is None and geo is not None:
        places = _completed(places, table, column, locations.site, geo.table, reader)
        locations = places.locations(locations.site)
    if like is None and recipe.name is not None and "name" not in places.facts:
        table.position(recipe.name)

    long = dataclasses.replace(long, table=table)
    tables = _Tables(long, locations, places, geo.table if geo else None, census, reader)
    events, people = tables.events(), tables.people() if census is None else None
    timed, tallied = bool(long.time or recipe.freq), long.count is not None
    joint = people is not None and people.locations is locations
    study = Study(events, people, "y" not in places.facts, timed, tallied, "once", notes, joint)
    study, totals = _settled(study, long, reader)
    if totals.size:  # which need no place, and whose people are those of the others
        places.join(study.events[0].table, column, unmatched := [])
        if census is not None and census.has(column):
            ids = list(pd.unique(table.texts(column)[np.isin(locations.site, totals)]))
            census = census.with_frame(census.frame[~selected(census, {column: ids})])
    if census is not None:
        people = dataclasses.replace(tables, census=census).people()
        study = dataclasses.replace(study, census=people)
    notes[before:before] = unmatched
    if like is not None:
        return study, places
    gone = np.isin(np.arange(places.size), totals) | _unselected(
        whole, long, places, locations, recipe
    )
    if lone and people is None:
        gone |= _cases_outside(study, places, reader)
    if gone.any() and not gone.all():
        return study.without_sites(np.flatnonzero(gone)), places.only(~gone)
    return study, places


def _lists_places(table: Table, long: Long, recipe: Recipe) -> bool:
    """Whether the table has something that a place without rows would lack."""
    located = recipe.lat or recipe.y or table.has("lat", "lon") or table.has("y", "x")
    amounts = (recipe.population, *recipe.amounts.values())
    return bool(located or recipe.value or (long.count and any(map(table.has, amounts))))


def _matching(layer: Features, recipe: Recipe) -> Features:
    """Return the features that ``where`` selects, if they have its columns."""
    if (keep := matching(layer.table, recipe.where)).all():
        return layer
    table = layer.table.with_frame(layer.table.frame[keep])
    shapes = None if layer.geometry is None else layer.geometry[keep]
    return dataclasses.replace(layer, table=table, geometry=shapes)


def _settled(study: Study, long: Long, reader: RowReader) -> tuple[Study, Positions]:
    """Enter the columns' roles in the account, and find the table's key."""
    recipe, table, column = reader.recipe, long.table, str(long.place)
    amounts = {"values" if recipe.value else "cases": long.count} | {
        role: name
        for role, name in {**recipe.amounts, "population": recipe.population}.items()
        if table.has(name)
    }
    made = column == MADE_IDS and table.has(*recipe.coordinate_names)
    place = recipe.coordinate_names if made else None if column == MADE_IDS else column
    reader.account.name(place=place, time=long.time, **amounts)
    texts, codes = table.labels(column)
    site = study.events[0].locations.site
    ids = np.full(site.max() + 1, "", dtype=object)
    ids[site] = np.array(texts, dtype=object)[codes] if column != MADE_IDS else ""
    used = [column, *long.time, *amounts.values(), *recipe.coordinate_names, "lat", "lon", "y", "x"]
    used += [recipe.population or "population", recipe.name]
    return settle(study, reader, long.count, used, list(ids))


def _unselected(
    whole: Table, long: Long, places: Gazetteer, locations: Locations, recipe: Recipe
) -> NDArray[np.bool_]:
    """Return the places that ``where`` leaves out, by id or by a column such as the state."""
    gone, column = np.zeros(places.size, dtype=bool), str(long.place)
    for name, values in recipe.where.items():
        texts, codes = whole.labels(column)
        evident = long.count is not None or len(codes) > 2 * len(texts)
        if whole.position(name) == whole.position(column):
            gone[:] = True
        elif evident and follows(whole.labels(name)[1], codes):
            others = [texts[at] for at in np.unique(codes[~selected(whole, {name: values})])]
            for spelt in places.spellings(column):
                found = match_ids(others, spelt)
                gone[found[found >= 0]] = True
    return np.asarray(gone & ~np.isin(np.arange(places.size), locations.site))


def _cases_outside(study: Study, places: Gazetteer, reader: RowReader) -> NDArray[np.bool_]:
    """Return the places of a list that are only a case's home, and whose cases are left out."""
    rows, site = study.events[0], study.events[0].locations.site
    gone = np.zeros(places.size, dtype=bool)
    if rows.dates is None:
        return gone
    undated = np.isnat(rows.dates.start)
    outside = undated | ~reader.recipe.period().holds(rows.dates.moments())
    if not outside.any() or outside[rows.placed].all():
        return gone
    visits = np.unique(combined(site, moments_of(rows)), return_index=True)[1]
    if np.mean(np.bincount(site[visits])[: places.size] == 1) < HOMES:
        return gone
    gone[:] = np.bincount(site, ~outside, places.size)[: places.size] == 0
    theirs = np.isin(site, np.flatnonzero(gone))
    for reason, which in {"without a date": undated, "outside the period": ~undated}.items():
        study.notes.extend(rows.left_out(theirs & which, reason, reader.account))
    return gone


def _is_one_series(long: Long, cases: Features, like: Gazetteer | None, recipe: Recipe) -> bool:
    """Whether a table has dates, but neither places nor positions, and none were asked for."""
    asked = recipe.lat or recipe.lon or recipe.y or (like and like.ids != [EVERYWHERE])
    placed = any(map(long.table.has, ("lat", "lon", "y", "x"))) or cases.geometry is not None
    return bool((long.time or recipe.reported) and long.place is None and not asked and not placed)


def _everywhere(table: Table) -> Table:
    return table.with_frame(table.frame.assign(**{MADE_IDS: EVERYWHERE}))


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
        rows = self.reader.read(table, locations, time, {amount: name})
        return (
            rows if table is self.geo else settle_census(rows, self.reader, [column, *time, name])
        )
