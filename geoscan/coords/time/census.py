"""A population known only at census dates."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.time import dates
from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.core.source import Floats

#: Censuses lie at least this many of the data's steps apart: halfway between one step, which
#: months of 31 and 28 days stay near, and two.
COARSER = 1.5


def census_positions(censuses: NDArray[Any], times: NDArray[Any]) -> Floats | None:
    """Place each time among the sorted censuses; None unless these are fewer and coarser."""
    dated = dates.is_dated(censuses) and dates.is_dated(times)
    numbered = {censuses.dtype.kind, times.dtype.kind} <= set("iuf")
    if not (numbered or (dated and dates.calendar_of(censuses) == dates.calendar_of(times))):
        return None
    theirs, ours = np.sort(dates.as_times(censuses)), dates.as_times(times)
    if len(theirs) >= len(ours) or not np.isfinite(theirs).all():
        return None
    step = np.median(np.diff(np.sort(ours)))
    if (np.diff(theirs) < COARSER * step).any():
        return None
    return np.asarray(np.interp(ours, theirs, np.arange(len(theirs))))


def interpolated(variable: xr.Variable, dim: str, positions: Floats) -> xr.Variable:
    """Return the variable at fractional positions along ``dim``, worked out as it is read."""
    sizes = {**variable.sizes, dim: len(positions)}
    read = partial(_read_between, variable, variable.dims.index(dim), positions)
    return lazy_variable(sizes, np.float64, read)


def _read_between(variable: xr.Variable, axis: int, positions: Floats, key: Key) -> Floats:
    at = positions[key[axis]]
    below, above = np.floor(at).astype(np.intp), np.ceil(at).astype(np.intp)
    first = int(below.min(initial=variable.shape[axis] - 1))
    needed = slice(first, int(above.max(initial=first)) + 1)
    counts = variable[(*key[:axis], needed, *key[axis + 1 :])].values.astype(np.float64)
    before, after = counts.take(below - first, axis), counts.take(above - first, axis)
    share = (at - below).reshape([-1 if i == axis else 1 for i in range(counts.ndim)])
    return np.asarray(before + share * (after - before))
