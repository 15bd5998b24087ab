"""Counts along a dim of reporting delays: their sum, and the steps that are not complete."""

from __future__ import annotations

from functools import partial
from typing import TypeGuard

import numpy as np
import xarray as xr

from geoscan.coords import roles
from geoscan.coords.values.lazy import Key, described_like, lazy_variable
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.wording import count_text, label_text
from geoscan.core.source import Floats
from geoscan.models.nowcast import added_up, pooled, shares

DELAY = "delay"
#: A step is complete once its count usually changes by less than this share. Otherwise one case
#: that came a year late would keep a year incomplete.
SETTLED = 0.01


def has_delays(data: object) -> TypeGuard[xr.DataArray]:
    """Whether an array holds the increments of counts at delays of 0, 1, 2... steps."""
    if not isinstance(data, xr.DataArray) or DELAY not in data.dims or data.ndim < 2:
        return False
    delays = data[DELAY].values
    return delays.dtype.kind in "iu" and np.array_equal(delays, np.arange(len(delays)))


def without_delays(data: xr.DataArray) -> xr.DataArray:
    """Add any delays up, with NaN where none is known. What is in a file is read when needed."""
    if not has_delays(data) or not data.size:
        return data
    triangle = with_gaps(data.variable, "The counts").transpose(..., DELAY)
    sizes = {dim: size for dim, size in data.sizes.items() if dim != DELAY}
    summed = [name for name, each in data.coords.items() if DELAY in each.dims]
    total = lazy_variable(sizes, np.float64, partial(_read_sum, triangle))
    total = described_like(total.load() if data._in_memory else total, data.variable, ["source"])
    array = xr.DataArray(total, data.drop_vars(summed).coords, name=data.name)
    array.encoding = total.encoding
    return array


def _read_sum(triangle: xr.Variable, key: Key) -> Floats:
    return added_up(np.asarray(triangle[key].values, dtype=np.float64))


def incomplete_warnings(data: object) -> list[str]:
    """Name the steps whose reports are still coming, if the array has delays."""
    if not has_delays(data):
        return []
    coords, dims = roles.coordinates(data), [str(dim) for dim in data.dims if dim != DELAY]
    time = roles.find_time(coords, {dim: roles.dating_coordinate(coords, dim) for dim in dims})
    harm = "so an excess there may be missed, and a deficit may be false."
    if time is None:
        waiting = data.isel({DELAY: -1}).isnull() & data.isel({DELAY: 0}).notnull()
        return [f"The counts are still incomplete, {harm}"] * bool(waiting.any())
    data = data.sortby(time).transpose(time, ..., DELAY)
    triangle = pooled(np.asarray(data.values, dtype=np.float64))
    age = np.isfinite(triangle).sum(axis=1) - 1
    known = np.where(age < 0, 1, shares(triangle).known[age])
    if not (steps := np.flatnonzero(np.abs(known - 1) > SETTLED)).size:
        return []
    first = label_text(data[time].values[steps[0]])
    return [
        f"Reports are still incomplete for {count_text(len(steps), 'step')}, from {first}: the "
        f"last has usually {known[steps[-1]]:.0%} of its final count by now, {harm} End the record "
        "before those steps, or use model='endemic' (--model endemic), which allows for delays."
    ]
