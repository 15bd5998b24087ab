"""Leave out rows that say again what others do: copies, earlier versions and longer periods."""

from __future__ import annotations

import dataclasses

import numpy as np

from geoscan.coords.values.running import ENOUGH_RISES, FALLS_PER_RISE
from geoscan.coords.wording import count_text
from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.tables.key.agreement import ENOUGH_PAIRS, SETTLED, chance_of_closeness, chance_of_ties
from geoscan.tables.key.columns import Column, Mask, is_tabulated
from geoscan.tables.key.periods import long_periods
from geoscan.tables.key.rows import FEW, Key
from geoscan.tables.key.sums import CLOSE, COMPLETE, MOST_LEVELS
from geoscan.tables.selection import where_text

#: Versions of a count that doubles from one to the next have a dispersion of a third; strata, 1.
VERSIONS = 0.5


def drop_long_periods(key: Key) -> None:
    """Drop the rows that add shorter periods up, and mark the other long ones."""
    dates = key.rows.dates
    if dates is None or (found := long_periods(dates, key.others, key.recipe.rules)) is None:
        return
    column, span = found
    long, days = ~np.isnat(span[:, 0]), dates.start.astype("M8[D]")
    origin = min(days[key.dated].min(), span[long].min())
    width = int((max(days[key.dated].max(), span[long].max()) - origin).astype(int)) + 1
    series = key.context(column, timed=False) * width
    short = np.flatnonzero(key.dated & ~long)
    ticks = series[short] + (days[short] - origin).astype(int)
    short, ticks = short[np.argsort(ticks)], np.sort(ticks)
    first, last = (series[long, None] + (span[long] - origin).astype(int)).T
    low, high = np.searchsorted(ticks, first), np.searchsorted(ticks, last, "right")
    running = np.append(0, np.nancumsum(key.values[short]))
    inside, own = (running[high] - running[low])[high > low], key.values[long][high > low]
    # Dates of something else, such as reports, belong to a list or overlap the rows that follow.
    filled = len(np.unique(ticks)) / len(np.unique(series)) / len(np.unique(days[short]))
    several = not len(own) or np.median((high - low)[high > low]) > 1
    if filled < 1 / 2 or not several or np.nansum(inside) > np.nansum(own) * (1 + FEW):
        return
    key.drop(
        key.mask(np.flatnonzero(long)[high > low]),
        "that add up shorter periods",
        f"By {column.title!r}, each covers other rows of its place. Remove them.",
    )
    key.rows = dataclasses.replace(key.rows, spans=span)
    key.columns = [each for each in key.columns if each is not column]


def drop_copies(key: Key) -> None:
    """Keep the last of rows that nothing tells apart, unless they are a list or strata."""
    context = key.context()
    earlier, later, _ = key.pairs(context)
    rows = key.open & key.rows.placed
    if not len(earlier) or np.ptp(np.nan_to_num(key.values[rows])) == 0:
        return
    a, b = key.values[earlier], key.values[later]
    codes = [each[rows] for each in (key.site, key.when, *(c.codes for c in key.columns))]
    # On one map, only the share of places with one row shows that each should have one.
    single = len(earlier) <= FEW * rows.sum() and rows.sum() > 2 * ENOUGH_PAIRS
    single = single and np.median(key.values[rows]) > ENOUGH_PAIRS
    keyed = single or is_tabulated(*codes, share=2 * FEW)
    chance = chance_of_ties(a, b, VERSIONS)
    if chance < SETTLED**2 or ((keyed or chance < SETTLED) and (a == b).all()):
        revised = f"In {(a != b).sum():,} the count differs, and the last stands. "
        key.drop(
            key.mask(earlier),
            "that are repeated later",
            f"{revised * bool((a != b).any())}Remove the repeats or, if they are other cases, "
            "add them up.",
        )
    elif chance_of_closeness(a, b, VERSIONS) < SETTLED**2:
        raise InputError(
            f"{count_text(len(later), 'row')} of {key.rows.table.title} repeat the place and "
            f"date of another with nearly its count, first at {key.rows.table.where(later[0])}"
            ", and no column tells them apart. Keep one version of each, or add them up."
        )
    elif (keyed or ((a == b).all() and a.min() > ENOUGH_PAIRS / 2)) and _exceptional(key, later):
        key.notes.append(
            f"Added {count_text(len(later), 'row')} to another of the same place and date, "
            f"first at {key.rows.table.where(later.min())}, though the rest of the table has "
            "no repeats. If they are corrections, keep one of each; if not, add them up."
        )


def _exceptional(key: Key, later: Positions) -> bool:
    """Whether these rows are few of their places' own, and none is a negative correction."""
    theirs = np.isin(key.site, key.site[later]) & key.open
    few = len(later) < theirs.sum() / 4 or key.rows.dates is None
    return bool(few and (key.values[later] >= 0).all())


def drop_versions(key: Key, column: Column) -> bool:
    """Keep the latest count, if dates or numbers order versions of it. Say if that is all."""
    if column.title in key.apart or not key.splits(column):
        return False
    dates = column.dates(key.recipe.rules)
    if dates is None and not (column.numeric and column.size <= MOST_LEVELS):
        return False
    order = column.numbers() if dates is None else dates.start.view(np.int64).astype(float)
    earlier, later, rank = key.pairs(key.context(column), order)
    a, b = key.values[earlier], key.values[later]
    most = CLOSE if dates is None else VERSIONS
    chance = min(chance_of_closeness(a, b, most, groups=rank), chance_of_ties(a, b, VERSIONS))
    rises = int((b > a).sum())
    rising = rises >= ENOUGH_RISES and (b < a).sum() <= FALLS_PER_RISE * rises
    if dates is None:
        final = ~key.mask(earlier)[later]
        if not (b.sum() >= a.sum() and a[final].sum() >= COMPLETE * b[final].sum()):
            return False
    if chance < SETTLED / 10 and (dates is None or key.rows.dates is not None):
        key.drop(
            key.mask(earlier) | _blank_beside(key, column, later),
            f"that a later {column.title} replaces",
            "They are earlier versions of the same counts. Keep only the latest of each.",
        )
        return True
    if dates is not None and rising:
        latest = where_text(column.title, column.label(column.codes[np.nanargmax(order)]))
        raise InputError(
            f"The counts of a place hardly ever fall from one {column.title!r} to the next "
            f"({key.levels(column)}), so they may be versions or running totals, which "
            f"cannot be added up. Keep the latest, as with {latest}. "
            "If each row holds only new cases, remove that column."
        )
    if dates is not None and 0 < len(later) <= FEW * key.open.sum():
        rows = key.open & key.rows.placed
        if is_tabulated(key.context(column, timed=False)[rows], key.when[rows], share=FEW):
            first = key.rows.table.where(later.min())
            key.notes.append(
                f"Added {count_text(len(later), 'row')} to another of the same place and date "
                f"with an earlier {column.title!r}, first at {first}. "
                "If they are later versions, keep only those; if not, add them up."
            )
    return dates is not None


def _blank_beside(key: Key, column: Column, kept: Positions) -> Mask:
    context = key.context(column)
    return np.asarray(np.isnan(key.values) & np.isin(context, context[kept]))
