"""A population known only at census dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.time import dates
from geoscan.coords.values.lazy import Key, lazy_variable

#: Censuses lie at least this many of the data's steps apart. Months of 31 and 28 days do not.
COARSER = 1.5


def census_positions(censuses: NDArray[Any], times: NDArray[Any]) -> NDArray[np.float64] | None:
    """Place each time among the sorted censuses; None unless these are fewer and coarser."""
    if dates.is_dated(censuses) and dates.is_dated(times):
        if dates.calendar_of(censuses) != dates.calendar_of(times):
            return None
        theirs, ours = np.sort(dates.seconds(censuses)), dates.seconds(times)
    elif censuses.dtype.kind in "iuf" and times.dtype.kind in "iuf":
        theirs, ours = np.sort(censuses.astype(np.float64)), times.astype(np.float64)
    else:
        return None
    if len(theirs) >= len(ours) or not np.isfinite(theirs).all():
        return None
    step = np.median(np.diff(np.sort(ours)))
    if (np.diff(theirs) < COARSER * step).any():
        return None
    return np.asarray(np.interp(ours, theirs, np.arange(len(theirs))))


def interpolated(variable: xr.Variable, dim: str, positions: NDArray[np.float64]) -> xr.Variable:
    """Return the variable at fractional positions along ``dim``, worked out as it is read."""
    sizes = {str(name): size for name, size in variable.sizes.items()} | {dim: len(positions)}
    return lazy_variable(sizes, np.float64, _Between(variable, dim, positions))


@dataclass(frozen=True, eq=False)
class _Between:
    variable: xr.Variable
    dim: str
    positions: NDArray[np.float64]

    def __call__(self, key: Key) -> NDArray[np.float64]:
        axis = self.variable.dims.index(self.dim)
        at = self.positions[key[axis]]
        below, above = np.floor(at).astype(np.intp), np.ceil(at).astype(np.intp)
        first = int(below.min(initial=self.variable.shape[axis] - 1))
        needed = slice(first, int(above.max(initial=first)) + 1)
        counts = self.variable[(*key[:axis], needed, *key[axis + 1 :])].values.astype(np.float64)
        before, after = counts.take(below - first, axis), counts.take(above - first, axis)
        share = (at - below).reshape([-1 if i == axis else 1 for i in range(counts.ndim)])
        return np.asarray(before + share * (after - before))
