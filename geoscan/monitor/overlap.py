"""Which of the rows held a new table speaks of.

A table does not say whether it is whole, a region's or a few late rows. How much it repeats does.
The columns of rows are described in ``deliveries.py``.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.core.source import Floats, Mask
from geoscan.monitor.intake import RECENT
from geoscan.tables.gaps import ZEROS_PER_ONE

#: The number of the delivery that stands for counts which came without their rows.
LUMPS = 0
#: No date of report, as NumPy stores NaT.
NEVER = np.iinfo(np.int64).min
STEP = ["series", "step"]
CELL = ["series", "first", "report"]
#: A table that lacks up to this share of the rows held has withdrawn them. With more, it is
#: likelier to be of a smaller region.
FEW = 0.1
#: A mistyped date or name makes one row, or two. More are taken as meant.
STRAYS = 2


class Delivery(NamedTuple):
    """One table's rows."""

    #: The name of its file; empty for a DataFrame.
    name: str
    rows: pd.DataFrame
    #: The first and the last second that it speaks of, but for rows far from the rest.
    span: tuple[int, int]
    #: Whether each row is one case, and whether the places are the cases' own positions.
    single: bool
    addresses: bool
    #: What is kept with its name: see ``Deliveries.facts``.
    facts: dict[str, Any]


class Overlap:
    """Masks of the rows ``held``. ``own`` is the last delivery of the new table's name."""

    def __init__(
        self, held: pd.DataFrame, rows: pd.DataFrame, new: Delivery, own: int | None, main: str
    ) -> None:
        self._held, self._rows, self._new, self._main = held, rows, new, main
        self._whose, self._steps = held["delivery"].to_numpy(), held["step"].to_numpy()
        self._own, self._fresh = self._whose == own, rows[paired(rows, held, CELL) < 0]
        #: Those whose own cell the table has, and of a list's, as many as it has there.
        self.met = met(held, rows)
        self._again = self.met & (
            (paired(held, rows, CELL) >= 0) | (self._whose == LUMPS) | (not new.single)
        )
        dated = (held["first"] >= new.span[0]) & (held["last"] <= new.span[1])
        if (reports := rows["report"][rows["report"] != NEVER]).size:
            dated &= held["report"].between(reports.min(), reports.max()) | held["report"].eq(NEVER)
        self._dated = dated.to_numpy()
        self._inside = self._dated & held["series"].isin(rows["series"]).to_numpy()
        #: Those of the deliveries that it repeats most of, within its places and dates.
        self.restated = self._mostly(self.met)

    def _each(self, which: Mask) -> Any:
        """For each row, count those of its delivery."""
        return np.bincount(self._whose, which)[self._whose]

    def _mostly(self, which: Mask) -> Any:
        """Whether most cells in the table's places and dates are such, of all or of a row's own."""
        cells = self._inside & ~self._held.duplicated(["delivery", *CELL]).to_numpy()
        ayes, noes = cells & which, cells & ~which
        return (ayes.sum() > noes.sum()) | (self._each(ayes) > self._each(noes))

    def covered(self) -> Mask:
        """Return those that the table withdraws by having no row for them.

        A missing row is a zero only in a table that is whole, and that leaves its zeros out.
        """
        held, main, whole = self._held, self._main, self.restated
        if not self._new.single:
            amounts = self._rows[main].to_numpy()
            both = np.append(amounts, held[main][self._inside])
            if main == "values" or writes_zeros(amounts) or writes_zeros(both):
                whole = whole & self._own & self._mostly(among(held, self._rows, [*CELL, main]))
            elif not (both == 1).any():  # a zero is then unlikely, unless it is a correction
                whole = self._mostly(among(held, self._rows, [*CELL, main]))
        return np.asarray(self._inside & ~self._again & whole)

    def lost(self, covered: Mask) -> Mask:
        """Return the cases that a list replaces, though it may hold only new ones."""
        held, rows = self._held, self._rows
        if not self._new.single:
            return np.zeros_like(covered)
        fell = sums_at(held, held, self._main) > sums_at(held, rows, self._main)
        gone = np.where(self._whose == LUMPS, fell, paired(held, rows, ["key"]) < 0)
        export = self.restated & (len(np.unique(self._steps[self._again])) > RECENT)
        edited = self._again & ~fell & self._mostly(~gone)
        return np.asarray((self.met | covered) & gone & ~export & ~edited)

    def misplaced(self) -> Mask:
        """Find the odd rows whose place or disease the table lacks, though it has all others."""
        held, new, unnamed = self._held, self._new, self._dated & ~self._inside
        rare, odd = (
            held.groupby(by)["step"].transform("size").to_numpy() <= STRAYS
            for by in (["series"], ["series", "delivery"])
        )
        moved = np.zeros_like(unnamed)
        moved[unnamed] = paired(held[unnamed], self._fresh, ["first", self._main]) >= 0
        lacking, repeated = self._each(unnamed), self._each(self._again)
        wrong = new.addresses | odd & (moved | self._own) | rare & (lacking <= FEW * repeated)
        mostly = is_few(lacking, repeated) | self._own & (repeated > lacking) & new.addresses
        return np.asarray(unnamed & wrong & mostly)

    def misdated(self) -> Mask:
        """Find the rows that a corrected table has at other dates, or leaves out as far off."""
        held, rows, steps, again = self._held, self._rows, self._steps, self._again
        wrong, outside = np.zeros(len(held), dtype=bool), ~self._dated & ~self.met
        for number in np.intersect1d(self._whose[again], self._whose[outside]):
            mine = self._whose == number
            low, high = core_of(steps[mine])
            # A step that only others have rows for parts it from its late or mistyped rows.
            skipped = steps[~np.isin(steps, steps[mine]) & (steps < steps[mine & again].min())]
            core = mine & (steps >= skipped.max(initial=low)) & (steps <= high)
            strays = mine & outside & (~core | (held["first"].to_numpy() > self._new.span[1]))
            if not strays.any() or 2 * (again & mine).sum() <= (mine & ~strays).sum():
                continue
            same = len(rows) == mine.sum() and again[mine & ~strays].all()
            near = self._fresh[self._fresh["step"].between(low, high) | same]
            if (paired(held[strays], near, ["series", self._main]) >= 0).all():
                wrong |= strays
            # Otherwise they may be late rows, unless they lie far beyond all the others.
            others = np.append(steps[~(mine & ~core)], rows["step"])
            far = (steps < others.min() - RECENT) | (steps > others.max() + RECENT)
            if not (core & outside).any():
                wrong |= strays & far
        return wrong


def is_few(some: Any, others: Any) -> Any:
    """Whether some rows are too few, beside the others, to be a region's or a period's."""
    return (some <= np.maximum(1, FEW * others)) & (some < others)


def writes_zeros(amounts: NDArray[np.float64]) -> bool:
    """Whether a table has rows for its zeros, so that a missing row is an unknown count."""
    zeros = (amounts == 0).sum()
    return bool(zeros and zeros >= ZEROS_PER_ONE * (amounts == 1).sum() and (amounts > 0).any())


def core_of(steps: NDArray[np.int64]) -> tuple[int, int]:
    """Return the first and the last of some rows' steps, but for a few rows far from the rest."""
    marks, sizes = np.unique(steps, return_counts=True)
    starts = np.flatnonzero(np.diff(marks, prepend=marks[0] - 2 * RECENT) > RECENT)
    runs = np.add.reduceat(sizes, starts)
    kept = np.flatnonzero(~is_few(runs, runs.max()))
    return int(marks[starts[kept[0]]]), int(marks[np.append(starts[1:], 0)[kept[-1]] - 1])


def paired(rows: pd.DataFrame, others: pd.DataFrame, on: list[str]) -> NDArray[np.intp]:
    """Return for each row the position of its own equal among the others, or -1."""
    ours, theirs = (
        each[on].assign(nth=each.groupby(on).cumcount()).reset_index(drop=True)
        for each in (rows, others)
    )
    found = ours.merge(theirs.reset_index(), how="left", on=[*on, "nth"])["index"]
    return found.fillna(-1).to_numpy(np.intp, copy=True)


def among(rows: pd.DataFrame, others: pd.DataFrame, on: list[str] = STEP) -> Mask:
    """Return which rows are the same as any of the others in some columns."""
    return np.array(pd.MultiIndex.from_frame(rows[on]).isin(pd.MultiIndex.from_frame(others[on])))


def sums_at(rows: pd.DataFrame, others: pd.DataFrame, amount: str) -> Floats:
    """Return the others' sum in the series and step of each row."""
    sums = others.groupby(STEP)[amount].sum()
    return sums.reindex(pd.MultiIndex.from_frame(rows[STEP]), fill_value=0).to_numpy(float)


def met(held: pd.DataFrame, rows: pd.DataFrame) -> Mask:
    """Return the rows held whose own series, date and date of report the new rows have too."""
    totals = rows[rows["last"] > rows["first"]]
    found = among(held, rows, CELL) | among(held, totals) & (held["report"] == NEVER).to_numpy()
    on = [*STEP, "first", "last", "report"]
    periods = held.loc[held["last"] > held["first"], on].reset_index()
    pairs = periods.merge(rows[on].drop_duplicates(), on=STEP, suffixes=("", "_new"))
    inside = pairs["first_new"].between(pairs["first"], pairs["last"])
    inside &= (pairs["report"] == pairs["report_new"]) | (pairs["report"] == NEVER)
    return np.asarray(found | held.index.isin(pairs["index"][inside]))
