"""Work out how a table of cases is laid out, and give it a row for each count."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.columns import wide
from geoscan.tables.columns.calendar import is_date
from geoscan.tables.columns.dates import read_dates, time_columns, unit_named, years_in
from geoscan.tables.columns.headings import place_columns, step_columns, titles_of
from geoscan.tables.columns.table import Table, cell_text, key, matches, spelling
from geoscan.tables.districts.join import SAMPLE, Candidates, best_share, candidates_of, match_ids
from geoscan.tables.recipe import USUAL_COUNTS, Recipe

#: A year that has a week 53, with which to try headings such as W53.
ANY_YEAR = "2020"
MONTHS_IN_YEAR = 12
#: A wide table has at most so many columns that tell its rows apart. Each is copied to every cell.
MOST_LABELS = 12
#: Headings of dates, whose numbers are no place's counts.
DATE_NAME = re.compile(r"^(date|datum|fecha|data|time|period(id|code)?)$")


@dataclass(frozen=True, eq=False)
class Long:
    """A table with a row for each count, and the roles of its columns."""

    table: Table
    place: str | None
    time: Sequence[str]
    count: str | None


def make_long(table: Table, recipe: Recipe, known: Candidates) -> Long:
    """Lengthen a table that has a column for each step or each place."""
    usual = next((name for name in USUAL_COUNTS if table.has(name)), None)
    count = recipe.value or recipe.count or usual
    dated = bool(recipe.time) and table.has(*recipe.time)
    time = time_columns(table, recipe.time) if dated else recipe.time
    if table.has(count):
        return Long(table, recipe.place or _place_column(table, recipe, known), time, count)
    keep = [*recipe.coordinate_names, "lat", "lon", "y", "x", recipe.name or "name"]
    keep += [*recipe.amounts.values(), *recipe.covariates, recipe.population or "population"]
    keep += (chosen := [*recipe.where, *recipe.by, *recipe.report_columns])

    def lengthened(headings: dict[int, str], *names: str) -> Table:
        long = wide.lengthen(table, headings, [*names, *keep, *_labels(table, headings)])
        return long if recipe.value or recipe.suppressed else wide.fill_pivot(long)

    if not table.has(recipe.place) and (
        headings := _place_headings(table, [*time, *chosen], known)
    ):
        time = time or _dates_beside(table, headings, recipe)
        return Long(lengthened(headings, *time), wide.HEADING, time, wide.CELL)
    years = years_in(table)
    yearly = len(years) == 1 and (not dated or list(map(key, time)) == [key(years[0])])
    headings = step_columns(table, count, None, year=ANY_YEAR) if yearly else {}
    if not headings and not dated:
        headings, years = step_columns(table, count, recipe.date_format), []
    if headings:
        others = wide.beside(table, headings)
        place = recipe.place or _place_column(others, recipe, known)
        if place is not None:
            others.position(place)
        used, year = [place or "lat", *years, *keep], ANY_YEAR if years else ""
        table, headings = wide.account_for_columns(table, headings, used, recipe.date_format, year)
        long = lengthened(headings, place or "lat", *years)
        long = wide.without_empty_week_53(long, years[0]) if years else long
        return Long(long, place, [*years, wide.HEADING], wide.CELL)
    if not table.has(recipe.place) and (headings := _series_by_place(table, recipe, known)):
        time = time or _dates_beside(table, headings, recipe)
        return Long(lengthened(headings, *time), wide.HEADING, time, wide.CELL)
    place = recipe.place or _place_column(table, recipe, known)
    if place and not (count or time):
        _refuse_one_row_each(table, place)
    return Long(table, place, time, count)


def _refuse_one_row_each(table: Table, place: str) -> None:
    """Refuse to take for a list of cases what seems a wide table whose headings were not read."""
    years, rows = years_in(table), pd.DataFrame({"place": table.labels(place)[1]})
    if len(years) == 1 and table.frame.shape[1] > MONTHS_IN_YEAR:
        rows["year"] = table.labels(years[0])[1]
    if len(rows) < 2 or rows.duplicated().any():
        return
    if not years and step_columns(table, None, None, year=ANY_YEAR):
        raise InputError(
            f"The columns of {table.title} are months, weeks or quarters of no stated year. Add a "
            "column called year, or name one column of counts with --count."
        )
    raise InputError(
        f"Every place has one row{' a year' * ('year' in rows)} in {table.title}, so each "
        "would have one case. Name the column of counts with --count. If the headings are dates, "
        "write them like 2024-01, or give their --date-format."
    )


def _labels(table: Table, headings: Mapping[int, str]) -> list[str]:
    """Return the columns that may be strata: those of text, and any before the counts."""
    titles = list(table.frame.columns)
    others = (at for at in range(len(titles)) if at not in headings)
    found = (at for at in others if at < min(headings) or wide.numbers_in(table, at) is None)
    names = [str(titles[at]) for at in itertools.islice(found, MOST_LABELS)]
    return [name for name in names if len(matches(name, titles)) == 1]


def _place_headings(table: Table, time: Sequence[str], known: Candidates) -> dict[int, str]:
    """Return the headings of a table with a column for each place; none if it is not such."""
    times = {table.position(name) for name in time if table.has(name)}
    titles = {
        at: title
        for at, title in titles_of(table).items()
        if at not in times and title and not title.startswith("Unnamed: ")
    }
    found = max(
        (match_ids(list(titles.values()), texts) >= 0 for texts in known.values()),
        key=np.sum,
        default=np.zeros(0, dtype=bool),
    )
    most = min(len(titles), max(map(len, known.values()), default=0))
    if not found.any() or 2 * found.sum() < most:
        return {}
    # The loss of a column that matches no place must be reported, if it holds numbers.
    return {
        at: title
        for (at, title), matched in zip(titles.items(), found, strict=True)
        if matched or (not _names_time(title) and _holds_counts(table, at))
    }


def _series_by_place(table: Table, recipe: Recipe, known: Candidates) -> dict[int, str]:
    """Return the places in headings such as "Malaria cases Bo", unless a column holds places."""

    def match(ids: Sequence[str]) -> NDArray[np.bool_]:
        return max((match_ids(ids, texts) >= 0 for texts in known.values()), key=np.sum)

    if not known:
        return {}
    worded = [
        at
        for at in titles_of(table)
        if not re.search(r"[\W_]", str(table.frame.columns[at]))
        or wide.numbers_in(table, at) is None
    ]
    with contextlib.suppress(InputError):
        _place_column(table.with_frame(table.frame.iloc[:, worded]), recipe, known)
        return {}
    return place_columns(table, recipe.value or recipe.count, match)


def _holds_counts(table: Table, at: int) -> bool:
    texts = (spelling(cell_text(cell)) for cell in table.frame.iloc[:SAMPLE, at])
    return wide.numbers_in(table, at) is not None and not all(map(is_date, filter(None, texts)))


def _names_time(title: str) -> bool:
    return bool(unit_named(title) or DATE_NAME.match(key(title)))


def _dates_beside(table: Table, headings: Mapping[int, str], recipe: Recipe) -> Sequence[str]:
    """Find the dates of a table with a column for each place."""
    sample = table.with_frame(table.frame.iloc[:SAMPLE])
    others = [str(title) for at, title in enumerate(table.frame.columns) if at not in headings]
    del others[MOST_LABELS:-MOST_LABELS]  # between them lie the columns of other series
    found: list[Sequence[str]] = []
    for title in sorted(others, key=lambda title: unit_named(title) == "Y"):
        texts = [text for text in sample.spellings(title)[0] if text] if table.has(title) else []
        if 2 * sum(is_date(text, recipe.date_format) for text in texts) > len(texts):
            found.append([title])
        elif len(parts := time_columns(table, [title])) > 1:
            found.append(parts)
    # DHIS2 gives a code such as 202401, which may be a week or a month, and beside it the name.
    for names in found:
        with contextlib.suppress(InputError):
            if unit_named(names[-1]) != "Y":
                read_dates(table, names, recipe.rules)
                return names
    if found := found or [[title] for title in others if DATE_NAME.match(key(title))]:
        return found[0]
    if len(table.frame) > 1:
        raise InputError(
            f"There is a column for each place in {table.title}, but none of dates. Name it with "
            "--time, and if need be its --date-format."
        )
    return ()


def _place_column(table: Table, recipe: Recipe, known: Candidates) -> str | None:
    """Find the column of ids: by its name, or else by what it holds."""
    for name in (recipe.geo_id, "place"):
        if table.has(name):
            return name
    if not known:
        return None
    taken = [recipe.count, recipe.value, recipe.population, *recipe.time, *recipe.covariates]
    taken += [*recipe.by, *recipe.amounts.values(), *USUAL_COUNTS, "population"]
    taken += recipe.report_columns
    scores = {
        title: best_share(texts, known)
        for title, texts in candidates_of(table).items()
        if key(title) not in map(key, taken) and unit_named(title) is None and texts
    }
    fitting = [title for title, share in scores.items() if share >= 0.5]
    shared = [title for title in fitting if key(title) in map(key, known)]
    worded = [title for title in fitting if not all(map(str.isdecimal, table.labels(title)[0]))]
    if choice := shared or worded or fitting[: len(fitting) == 1]:
        return max(choice, key=lambda title: (scores[title], len(table.labels(title)[0])))
    raise InputError(
        f"It is not clear which column of {table.title} holds the ids of the places, and its "
        "headings are not ids either. Name the column with --place, or check --geo."
        + table.encoding_hint
    )
