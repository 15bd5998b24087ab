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
        self._named = held["series"].isin(rows["series"]).to_numpy()
        dated = (held["first"] >= new.span[0]) & (held["last"] <= new.span[1])
        if (reports := rows["report"][rows["report"] != NEVER]).size:
            dated &= held["report"].between(reports.min(), reports.max()) | held["report"].eq(NEVER)
        self._dated = dated.to_numpy()
        self._omitted = self._dated & self._named & ~self._again
        self._long = len(np.unique(self._steps[self._again])) > RECENT
        #: Those of the deliveries that it repeats most of, within its places and dates.
        self.restated = self._each(self._again) > self._each(self._omitted)
        if self._long:  # by cells too, as one of them may have had a great many false cases
            cells = ~held.duplicated(["delivery", *CELL]).to_numpy() & self._dated & self._named
            self.restated |= self._each(cells & self.met) > self._each(cells & ~self.met)
        self._most = bool(self._again.sum() > self._omitted.sum())
        self._small = is_few(self._each(self._omitted), self._again.sum()) & self._most

    def _each(self, which: Mask) -> Any:
        """For each row, count those of its delivery."""
        return np.bincount(self._whose, which)[self._whose]

    def covered(self) -> Mask:
        """Return those that the table withdraws by having no row for them.

        Late rows repeat little of what is held, and so say nothing of the cells between them.
        """
        if self._main == "values" or writes_zeros(self._rows[self._main].to_numpy()):
            return np.asarray(
                self._omitted & (self.restated & self._own | self._small & self._long)
            )
        near = np.isin(self._steps, np.add.outer(self._rows["step"].unique(), range(-1, 2)))
        whole = near & self._most & self._long
        return np.asarray(self._omitted & (self.restated | self._small | whole))

    def lost(self, covered: Mask) -> Mask:
        """Return the cases that a list replaces, though it may hold only new ones."""
        if not self._new.single:
            return np.zeros_like(covered)
        held, lumps, version = self._held, self._whose == LUMPS, self.restated | self._small
        fell = sums_at(held, held, self._main) > sums_at(held, self._rows, self._main)
        other = (paired(held, self._rows, ["key"]) < 0) & ~version & ~lumps
        gone = (~self._again | lumps & fell) & ~(version & self._long)
        return np.asarray((self.met | covered) & (gone | other))

    def misplaced(self) -> Mask:
        """Find the odd rows whose place or disease the table lacks, though it has all others."""
        held, new, unnamed = self._held, self._new, self._dated & ~self._named
        if not unnamed.any():
            return np.asarray(unnamed)
        rare, odd = (
            held.groupby(by)["step"].transform("size").to_numpy() <= STRAYS
            for by in (["series"], ["series", "delivery"])
        )
        moved = np.zeros_like(unnamed)
        moved[unnamed] = paired(held[unnamed], self._fresh, ["first", self._main]) >= 0
        wrong = rare & (new.single | self._long | self._own) | new.addresses
        wrong |= odd & (moved | self._own & self._long)
        lacking, repeated = self._each(unnamed), self._each(self._again)
        mostly = is_few(lacking, repeated) | self._own & (repeated > lacking) & new.addresses
        return np.asarray(unnamed & wrong & mostly)

    def misdated(self) -> Mask:
        """Find the rows that a corrected table has at other dates, or leaves out as far off."""
        held, rows, steps, again = self._held, self._rows, self._steps, self._again
        wrong, outside = np.zeros(len(held), dtype=bool), ~self._dated & ~self.met
        for number in np.intersect1d(self._whose[again], self._whose[outside]):
            mine = self._whose == number
            low, high = core_of(steps[mine])
            core = mine & (steps >= low) & (steps <= high)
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
