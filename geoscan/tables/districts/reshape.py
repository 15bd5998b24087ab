"""Work out how a table of cases is laid out, and give it a row for each count."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.errors import InputError
from geoscan.tables.columns import wide
from geoscan.tables.columns.dates import time_columns, unit_named, years_in
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.table import Table, cell_text, key
from geoscan.tables.districts.join import SAMPLE, Candidates, best_share, candidates_of, match_ids
from geoscan.tables.recipe import Recipe

USUAL_COUNTS = ("cases", "count")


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

    def lengthened(headings: dict[int, str], *names: str) -> Table:
        long = wide.lengthen(table, headings, [*names, *keep])
        return long if recipe.value or recipe.suppressed else wide.fill_pivot(long)

    if not table.has(recipe.place) and (headings := _place_headings(table, time, known)):
        time = time or _dates_beside(table, headings, recipe)
        return Long(lengthened(headings, *time), wide.HEADING, time, wide.CELL)
    years = years_in(table)
    yearly = len(years) == 1 and (not dated or list(map(key, time)) == [key(years[0])])
    headings = wide.parts_of_year(table) if yearly else {}
    if not headings and not dated:
        headings, years = wide.step_columns(table, count, recipe.date_format), []
    if headings:
        others = wide.beside(table, headings)
        place = recipe.place or _place_column(others, recipe, known)
        if place is not None:
            others.position(place)
        wide.check_run(table, headings)
        long = lengthened(headings, place or "lat", *years)
        long = wide.without_empty_week_53(long, years[0]) if years else long
        return Long(long, place, [*years, wide.HEADING], wide.CELL)
    place = recipe.place or _place_column(table, recipe, known)
    if place and not (count or time) and len(table.labels(place)[0]) == len(table.frame) > 1:
        raise InputError(
            f"Every place has one row in {table.title}, so each would have one case. Name the "
            "column of counts with --count, or if the headings are dates, their --date-format."
        )
    return Long(table, place, time, count)


def _place_headings(table: Table, time: Sequence[str], known: Candidates) -> dict[int, str]:
    """Return the headings of a table with a column for each place; none if it is not such."""
    times = {table.position(name) for name in time if table.has(name)}
    titles = {
        at: title
        for at, title in enumerate(map(cell_text, table.frame.columns))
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
    sample = table.with_frame(table.frame.iloc[:SAMPLE])
    return {
        at: title
        for (at, title), matched in zip(titles.items(), found, strict=True)
        if matched or (unit_named(title) is None and _holds_counts(sample, at))
    }


def _holds_counts(table: Table, at: int) -> bool:
    """Whether a column that matches no place holds numbers, whose loss must be reported."""
    column = table.with_frame(table.frame.iloc[:, [at]].set_axis(["n"], axis=1))
    with contextlib.suppress(InputError):
        read_numbers(column, ["n"], None)
        return not all(wide.is_date(text, None) for text in column.spellings("n")[0])
    return False


def _dates_beside(table: Table, headings: Mapping[int, str], recipe: Recipe) -> Sequence[str]:
    """Find the dates of a table with a column for each place."""
    sample = table.with_frame(table.frame.iloc[:SAMPLE])
    others = [str(title) for at, title in enumerate(table.frame.columns) if at not in headings]
    for title in sorted(others, key=lambda title: unit_named(title) == "Y"):
        texts = [text for text in sample.spellings(title)[0] if text]
        if 2 * sum(wide.is_date(text, recipe.date_format) for text in texts) > len(texts):
            return [title]
        if len(parts := time_columns(table, [title])) > 1:
            return parts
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
    taken += [*recipe.amounts.values(), *USUAL_COUNTS, "population"]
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
