"""A monitor's side of tables: the rows in its state, and the record that they make.

A look's rows are stored by its first commit. If it stops before its last, those of later steps are
dropped, and come again with their files, which are not yet marked as read.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.delays import DELAY
from geoscan.coords.places import PLACE
from geoscan.coords.wording import count_text, place_text
from geoscan.errors import InputError
from geoscan.monitor import exports
from geoscan.monitor.deliveries import NAMELESS, Deliveries, Effect
from geoscan.monitor.exports import axes_of, steps_in
from geoscan.monitor.intake import CARRIED, RECENT
from geoscan.monitor.outbreaks import relabel
from geoscan.monitor.overlap import LUMPS
from geoscan.monitor.recent import KEPT_STEPS
from geoscan.monitor.record import record_of
from geoscan.monitor.replay import Routine
from geoscan.monitor.revisions import Changes, changes
from geoscan.monitor.row_file import read_rows, save_rows, write_rows
from geoscan.monitor.state import State
from geoscan.monitor.tally import tally
from geoscan.tables.backlogs import DUE
from geoscan.tables.gaps import DENSE

#: Said of a table by itself, this is not true of the record that it joins.
CUT_SHORT = re.compile("The (first|last) step is incomplete")


class Stock:
    """The rows of an open state. ``array`` is what they add up to, and at first what is held."""

    def __init__(
        self, state: State, held: xr.DataArray | None, options: Mapping[str, Any], routine: Routine
    ) -> None:
        self.state, self.options, self._section = state, options, state.section("rows")
        self._window = routine.window if routine.reference is None else None
        self._held = self.array = held
        self.rows = None if held is None else read_rows(state)
        if self.rows is not None and held is not None:
            self.rows = self.rows.on(axes_of(held))
        self._count = self.rows.count if self.rows else 0
        self.incomplete: bool | None = None
        self.notes: list[str] = []
        #: Notes of cases that may be lost or counted twice.
        self.warnings: list[str] = []
        self._aside = ""
        #: The first step that was known before this look.
        self._first = np.inf

    def take(self, table: Any, *, add: bool, texts: bool) -> None:
        """Take a table in. If it is refused, nothing has changed."""
        cases = exports.read_export(table, self.options, self.array)
        source = str(table) if isinstance(table, Path) else "the table"
        before = cases if self.array is None else self.array
        if {*before.dims} != {*cases.dims}:
            raise InputError(
                f"{source} has the dims {cases.dims}, and the steps held have {before.dims}. Read "
                "it as the earlier ones were, or start another monitor in a new state folder."
            )
        self._pattern = exports.pattern_of(cases, self.options)
        new = exports.delivery_of(table, cases, self._pattern, texts=texts)
        none = Deliveries(new.rows[:0], axes_of(before))
        if self._held is not None and self.array is self._held:
            self.rows = self._reconciled(self.rows or none, self._held)
            starts = [each["start"] for each in self.rows.facts.values() if "start" in each]
            self._first = min([*self.rows.real["step"].nsmallest(1), *starts], default=np.inf)
        rows = (self.rows or none).on(axes_of(cases))
        if rows.amounts != none.amounts and len(new.rows):
            if len(rows.rows):
                raise InputError(
                    f"{source} has {', '.join(none.amounts)}, and the rows held have "
                    f"{', '.join(rows.amounts)}. Read it as the earlier ones were."
                )
            rows.rows = none.rows
        effect = rows.take(new, add=add)
        said = cases.attrs.get("warnings", "").splitlines()
        self.notes += [note for note in said if self.array is None or not CUT_SHORT.match(note)]
        if effect is not None:
            self._tell(effect, source, cases, len(new.rows))
        elif add:
            self.notes.append(f"The rows of {source} were added before, so they are not again.")
        if self._held is not None and new.facts["last"] < self._prune(rows, self._held):
            self.notes.append(f"Ignored {source}: its steps lie before the window.")
        self._section["texts"] = texts and self._section.get("texts", self._held is None)

        groups = [dim for dim in rows.axes if dim in np.atleast_1d(self.options.get("by") or ())]
        loose = [*groups, *[PLACE] * exports.are_addresses(cases)]
        if effect and len(effect.withdrawn) and not CARRIED & cases.coords.keys():
            loose += [
                dim for dim in rows.axes if dim != PLACE or not {"geo", "network"} & {*self.options}
            ]
        rows = rows if "like" in self.options else rows.without_empty(loose)
        least = [] if len(rows.real) else [new.facts["last"]]
        found = tally(rows, groups, least, cases.sizes.get(DELAY, 0))
        named = new.rows["series"][new.rows["key"] != 0].unique()
        array = record_of(found, rows.axes, self._pattern, groups, (cases, named), self.array)
        self.rows, self.array, self.incomplete = rows, array.rename(before.name), found.incomplete
        self._aside = _named(found.aside, array)

    def _reconciled(self, rows: Deliveries, held: xr.DataArray) -> Deliveries:
        """Make the rows fit the steps held, some of which may have come without any."""
        steps, cell, main = steps_in(held, self._pattern), ["step", "series"], rows.amounts[0]
        if "generation" not in self._section:
            rows.cut(int(steps[-1]))
        elif self._section["generation"] == self.state.progress.generation:
            return rows
        lumps = exports.lumps_of(held, self._pattern, rows.amounts, self.state.sources.spans)
        shown, how = (
            rows.shown[rows.shown["step"].isin(steps)],
            "sum" if main == "cases" else "mean",
        )
        sums = pd.concat([each.groupby(cell)[main].agg(how) for each in (shown, lumps)], axis=1)
        ours, theirs = sums.to_numpy(float).T
        same = np.isclose(np.nan_to_num(ours), np.nan_to_num(theirs))
        differing = sums.index[~(same & ((main == "cases") | (np.isnan(ours) == np.isnan(theirs))))]
        stale, fresh = (
            pd.MultiIndex.from_frame(each[cell]).isin(differing) for each in (rows.rows, lumps)
        )
        fresh |= ~lumps["step"].isin(shown["step"]).to_numpy()
        rows.rows = pd.concat([rows.rows[~stale], lumps[fresh]], ignore_index=True)
        ends = {"start": int(steps[0]), "end": int(steps[-1])}
        listed = {*rows.real["step"].unique()}
        rows.facts[LUMPS] = NAMELESS | {key: at for key, at in ends.items() if at not in listed}
        return rows

    def _prune(self, held: Deliveries, array: xr.DataArray) -> float:
        """Forget the rows that no scan from an array's end on will see. Return the first step."""
        if self._window is None:
            return -np.inf
        steps, marks = steps_in(array, self._pattern), np.unique(held.real["step"])
        if marks.size and marks[-1] < steps[-1]:  # its end may have been withdrawn
            steps = np.union1d(steps[steps < marks[-1]], marks[-1])
        floor = int(min(steps[-1] + 1 - self._window, steps[-self._window :][0]))
        # After a long pause the window before it is kept too, as the date may be mistyped.
        if np.diff(marks := marks[marks <= steps[-1]][-RECENT - 1 :]).max(initial=0) > RECENT:
            floor = min(floor, int(marks[0]) + 1 - self._window)
        held.forget(floor, max(floor, int(steps[0])))
        return floor

    def _tell(self, effect: Effect, source: str, cases: xr.DataArray, size: int) -> None:
        if withdrawn := _named(effect.withdrawn, cases):
            self.notes.append(
                f"Withdrew {withdrawn}, as a mistyped date or name: {source} has the rest of that "
                "delivery again. If that is wrong, deliver what was withdrawn by itself."
            )
        if lost := _named(effect.lost, cases):
            self.warnings.append(
                f"The cases in {source} replaced {lost}, which are no longer counted. If a table "
                "holds only the new cases, give deliveries='add' (--deliveries add) and deliver "
                "this one again."
            )
        if effect.repeated >= max(DUE, DENSE * size):
            self.warnings.append(
                f"Of the rows added from {source}, {effect.repeated:,} are the same as rows held. "
                "If they now count twice, deliver the whole table with deliveries='replace' "
                "(--deliveries replace)."
            )

    def news(self) -> Changes | None:
        """Return what the tables have changed; None if none was taken in."""
        if self.array is None or self.rows is None or self.array is self._held:
            return None
        early = steps_in(self.array, self._pattern) < self._first
        return changes(self._held, self.array, early, counts="cases" in self.rows.amounts)

    @contextlib.contextmanager
    def judged(self) -> Iterator[None]:
        """Attend the judging of the array's steps, whose commits store the rows too."""
        rows, array, section = self.rows, self.array, self._section
        assert rows is not None
        assert array is not None
        if self._aside:
            self.notes.append(
                f"Not counted, as a mistyped date far from all others: {self._aside}. Deliver the "
                "corrected table. If the date is right, it counts once more rows lie near it."
            )
        if self._held is not None:
            relabel(self.state.progress, axes_of(self._held), rows.axes)
        if rows.count > self._count and section.pop("listed", None) is not None:
            told = self.state.section("recent").get("alerts", ())
            section["seen"] = self._count
            section["told"] = [[alert["outbreak"], alert["time"]] for alert in told]
        old = rows.rows["step"] <= steps_in(array, self._pattern)[-1] - max(
            KEPT_STEPS, self._window or 0
        )
        rows.rows = rows.rows.assign(text=rows.rows["text"].mask(old, ""))
        self.state.sources.spans, size = {}, len(rows.rows)
        section.pop("generation", None)
        write_rows(self.state, rows)
        yield
        kept = rows.on(rows.axes)  # the line list may need the rest
        self._prune(kept, array)
        if 2 * len(kept.rows) < size:
            write_rows(self.state, kept)
        section["generation"] = self.state.progress.generation
        save_rows(self.state)

    def close(self, *, listed: bool) -> None:
        """End the look. Until then its rows stay new, lest a kill lose their marks."""
        if self.array is not self._held or listed:
            self._section["listed"] = listed
            self.state.save()


def _named(rows: pd.DataFrame, array: xr.DataArray) -> str:
    """Word how many rows these are, and where the first is; nothing if there are none."""
    if rows.empty:
        return ""
    first = place_text(exports.cell_of(rows.iloc[0], array))
    return f"{count_text(len(rows), 'row')} ({'the first ' * (len(rows) > 1)}at {first})"
