"""Count each case once, where a table has totals as well as their parts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.tables.key.columns import Column, Mask, combined
from geoscan.tables.key.rows import FEW, Key
from geoscan.tables.key.sums import COMPLETE, Total, find_totals, nested_codes, tabulate
from geoscan.tables.selection import VALUES_LISTED, listed, where_text


def drop_subtotals(key: Key, column: Column, *, strict: bool = True) -> None:
    """Count each case once, in a total or in its parts. The total may hold more, so it stands.

    The parts stand instead if they are to be kept apart.
    """
    rows = key.open & (key.rows.placed if key.splits(column) else True)
    found = find_totals(key.counts(column, rows)[0])
    if column.title in key.apart or not strict or not key.splits(column):
        found = [t for t in found if t.settled and t.cover >= COMPLETE and len(t.parts) > 1]
    context, title = key.context(column), column.title
    totals = [total for total in found if total.settled]
    for total in found if key.splits(column) else ():
        name, parts = column.label(total.level), listed([*map(column.label, total.parts[:20])])
        if total.cover < COMPLETE:
            raise InputError(
                f"In the column {title!r} of {key.rows.table.title}, the counts of {name!r} "
                f"seem to hold those of {parts}, and more. {key.choice(column, total.level)}"
            )
        if not total.settled:
            key.notes.append(
                f"In the column {title!r}, {name!r} is always the sum of {parts}, so cases may "
                f"be counted twice. {key.choice(column, total.level)}"
            )
    if not totals:
        return
    if title in key.kept_apart:
        dropped = _beside_parts(key, column, context, totals)
    else:
        dropped = _within_totals(key, column, context, totals)
        key.summed.append(column)
    names = listed([column.label(total.level) for total in totals])
    stay = pd.unique(column.codes[key.open & ~dropped])
    remedy = "Remove the rows of totals, or those of their parts."
    if strict and len(stay) <= VALUES_LISTED and not np.isin(column.codes[dropped], stay).any():
        remedy = f"To choose the rows yourself, give {where_text(title, *map(column.label, stay))}."
    key.drop(
        dropped,
        f"{'' if strict else 'of the census '}that would count twice over {title!r}",
        f"There {names} {'adds' if len(totals) == 1 else 'add'} up other values. {remedy}",
    )


def _within_totals(key: Key, column: Column, context: Positions, totals: list[Total]) -> Mask:
    """Return the rows that a total which stands, the larger before the smaller, holds."""
    dropped = np.zeros(len(context), dtype=bool)
    standing: list[tuple[Total, Mask]] = []
    for total in totals:
        own = key.open & (column.codes == total.level)
        parts = key.open & np.isin(column.codes, total.parts)
        here = np.bincount(context, own & ~np.isnan(key.rows.main)) > 0
        if key.rows.ranges is not None:
            here &= np.bincount(context, own & ~np.isnan(key.rows.ranges[:, 0])) == 0
        here |= np.bincount(context, parts) == 0
        here &= np.bincount(context, own) > 0
        for other, theirs in standing:
            if np.isin(total.parts, other.parts).any():
                here &= ~theirs
        standing.append((total, here))
        dropped |= own & ~here[context] | parts & here[context]
    return dropped


def _beside_parts(key: Key, column: Column, context: Positions, totals: list[Total]) -> Mask:
    """Return the rows of totals. One that some places have alone is a group of its own."""
    dropped = np.zeros(len(context), dtype=bool)
    for total in totals:
        own = key.open & (column.codes == total.level)
        split = (np.bincount(context, np.isin(column.codes, total.parts)) > 0)[context]
        alone = own & ~split & key.rows.placed & (key.values > 0)
        if alone.sum() <= FEW * own.sum():
            dropped |= own
        elif column.title not in key.apart:
            dropped |= own & split
    return dropped


def drop_total_places(key: Key, ids: list[str]) -> Positions:
    """Drop the places that add others up, such as a nation among its districts."""
    rows, size = key.open, key.site.max() + 1
    apart = [column.codes for column in key.columns if column.title in key.apart]
    context = combined(*apart, key.when)
    counts = tabulate(context[rows], key.site[rows], key.values[rows], size)[0]
    found = [total for total in find_totals(counts, nested_codes(ids[:size])) if total.settled]
    placed, sums = np.bincount(key.site, key.rows.placed) > 0, np.nansum(counts, axis=0)
    if all(len(total.parts) == 1 for total in found):
        return np.zeros(0, dtype=np.intp)
    sites = []
    for total in found:
        mapped = sums[total.parts[placed[total.parts]]].sum() / sums[total.level]
        if mapped > 1 / COMPLETE:
            row = np.argmax(key.site == total.level)
            raise InputError(
                f"The place at {key.rows.table.where(row)} is the total of the others, which "
                f"add up to {mapped:.0f} times as much, so they hold regions as well as their "
                "districts. Keep one level, with where= (--where) or in --geo."
            )
        if mapped > 1 / 2 or (mapped and not placed[total.level]):
            sites.append(total.level)
    names = listed([ids[site] for site in sites if site < len(ids) and ids[site]])
    key.drop(
        np.isin(key.site, sites),
        f"that add up other places{f' ({names})' * bool(names)}",
        "Remove them, and those places.",
    )
    return np.array(sites, dtype=np.intp)
