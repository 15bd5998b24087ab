"""A table of cases, whole or only its new rows, as the steps that it brings to a monitor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoscan.errors import InputError
from geoscan.monitor.intake import RECENT
from geoscan.tables.files import read_table

#: A record with cases in this share of its cells is taken to have no week without any, so a gap
#: is a missed delivery. Lower, true zeros would be lost; higher, missed weeks would become zeros.
DENSE = 0.9

#: For each step that has rows, the dates of the first and the last of them.
Spans = dict[str, list[str]]


class Export(NamedTuple):
    """The steps of a table, the spans of all rows once it is taken in, and the reader's notes."""

    cases: xr.DataArray
    spans: Spans
    notes: list[str]


def read_export(
    table: Any, options: Mapping[str, Any], held: xr.DataArray | None, spans: Spans
) -> Export:
    """Read a table against the steps that are held, whose rows have these ``spans``."""
    like = None if held is None else _unbroken(held)
    cases = read_table(table, options, like)
    notes = cases.attrs.get("warnings", "").splitlines()
    if "rows" not in cases.encoding:
        return Export(cases, spans, notes)
    (listed, dates, amounts), dim = cases.encoding["rows"], cases.dims[0]
    labels = cases[dim].values
    new = {
        step: span
        for step, span in zip(_texts(labels), _texts(dates), strict=True)
        if "NaT" not in span
    }
    if held is None:
        return Export(cases, new, notes)
    spans = {step: spans[step] for step in _texts(held[dim].values) if step in spans}
    since = held[dim].values[-1]
    sparse = cases.values[listed].all() and min(listed.mean(), (held != 0).mean()) < DENSE
    if labels[0] > since and sparse and "start" not in options:
        # A table that writes no zeros has no rows for a week without cases.
        longer = read_table(table, {**options, "start": str(since)[:10]}, like)
        if longer.sizes[dim] - len(labels) > 1:
            cases = longer.isel({dim: slice(1, None)})
    elif labels[0] <= since:
        cases = _amended(cases, held, _Overlap(cases, listed, held, new, spans), amounts)
    for step, span in new.items():
        both = [*span, *spans.get(step, ())]
        spans[step] = [min(both), max(both)]
    return Export(cases, spans, notes)


def _texts(dates: Any) -> Any:
    """Return dates as text that sorts as they do. Tables read numbered steps as days."""
    dates = dates if dates.dtype.kind == "M" else dates.astype(np.int64).astype("M8[D]")
    return np.datetime_as_string(dates, unit="s").tolist()


def _unbroken(held: xr.DataArray) -> xr.DataArray:
    """Return the steps since the last that is missing."""
    dim = next(dim for dim in held.dims if held[dim].dtype.kind == "M" or dim == "time")
    gaps = np.diff(held[dim].values).astype(np.float64)
    breaks = np.flatnonzero(gaps > 1.5 * gaps.min(initial=np.inf))
    return held.isel({dim: slice(breaks.max(initial=-1) + 1, None)})


class _Overlap:
    """Masks of a table's cells, by what they say of the steps that are held.

    A few rows correct only their own cells, while a table that covers many steps has dropped a
    row only if its count is now 0. Its first and last step may be shared with other tables. If
    its rows follow all those held of the first, they are ``added``. If it begins or ends among
    those held, it is ``partial`` there. So a table that is read again never counts twice.
    """

    def __init__(
        self, cases: xr.DataArray, listed: Any, held: xr.DataArray, new: Spans, spans: Spans
    ) -> None:
        self._dims, self._shape, labels = cases.dims, cases.shape, cases[cases.dims[0]].values
        _, self._own, self._theirs = np.intersect1d(
            labels, held[cases.dims[0]].values, return_indices=True
        )
        self.silent, self.added, self.partial = np.zeros((3, *cases.shape), dtype=bool)
        known = np.count_nonzero(np.nan_to_num(self.old(held)))
        if len(labels) <= RECENT or listed[self._own].sum() < known / 2:
            self.silent[self._own] = ~listed[self._own]
        first, last = min(new), max(new)
        start, stop = map(_texts(labels).index, (first, last))
        if first in spans and new[first][0] > spans[first][1]:
            self.silent[start], self.added[start] = ~listed[start], listed[start]
        else:
            self.partial[start] = new[first][0] > spans.get(first, [first])[0]
        self.partial[stop] |= last in spans and new[last][1] < spans[last][1]

    def old(self, held: xr.DataArray) -> Any:
        """Return what is held in the table's cells, and NaN at new steps."""
        old = np.full(self._shape, np.nan)
        values = held.variable.transpose(*self._dims, missing_dims="ignore").values
        old[self._own] = values[self._theirs] if self._dims[0] in held.dims else values
        return old


def _amended(
    cases: xr.DataArray, held: xr.DataArray, overlap: _Overlap, amounts: list[str]
) -> xr.DataArray:
    """Fill in what a table leaves unsaid about the steps that are held, in each of its amounts."""

    def amend(new: xr.DataArray, before: xr.DataArray) -> xr.Variable:
        old = overlap.old(before)
        values = np.where(overlap.silent, old, new.values)
        if "values" not in amounts:
            values += np.where(overlap.added, np.nan_to_num(old), 0)
            return new.variable.copy(data=np.where(overlap.partial, np.fmax(values, old), values))
        if (overlap.added & ~np.isnan(old)).any():
            raise InputError(
                "The table goes on with a step whose mean was taken from an earlier one, and means "
                "cannot be added. Deliver all the rows of that step in one table."
            )
        return new.variable.copy(data=np.where(overlap.partial & ~np.isnan(old), old, values))

    others = {name: amend(cases[name], held[name]) for name in amounts if name in held.coords}
    return cases.copy(data=amend(cases, held).values).assign_coords(others)
