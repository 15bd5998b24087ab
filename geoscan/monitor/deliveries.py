"""The rows that tables have delivered, and what a later table does to them."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.monitor.overlap import (
    CELL,
    LUMPS,
    NEVER,
    STEP,
    STRAYS,
    Delivery,
    Overlap,
    among,
    core_of,
    is_few,
    met,
    paired,
    sums_at,
)

MODES = ("replace", "add")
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


class Effect(NamedTuple):
    """What a delivery did, besides adding rows."""

    #: The earlier rows that it replaced, if it is a list of cases that seems to hold only new ones.
    lost: pd.DataFrame
    #: The earlier rows that it corrected, outside its own places and dates.
    withdrawn: pd.DataFrame
    #: How many of the rows that it added were held already.
    repeated: int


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
        """Return a copy without the labels of some dims that no row has; of a grid, its edges."""
        axes = dict(self.axes)
        positions = np.unravel_index(self.real["series"], [*map(len, axes.values())])
        for (dim, labels), at in zip(self.axes.items(), positions, strict=True):
            if dim in dims and len(at) and isinstance(labels[0], str):
                axes[dim] = [labels[k] for k in np.unique(at)]
            elif dim in dims and len(at):
                axes[dim] = labels[at.min() : at.max() + 1]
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
        freed = among(rows, gone.assign(hidden=gone["delivery"]), ["hidden", *STEP])
        freed |= rows["hidden"].isin({*gone["delivery"]} - {*rows["delivery"]}).to_numpy()
        rows.loc[freed, "hidden"] = 0
        self.rows = rows

    def _add(self, new: Delivery, own: int | None) -> Effect:
        """Add all rows. A file that has grown or was corrected takes the place of its old self."""
        rows, none = new.rows[new.rows["key"] != 0], self.rows[:0]
        before = self.rows[(self.rows["delivery"] == own) & (self.rows["key"] != 0)]
        again = (paired(before, rows, ["key"]) >= 0).sum()
        if again >= STRAYS and is_few(len(before) - again, again):
            new = new._replace(rows=_inheriting(new.rows, before, self.amounts[0]))
            self._undo(self.rows["delivery"] == own)
        repeated = int((paired(rows, self.shown, ["key"]) >= 0).sum())
        self._append(new, new.rows)
        return Effect(none, none, repeated)

    def _replace(self, new: Delivery, own: int | None) -> Effect:
        """Replace the table's own cells, and the rest of what it is a later version of."""
        held, main = self.real, self.amounts[0]
        rows = self._without_partial(new, held)
        real = rows[rows["key"] != 0]
        seen = Overlap(held, real, new, own, main)
        covered, wrong = seen.covered(), seen.misplaced() | seen.misdated()
        replaced, lost = held[seen.met | covered], held[seen.lost(covered)]
        buried = among(self.rows, replaced)
        self.rows = self.rows[~(buried & (self.rows["hidden"] > 0))].copy()
        self.rows.loc[replaced.index, "hidden"] = self.count
        self._undo(self.rows.index.isin(held.index[wrong]))
        before = held[(seen.met | covered) & (seen.restated | (not new.single)) | wrong]
        self._append(new, _inheriting(rows, before, main))
        return Effect(lost, held[wrong], 0)

    def _without_partial(self, new: Delivery, held: pd.DataFrame) -> pd.DataFrame:
        """Some of the days of a count that came without its rows can raise it, but not lower it."""
        lumps = held[(held["delivery"] == LUMPS) & (held["last"] > held["first"])]
        lumps = lumps[(lumps["first"] < new.span[0]) | (lumps["last"] > new.span[1])]
        if lumps.empty or not new.facts.get("days"):
            return new.rows
        lumps, main = lumps[met(lumps, new.rows[new.rows["key"] != 0])], self.amounts[0]
        higher = sums_at(lumps, lumps, main) >= sums_at(lumps, new.rows, main)
        return new.rows[~among(new.rows, lumps[higher | (main == "values")])]

    def _append(self, new: Delivery, rows: pd.DataFrame) -> None:
        """Add rows. What a table leaves unknown is so only where no other has spoken."""
        held, main = self.rows, self.amounts[0]
        real = rows[rows["key"] != 0]
        blank = (held["key"] == 0) & held["series"].isin(real["series"])
        held = held[~(blank & (held["last"] >= new.span[0]) & (held["first"] <= new.span[1]))]
        held = held[~((held["key"] == 0) & among(held, real))]
        shown = held[held["hidden"] == 0]
        if main == "values" and among(shown[shown["delivery"] == LUMPS], real).any():
            raise InputError(
                "The table goes on with a step whose mean came without its rows, and means cannot "
                "be added. Deliver all the rows of that step in one table."
            )
        if len(blanks := rows[rows["key"] == 0]):
            said = among(blanks, shown)
            for _, each in shown[shown["key"] != 0].groupby("delivery"):
                within = blanks["step"].between(*core_of(each["step"].to_numpy()))
                said |= (within & blanks["series"].isin(each["series"])).to_numpy()
            rows = rows.drop(blanks.index[said])
        self.rows = pd.concat([held, rows], ignore_index=True)


def _inheriting(rows: pd.DataFrame, before: pd.DataFrame, main: str) -> pd.DataFrame:
    """Let rows that were there before, whether as they are or edited, keep their age."""
    since, fresh = rows["since"].to_numpy(copy=True), np.ones(len(rows), dtype=bool)
    for on in (["key"], [*CELL, main]):
        found = paired(rows[fresh], before, on)
        at, found = np.flatnonzero(fresh)[found >= 0], found[found >= 0]
        since[at], fresh[at] = before["since"].to_numpy()[found], False
        before = before.drop(before.index[found])
    return rows.assign(since=since)
