"""The rows that tables have delivered, and which of them a later table replaces."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.core.source import Mask
from geoscan.errors import InputError
from geoscan.monitor.intake import RECENT
from geoscan.tables.gaps import ZEROS_PER_ONE

MODES = ("replace", "add")
#: The number of the delivery that stands for counts which came without their rows.
LUMPS = 0
#: No date of report, as NumPy stores NaT.
NEVER = np.iinfo(np.int64).min
#: What a row has besides its amounts. A row whose ``key`` is 0 only says that a count is unknown.
COLUMNS = {
    "delivery": LUMPS,
    "since": LUMPS,  # the delivery that first had it
    "hidden": 0,  # the delivery that replaced it
    "series": 0,  # its position in the flattened dims other than time and delay
    "step": 0,
    "first": 0,  # its date in seconds; with "last", the period that it is the total of
    "last": 0,
    "report": NEVER,
    "delay": 0,
    "key": 0,  # a hash of all its columns
    "text": "",  # those columns as JSON, if there is a line list
}
CELL = ["series", "first", "report"]
#: A table that lacks up to this share of the rows held has withdrawn them. With more, it is
#: likelier to be of a smaller region.
FEW = 0.1
#: A mistyped date or name makes one row, or two. More are taken as meant.
STRAYS = 2
#: The facts of ``LUMPS``.
NAMELESS: dict[str, Any] = {"name": None, "digest": ""}

#: The labels of each dim other than time and delay.
Axes = dict[str, list[Any]]


def moved(before: Axes, after: Axes) -> NDArray[np.intp]:
    """Return where each series is among other labels, or -1."""
    flat = np.zeros((), dtype=np.intp)
    for dim, labels in before.items():
        at = pd.Index(after[dim]).get_indexer(pd.Index(labels))
        stride = math.prod(len(after[each]) for each in [*after][[*after].index(dim) + 1 :])
        flat = np.where((flat[..., None] < 0) | (at < 0), -1, flat[..., None] + at * stride)
    return flat.ravel()


def rows_of(columns: dict[str, Any]) -> pd.DataFrame:
    """Return rows with these columns, and the usual value in the others."""
    return pd.DataFrame(COLUMNS | columns)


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


class Effect(NamedTuple):
    """What a delivery did, besides adding rows."""

    #: The earlier rows that it replaced, if it is a list of cases that seems to hold only new ones.
    lost: pd.DataFrame
    #: The earlier rows that it corrected, outside its own places and dates.
    withdrawn: pd.DataFrame
    #: How many of the rows that it added were held already.
    repeated: int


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


@dataclass
class Deliveries:
    """The rows held. One that was replaced is kept, hidden, until its cell is next replaced."""

    rows: pd.DataFrame
    axes: Axes
    #: By the number of each delivery: its ``name``, the ``digest`` of its rows, whether it made
    #: counts fall (``fell``) or was ``cut``, its ``last`` step and whether that is ``incomplete``,
    #: the step of its latest report (``reported``), and any stated ``start`` and ``end``.
    facts: dict[int, dict[str, Any]] = dataclasses.field(default_factory=dict)
    count: int = 0

    @property
    def amounts(self) -> list[str]:
        """The names of what the rows add up, the cases or the values first."""
        return [name for name in self.rows.columns if name not in COLUMNS]

    @property
    def shown(self) -> pd.DataFrame:
        """The rows that stand."""
        return self.rows[self.rows["hidden"] == 0]

    @property
    def real(self) -> pd.DataFrame:
        """Those of them that a table had."""
        return self.rows[(self.rows["hidden"] == 0) & (self.rows["key"] != 0)]

    def on(self, axes: Axes) -> Deliveries:
        """Return a copy with other labels, and without the rows whose labels are not among them."""
        series = moved(self.axes, axes)[self.rows["series"].to_numpy(np.intp)]
        facts = {number: dict(each) for number, each in self.facts.items()}
        return Deliveries(self.rows.assign(series=series)[series >= 0], axes, facts, self.count)

    def without_empty(self, dims: list[str]) -> Deliveries:
        """Return a copy without the labels of some dims that no row has."""
        positions = np.unravel_index(self.real["series"], [*map(len, self.axes.values())])
        axes = {
            dim: [labels[k] for k in np.unique(at)] if dim in dims and len(at) else labels
            for (dim, labels), at in zip(self.axes.items(), positions, strict=True)
        }
        return self.on(axes)

    def forget(self, floor: int, start: int) -> None:
        """Drop the rows before a step. If there were any, the record is known from ``start``."""
        cut = bool((self.rows["step"] < floor).any())
        self.rows = self.rows[self.rows["step"] >= floor]
        for number, facts in list(self.facts.items()):
            for key in [key for key in ("start", "end") if facts.get(key, floor) < floor]:
                cut = True
                del facts[key]
            if facts.get("last", floor) < floor:
                del self.facts[number]
        if cut:
            self.facts[LUMPS] = self.facts.get(LUMPS, NAMELESS) | {"start": start}

    def cut(self, last: int) -> None:
        """Drop the rows after a step. Their tables may be delivered again."""
        self.rows = self.rows[self.rows["step"] <= last]
        for facts in self.facts.values():
            if facts.get("last", last) > last:
                facts["cut"] = True
                facts.pop("end", None)

    def take(self, new: Delivery, *, add: bool) -> Effect | None:
        """Take a table in; None if it is one that was taken in before."""
        real = new.rows[new.rows["key"] != 0]
        digest = f"{len(real)} {real['key'].to_numpy().sum()} {new.facts.get('end')}"
        named = max((n for n, f in self.facts.items() if f["name"] == new.name), default=None)
        for number, facts in list(self.facts.items()):
            same = number == (named if new.name else self.count)
            if facts["digest"] == digest and (same or (add and len(real) > STRAYS)):
                if not (facts.get("cut") or (add and facts["fell"])):
                    return None
                self._undo(self.rows["delivery"] == number)
                del self.facts[number]
        self.count += 1
        new = new._replace(rows=new.rows.assign(delivery=self.count, since=self.count))
        own = named if new.name else None
        effect = self._add(new, own) if add else self._replace(new, own)
        fell = bool(len(effect.lost))
        self.facts[self.count] = new.facts | {"name": new.name, "digest": digest, "fell": fell}
        return effect

    def _undo(self, which: Any) -> None:
        """Delete some rows, and show those that they had replaced."""
        gone, rows = self.rows[which], self.rows[~np.asarray(which)].copy()
        freed = _among(rows[["hidden", "series", "step"]], gone[["delivery", "series", "step"]])
        freed |= rows["hidden"].isin({*gone["delivery"]} - {*rows["delivery"]}).to_numpy()
        rows.loc[freed, "hidden"] = 0
        self.rows = rows

    def _add(self, new: Delivery, own: int | None) -> Effect:
        """Add all rows. A file that has grown or was corrected takes the place of its old self."""
        rows, none = new.rows[new.rows["key"] != 0], self.rows[:0]
        before = self.rows[(self.rows["delivery"] == own) & (self.rows["key"] != 0)]
        again = (paired(before, rows, ["key"]) >= 0).sum()
        if again >= STRAYS and is_few(len(before) - again, again):
            new = new._replace(rows=_inheriting(new.rows, before))
            self._undo(self.rows["delivery"] == own)
        repeated = int((paired(rows, self.shown, ["key"]) >= 0).sum())
        self._append(new, new.rows)
        return Effect(none, none, repeated)

    def _replace(self, new: Delivery, own: int | None) -> Effect:
        """Replace the table's own cells, and the rest of what it is a later version of."""
        held = self.real
        rows = self._without_partial(new, held)
        real = rows[rows["key"] != 0]
        met = _met(held, real)
        again = met & (paired(held, real, CELL) >= 0) if new.single else met
        again |= met & (held["delivery"] == LUMPS).to_numpy()
        named = held["series"].isin(real["series"]).to_numpy()
        within = (held["first"] >= new.span[0]) & (held["last"] <= new.span[1])
        if (reports := real["report"][real["report"] != NEVER]).size:
            within &= held["report"].between(reports.min(), reports.max()) | held["report"].eq(
                NEVER
            )
        dated, whose = within.to_numpy(), held["delivery"].to_numpy()

        def each(which: Mask) -> Any:
            """For each row, count those of its delivery."""
            return np.bincount(whose, which, self.count)[whose]

        # Late rows repeat little of what is held, and so say nothing of the cells between them.
        omitted = dated & named & ~again
        restates = each(again) > each(omitted)
        small = is_few(each(omitted), again.sum()) & (again.sum() > omitted.sum())
        if writes_zeros(real[self.amounts[0]].to_numpy()) or self.amounts[0] == "values":
            long = real["step"].nunique() > RECENT
            covered = omitted & (restates & (whose == own) | small & long)
        else:
            covered = omitted & (restates | small)

        # A row that alone named its place or disease was a mistake, if all else is there again.
        unnamed = dated & ~named
        rare = held.groupby("series")["step"].transform("size").to_numpy() <= STRAYS
        long = held["step"][again].nunique() > RECENT
        wrong = unnamed & (rare & (new.single | long | (whose == own)) | new.addresses)
        mostly = is_few(each(unnamed), each(again))
        wrong &= mostly | (whose == own) & (each(again) > each(unnamed)) & new.addresses
        wrong |= self._misdated(new, held, again, ~dated & ~met, own)

        replaced = held[met | covered]
        lost = held[met & ~restates & ~small & (paired(held, real, ["key"]) < 0) & new.single]
        if len(lumps := replaced[replaced["delivery"] == LUMPS]) and new.single:
            fell = _sums(lumps).gt(_sums(real).reindex(_sums(lumps).index))
            lost = pd.concat([lost, lumps[_among(lumps[["series", "step"]], fell[fell].index)]])
        buried = _among(self.rows[["series", "step"]], replaced[["series", "step"]])
        self.rows = self.rows[~(buried & (self.rows["hidden"] > 0))].copy()
        self.rows.loc[replaced.index, "hidden"] = self.count
        self._undo(self.rows.index.isin(held.index[wrong]))
        moved = held[(met | covered) & restates | wrong]
        self._append(new, _inheriting(rows, moved if new.single else replaced))
        return Effect(lost, held[wrong], 0)

    def _misdated(
        self, new: Delivery, held: pd.DataFrame, again: Mask, outside: Mask, own: int | None
    ) -> Mask:
        """Find the rows that a corrected table has at other dates, or leaves out as far off."""
        wrong = np.zeros(len(held), dtype=bool)
        rows, whose = new.rows[new.rows["key"] != 0], held["delivery"].to_numpy()
        fresh, steps = rows[paired(rows, held, CELL) < 0], held["step"].to_numpy()
        for number in np.intersect1d(whose[again], whose[outside]):
            mine = whose == number
            low, high = core_of(steps[mine])
            core = mine & (steps >= low) & (steps <= high)
            later = mine & outside & (held["first"].to_numpy() > new.span[1])
            strays = mine & outside & ~core | later
            if not strays.any() or 2 * (again & mine).sum() <= (mine & ~strays).sum():
                continue
            alike = ["series", self.amounts[0]]
            same = len(rows) == mine.sum() and again[mine & ~strays].all()
            near = fresh[fresh["step"].between(low, high) | same]
            if (paired(held[strays], near, alike) >= 0).all():
                wrong |= strays
            # Otherwise they may be late rows, unless no other row is near them in time.
            others = np.append(steps[~(mine & ~core)], rows["step"])
            far = (steps < others.min() - RECENT) | (steps > others.max() + RECENT)
            if number != LUMPS or rows["step"].min() <= low:
                wrong |= strays & far & (number == own or not (core & outside).any())
        return wrong

    def _without_partial(self, new: Delivery, held: pd.DataFrame) -> pd.DataFrame:
        """Some of the days of a count that came without its rows can raise it, but not lower it."""
        lumps = held[(held["delivery"] == LUMPS) & (held["last"] > held["first"])]
        lumps = lumps[(lumps["first"] < new.span[0]) | (lumps["last"] > new.span[1])]
        if lumps.empty or not new.facts.get("days"):
            return new.rows
        lumps = lumps[_met(lumps, new.rows[new.rows["key"] != 0])]
        sums = _sums(lumps)
        higher = sums.ge(_sums(new.rows).reindex(sums.index)) | (self.amounts[0] == "values")
        return new.rows[~_among(new.rows[["series", "step"]], sums.index[higher])]

    def _append(self, new: Delivery, rows: pd.DataFrame) -> None:
        """Add rows. What a table leaves unknown is so only where no other has spoken."""
        held, cell, main = self.rows, ["series", "step"], self.amounts[0]
        real = rows[rows["key"] != 0]
        blank = (held["key"] == 0) & held["series"].isin(real["series"])
        held = held[~(blank & (held["last"] >= new.span[0]) & (held["first"] <= new.span[1]))]
        held = held[~((held["key"] == 0) & _among(held[cell], real[cell]))]
        shown = held[held["hidden"] == 0]
        if main == "values" and _among(shown[shown["delivery"] == LUMPS][cell], real[cell]).any():
            raise InputError(
                "The table goes on with a step whose mean came without its rows, and means cannot "
                "be added. Deliver all the rows of that step in one table."
            )
        if len(blanks := rows[rows["key"] == 0]):
            said = _among(blanks[cell], shown[cell])
            for _, each in shown[shown["key"] != 0].groupby("delivery"):
                within = blanks["step"].between(*core_of(each["step"].to_numpy()))
                said |= (within & blanks["series"].isin(each["series"])).to_numpy()
            rows = rows.drop(blanks.index[said])
        self.rows = pd.concat([held, rows], ignore_index=True)


def _among(rows: pd.DataFrame, others: Any) -> Mask:
    """Return which rows are among the others, column for column."""
    known = pd.MultiIndex.from_frame(others) if isinstance(others, pd.DataFrame) else others
    return np.array(pd.MultiIndex.from_frame(rows).isin(known))


def _sums(rows: pd.DataFrame) -> pd.Series[float]:
    main = next(name for name in rows.columns if name not in COLUMNS)
    return rows.groupby(["series", "step"])[main].sum()


def _met(held: pd.DataFrame, rows: pd.DataFrame) -> Mask:
    """Return the rows held whose own series, date and date of report the new rows have too."""
    met = _among(held[CELL], rows[CELL])
    long, longer = held["last"] > held["first"], rows["last"] > rows["first"]
    met |= _among(held[["series", "step"]], rows.loc[longer, ["series", "step"]]) & (
        (held["report"] == NEVER).to_numpy()
    )
    on = ["series", "step", "first", "last", "report"]
    pairs = held.loc[long, on].reset_index().merge(rows[on], on=on[:2], suffixes=("", "_new"))
    inside = pairs["first_new"].between(pairs["first"], pairs["last"])
    inside &= (pairs["report"] == pairs["report_new"]) | (pairs["report"] == NEVER)
    return np.asarray(met | held.index.isin(pairs["index"][inside]))


def _inheriting(rows: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """Let rows that were there before, whether as they are or edited, keep their age."""
    since, fresh = rows["since"].to_numpy(copy=True), np.ones(len(rows), dtype=bool)
    for on in (["key"], [*CELL, *[name for name in rows.columns if name not in COLUMNS][:1]]):
        found = paired(rows[fresh], before, on)
        at, found = np.flatnonzero(fresh)[found >= 0], found[found >= 0]
        since[at], fresh[at] = before["since"].to_numpy()[found], False
        before = before.drop(before.index[found])
    return rows.assign(since=since)
