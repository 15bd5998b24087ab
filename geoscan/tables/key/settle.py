"""Leave out the rows of a table of counts that would count cases again, or stop and ask."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.tables.account import Account
from geoscan.tables.columns.table import key as name_key
from geoscan.tables.key.columns import (
    Column,
    combined,
    follows,
    is_tabulated,
    key_columns,
    moments_of,
    other_columns,
)
from geoscan.tables.key.measures import doubt_measures
from geoscan.tables.key.repeats import drop_copies, drop_long_periods, drop_versions
from geoscan.tables.key.rows import Key
from geoscan.tables.key.subtotals import drop_subtotals, drop_total_places
from geoscan.tables.recipe import USUAL_COUNTS, Recipe
from geoscan.tables.records import Records, RowReader, Study
from geoscan.tables.selection import listed


def settle(
    study: Study, reader: RowReader, count: str | None, used: Sequence[str | None], ids: list[str]
) -> tuple[Study, Positions]:
    """Return the rows that may be added up, and the sites that are totals of others.

    ``used`` are the columns that have a role, and ``ids`` those of the sites, if they have any.
    """
    rows, account, recipe = study.events[0], reader.account, reader.recipe
    account.begin(rows.table, rows.main)
    account.name(reported=recipe.report_columns)
    # In a table of counts, report dates tell apart the rows of one place and date.
    by_report = count is not None and isinstance(recipe.reported, str)
    columns = other_columns(rows.table, [count, *used, *recipe.report_columns * (not by_report)])
    none = np.zeros(0, dtype=np.intp)
    if count is None:
        _refuse_unnamed_counts(rows, columns, recipe)
        study.notes.extend(
            f"Each row was taken as one case, and the column {column.title!r} was not read. If it "
            f"holds the counts, give count={column.title!r} (--count {column.title}); if not, "
            "remove it."
            for column in columns
            if name_key(column.title) in USUAL_COUNTS and column.numeric and column.sample != ["1"]
        )
        _describe(account, [], columns, recipe, single=True)
        return study, none
    table = Key(rows, columns, recipe, account, study.notes, count)
    totals = none if recipe.value else _settle(table, ids)
    if recipe.value:
        doubt_measures(table)
    added = [column for column in table.columns if table.splits(column)]
    settled = [column for column in table.columns if column not in added]
    account.name(**{"one value kept of": [c.title for c in settled if c.title not in table.apart]})
    columns = [column for column in columns if column not in settled]
    _describe(account, added, columns, recipe, single=bool((rows.main == 1).all()))
    return study.with_cases(table.rows, table.live), totals


def settle_census(census: Records, reader: RowReader, used: Sequence[str | None]) -> Records:
    """Return the rows of a census without those of its totals, or of their parts."""
    columns = other_columns(census.table, used)
    people = Key(census, columns, reader.recipe, Account(), reader.notes, "")
    people.values = np.where(census.placed, people.values, np.nan)
    for column in people.columns:
        drop_subtotals(people, column, strict=False)
    return census if people.live.all() else census.take(people.live)


def _describe(
    account: Account, added: list[Column], others: list[Column], recipe: Recipe, *, single: bool
) -> None:
    """Enter what the table is, and what was done with the columns that were not named."""
    account.kind = "measurements" if recipe.value else "single cases" if single else "counts"
    taken = {name_key(name) for name in (*recipe.by, *recipe.covariates, *recipe.report_columns)}
    over = [column.title for column in added if name_key(column.title) not in taken and not single]
    taken |= {name_key(name) for name in (*recipe.where, *over)}
    rest = [column for column in others if name_key(column.title) not in taken]
    roles = {
        "kept apart by": recipe.by,
        "adjusted for": recipe.covariates,
        "averaged over" if recipe.value else "added up over": over,
        "numbers not read": [column.title for column in rest if column.numeric],
        "not read": [column.title for column in rest if not column.numeric],
    }
    account.name(**roles)


def _refuse_unnamed_counts(rows: Records, columns: list[Column], recipe: Recipe) -> None:
    """Refuse to take a table with one row for each place, date and stratum for a list of cases."""
    site, when = rows.locations.site[rows.placed], moments_of(rows)[rows.placed]
    series = _is_regular_series(rows)
    numbers = [
        column
        for column in columns
        if column.numeric
        and not follows(column.codes[rows.placed], site)
        and (series or not follows(column.codes[rows.placed], when))
    ]
    if not numbers:
        return
    cell = combined(rows.locations.site, moments_of(rows))
    strata = key_columns(cell, [column for column in columns if not column.numeric], rows.placed)
    numbers.sort(key=lambda column: (column.size == len(rows), not column.whole))
    sizes = [len(np.unique(codes)) for codes in (site, when, cell[rows.placed])]
    crossed = min(sizes) > 2 and sizes[0] * sizes[1] == sizes[2] == len(site)
    crossed |= series
    for coded in [None, *sorted(numbers, key=lambda column: column.size)[:1]]:
        more = [column.codes[rows.placed] for column in (*strata, coded) if column]
        titles = [column.title for column in numbers if column is not coded]
        if titles and (crossed or is_tabulated(site, when, *more)):
            raise InputError(
                f"No two rows of {rows.table.title} have the same place"
                f"{' and date' * bool(recipe.time)}{' and stratum' * bool(more)}, so it is a table "
                f"of counts, not a list of cases. Name the counts among {listed(titles)}, "
                f"as in count={titles[0]!r} (--count {titles[0]}). If each row is one case after "
                "all, add a column of ones and name that."
            )


def _is_regular_series(rows: Records) -> bool:
    """Whether the rows are of one place, each with its own date, and mostly a step apart."""
    if rows.dates is None or np.ptp(rows.locations.site) or len(rows) <= 2:
        return False
    gaps = np.diff(np.unique(rows.dates.start).view(np.int64))
    return len(gaps) == len(rows) - 1 and bool(np.median(gaps) <= 31 / 28 * gaps.min())


def _settle(key: Key, ids: list[str]) -> Positions:
    """Take each way of counting cases twice in turn. Return the sites that are totals."""
    drop_long_periods(key)
    drop_copies(key)
    unknown = [column for column in key.columns if column.title not in key.chosen | key.reported]
    dated = [column for column in unknown if drop_versions(key, column)]
    if key.recipe.cumulative:
        key.difference()
    for column in unknown:
        # Rows without a place are of one site only if they share an id.
        if column not in dated and (any(ids) or key.splits(column)):
            drop_subtotals(key, column)
    doubt_measures(key)
    return drop_total_places(key, ids)
