"""A table of cases, whole or only its new rows, as the steps that it brings to a monitor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoscan.io.tabular import read_table
from geoscan.jobs.intake import RECENT

#: A record with cases in this share of its cells has no week without any.
DENSE = 0.9


class Export(NamedTuple):
    """The steps of a table, with the date of its last row and the reader's notes."""

    cases: xr.DataArray
    through: str
    notes: list[str]


def read_export(
    table: Any, options: Mapping[str, Any], held: xr.DataArray | None, through: str
) -> Export:
    """Read a table against the steps that are held, whose rows went as far as ``through``."""
    like = None if held is None else _unbroken(held)
    cases = read_table(table, options, like)
    notes = cases.attrs.get("warnings", "").splitlines()
    if "rows" not in cases.encoding:
        return Export(cases, through, notes)
    listed, first, last = cases.encoding["rows"]
    if held is not None:
        dim = cases.dims[0]
        since, labels = held[dim].values[-1], cases[dim].values
        sparse = cases.values[listed].all() and min(listed.mean(), (held != 0).mean()) < DENSE
        if labels[0] > since and sparse and "start" not in options:
            # A table that writes no zeros has no rows for a week without cases.
            longer = read_table(table, {**options, "start": str(since)[:10]}, like)
            if longer.sizes[dim] - len(labels) > 1:
                cases = longer.isel({dim: slice(1, None)})
        elif labels[0] <= since:
            follows = bool(through) and first > np.datetime64(through)
            cases = _amended(cases, listed, held, follows, begun=first > labels[0])
    return Export(cases, str(last), notes)


def _unbroken(held: xr.DataArray) -> xr.DataArray:
    """Return the steps since the last that is missing."""
    dim = next(dim for dim in held.dims if held[dim].dtype.kind == "M" or dim == "time")
    gaps = np.diff(held[dim].values).astype(np.float64)
    breaks = np.flatnonzero(gaps > 1.5 * gaps.min(initial=np.inf))
    return held.isel({dim: slice(breaks.max(initial=-1) + 1, None)})


def _amended(
    cases: xr.DataArray, listed: Any, held: xr.DataArray, follows: bool, begun: bool
) -> xr.DataArray:
    """Fill in what a table leaves unsaid about steps that are held.

    If it ``follows`` the rows before, it adds to their step. If it has ``begun`` within a step,
    it cannot say that the step held fewer. A few rows correct only their own cells, while a
    table that covers many steps has dropped a row only if its count is now 0.
    """
    dim = cases.dims[0]
    old = held.variable.transpose(*cases.dims).values
    own, theirs = np.intersect1d(cases[dim].values, held[dim].values, return_indices=True)[1:]
    values, old = cases.values.astype(np.float64), old[theirs]
    if follows:
        values[own] += np.nan_to_num(old)
        return cases.copy(data=values)
    rows, known = listed[own].sum(), np.count_nonzero(np.nan_to_num(old))
    if len(values) <= RECENT or rows < known / 2:
        values[own] = np.where(listed[own], values[own], old)
    if begun and own[:1].tolist() == [0]:
        values[0] = np.fmax(values[0], old[0])
    return cases.copy(data=values)
