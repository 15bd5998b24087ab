"""A table of counts with its key, as rows are left out of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoscan.core.source import Floats, Positions
from geoscan.tables.account import Account
from geoscan.tables.key.columns import Column, Mask, combined, follows, key_columns, moments_of
from geoscan.tables.key.sums import tabulate
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records
from geoscan.tables.selection import listed, where_text

#: Later versions are so alike that they can share one ratio.
RANKS = 5
#: What holds of no more than this share of the places or dates is an exception.
FEW = 0.1


class Key:
    """The rows of a table of counts, the columns that tell them apart, and which still count."""

    def __init__(
        self,
        rows: Records,
        others: list[Column],
        recipe: Recipe,
        account: Account,
        notes: list[str],
        count: str,
    ) -> None:
        self.rows, self.others, self.recipe = rows, others, recipe
        self.account, self.notes, self.count = account, notes, count
        self.site, self.when = rows.locations.site, moments_of(rows)
        self.values = rows.main
        if rows.ranges is not None:
            self.values = np.where(
                np.isnan(rows.ranges[:, 0]), rows.main, rows.ranges.sum(axis=1) // 2
            )
        self.live = np.ones(len(rows), dtype=bool)
        self.dated = self.live.copy() if rows.dates is None else ~np.isnat(rows.dates.start)
        self.cell = combined(self.site, self.when)
        self.reported = self._titles(recipe.report_columns)
        self.apart = self._titles(recipe.by) | self.reported
        self.chosen = self._titles(list(recipe.where))
        self.kept_apart = self.apart | self._titles(recipe.covariates)
        self.columns = key_columns(self.cell, others, self.dated, self.kept_apart | self.chosen)
        #: The columns that are known to be added up, and so no longer tell rows apart.
        self.summed: list[Column] = []

    def _titles(self, names: Sequence[str]) -> set[str]:
        table = self.rows.table
        return {str(table.column(name).name) for name in names if table.has(name)}

    @property
    def open(self) -> Mask:
        """The rows that still count, and have any date that they need."""
        return self.live & self.dated

    def splits(self, column: Column) -> bool:
        """Whether rows that still count, of one place and date, differ in a column."""
        rows = self.open & self.rows.placed
        return not follows(column.codes[rows], self.cell[rows])

    def context(self, *without: Column | None, timed: bool = True) -> Positions:
        """Number the rows by place, the other columns and date, so that neighbours are alike."""
        others = [c.codes for c in self.columns if c not in (*without, *self.summed)]
        return combined(self.site, *others, *[self.when] * timed)

    def drop(self, rows: Mask, reason: str, note: str = "") -> None:
        """Leave rows out. Those without a place would not have counted, so need no warning."""
        rows = rows & self.live
        self.live &= ~rows
        said = self.rows.left_out(rows, reason, self.account)
        if note and (rows & self.rows.placed).any():
            self.notes.append(f"{said[0]} {note}")

    def pairs(self, context: Positions, order: Floats | None = None) -> tuple[Positions, ...]:
        """Return each row that another of its context follows, that other, and its own rank."""
        rows = np.flatnonzero(self.open & self.rows.placed & ~np.isnan(self.values))
        rows = rows[np.bincount(context[rows])[context[rows]] > 1]
        rows = rows[np.lexsort((rows if order is None else order[rows], context[rows]))]
        rank = np.arange(len(rows)) - np.searchsorted(context[rows], context[rows])
        first = np.flatnonzero(rank[1:] > 0)
        first = first[np.argsort(np.minimum(rank[first], RANKS), kind="stable")]
        return rows[first], rows[first + 1], np.minimum(rank[first], RANKS)

    def difference(self) -> None:
        """Compare the rises of running totals from now on, since the totals repeat themselves."""
        rows = np.flatnonzero(self.open)
        rows = rows[np.argsort(self.when[rows], kind="stable")]
        totals = pd.Series(self.values[rows])
        self.values = self.values.copy()
        self.values[rows] -= totals.groupby(self.context(timed=False)[rows]).shift(fill_value=0)

    def mask(self, rows: Positions) -> Mask:
        """Return which rows are among these."""
        return np.bincount(rows, minlength=len(self.rows)) > 0

    def counts(self, column: Column, rows: Mask) -> tuple[Floats, Positions]:
        """Return a sample of the counts, with a column for each value, and their sites."""
        context = self.context(column)[rows]
        counts, examples = tabulate(context, column.codes[rows], self.values[rows], column.size)
        return counts, self.site[rows][examples]

    def levels(self, column: Column) -> str:
        """Word the values of a column."""
        return listed([column.label(at) for at in pd.unique(column.codes[self.open])[:20]])

    def choice(self, column: Column, level: int) -> str:
        """Word the ways to say what a column is."""
        return (
            f"Choose one, as in {where_text(column.title, column.label(level))}, or list all that "
            f"are to be added up. To scan each by itself, give by={column.title!r} (--by "
            f"{column.title})."
        )
