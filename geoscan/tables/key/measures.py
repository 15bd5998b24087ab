"""Stop at, or warn of, a column whose values are not strata of one count."""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd

from geoscan.coords.values.running import ENOUGH_RISES, never_falls
from geoscan.errors import InputError
from geoscan.tables.columns.table import key as name_key
from geoscan.tables.key.agreement import ENOUGH_PAIRS, SETTLED, chance_of_closeness
from geoscan.tables.key.columns import Column, Mask
from geoscan.tables.key.repeats import VERSIONS
from geoscan.tables.key.rows import FEW, Key
from geoscan.tables.key.sums import CLOSE, MOST_LEVELS
from geoscan.tables.recipe import USUAL_COUNTS
from geoscan.tables.selection import listed

#: A range of ages or the like, which is a stratum however regular its counts are.
RANGE = re.compile(r"\d\D+\d|\d\s*\+|[<>\u2264\u2265]")


def doubt_measures(key: Key) -> None:
    """Stop at, or warn of, a column whose values do not look like strata of one count."""
    for column in key.columns:
        known = column.title in key.kept_apart | key.chosen or column.size > MOST_LEVELS
        if known or not key.splits(column) or column.dates(key.recipe.rules) is not None:
            continue
        rows = key.open & key.rows.placed & ~np.isnan(key.values)
        context = key.context(column)
        crossed = np.bincount(context[rows], minlength=1)
        if _called_total(key, column, rows) or _splits_a_place(key, column, rows):
            continue
        if (crossed > 1).any():
            _compare_levels(key, column, rows)


def _called_total(key: Key, column: Column, rows: Mask) -> bool:
    """Warn of a largest value that calls itself a total, where the numbers cannot show it."""
    sums = np.bincount(column.codes[rows], key.values[rows], column.size)
    for level in np.flatnonzero(sums == sums.max()):
        if column.label(level).casefold().startswith("total"):
            key.notes.append(
                f"The column {column.title!r} holds {column.label(level)!r} among its values, "
                f"first at {key.rows.table.where(np.argmax(column.codes == level))}, so cases may "
                f"be counted twice. {key.choice(column, int(level))}"
            )
            return True
    return False


def _splits_a_place(key: Key, column: Column, rows: Mask) -> bool:
    """Warn of a column, such as the state, that has one value at each place but a few."""
    pairs = pd.DataFrame({"site": key.site[rows], "level": column.codes[rows]})
    pairs = pairs.drop_duplicates()
    several = pairs.duplicated("site", keep=False)
    split, others = pairs[several], pairs[~several]
    few = 0 < split["site"].nunique() <= FEW * len(others)
    few = few and (key.rows.dates is None or rows.sum() >= 2 * len(pairs))
    if few and others["level"].nunique() > 1 and split["level"].isin(others["level"]).all():
        first = split[split["site"] == split["site"].iloc[0]]
        row = np.argmax(rows & (key.site == first["site"].iloc[0]))
        key.notes.append(
            f"The place at {key.rows.table.where(row)} has rows of "
            f"{listed([*map(column.label, first['level'])])} in the column {column.title!r}, "
            "where nearly every other place has one value. They were added up. If they are two "
            "places, give each its own id; if not, remove that column."
        )
    return few


def _compare_levels(key: Key, column: Column, rows: Mask) -> None:
    (counts, sites), codes, values = key.counts(column, rows), column.codes[rows], key.values[rows]
    sums, sizes = counts.sum(axis=0), np.bincount(codes, values != 0, column.size)
    order = np.argsort(sums)[np.sort(sums) > 0]
    if len(order) < 2:
        return
    about = f"The column {column.title!r} of {key.rows.table.title} ({key.levels(column)})"
    fractions = np.bincount(codes, values % 1 != 0, column.size)
    whole = (fractions == 0) & (sizes >= ENOUGH_PAIRS / 2)
    if key.recipe.value is None and whole.any() and (broken := fractions > sizes / 4).any():
        raise InputError(
            f"{about} tells different measures apart: {column.label(np.argmax(whole))!r} has "
            f"whole numbers and {column.label(np.argmax(broken))!r} has not. "
            f"{key.choice(column, int(order[whole[order]][0]) if whole[order].any() else 0)}"
        )
    ranges = sum(bool(RANGE.search(text)) for text in column.sample) > len(column.sample) / 2
    if ranges or (counts != 0).sum() < len(order) * len(counts) / 4:
        return
    for low, high in itertools.pairwise(order) if not key.recipe.value else ():
        chance = chance_of_closeness(counts[:, low], counts[:, high], VERSIONS)
        if len(sites) >= ENOUGH_PAIRS / 2 * len(np.unique(sites)):  # a rate has each place's ratio
            by_place = chance_of_closeness(counts[:, low], counts[:, high], CLOSE, groups=sites)
            chance = min(chance, by_place)
        if chance * len(order) < SETTLED**2:
            raise InputError(
                f"{about} does not split the cases: {column.label(low)!r} and "
                f"{column.label(high)!r} are too alike to be different cases, and may be "
                f"versions or measures of the same. {key.choice(column, high)}"
            )
    top = counts[:, order[-1]]
    rest = counts.sum(axis=1) - top
    towers = len(top) >= ENOUGH_PAIRS and (top >= rest).all() and top.sum() >= 2 * rest.sum()
    # One that towers may be a large stratum, if the column of counts says what they all are.
    plain = name_key(key.count) in USUAL_COUNTS and not _is_stock(key, column, order[-1], rows)
    if towers and not plain and not column.numeric:
        key.notes.append(
            f"{about} may tell different measures apart, since {column.label(order[-1])!r} is "
            f"always more than the others together. They were "
            f"{'averaged' if key.recipe.value else 'added up'}. "
            f"{key.choice(column, order[0])}"
        )


def _is_stock(key: Key, column: Column, level: int, rows: Mask) -> bool:
    """Whether one value's counts stand still or never fall, as a population or a total does."""
    own = np.flatnonzero(rows & (column.codes == level))
    series = key.context(column, timed=False)[own]
    order = np.lexsort((key.when[own], series))
    changes = np.diff(key.values[own[order]])[np.diff(series[order]) == 0]
    still = len(changes) >= ENOUGH_RISES and np.mean(changes != 0) <= FEW
    return bool(still or never_falls(changes, key.when.max() + 1))
