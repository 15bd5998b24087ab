"""A tally of rows as a labelled array, with the baselines that its tables brought."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.delays import DELAY
from geoscan.monitor.deliveries import Axes, moved
from geoscan.monitor.exports import axes_of, steps_in, time_of
from geoscan.monitor.intake import CARRIED
from geoscan.monitor.tally import Tally
from geoscan.tables.steps import Steps

#: These are known of a place even for the steps in which no table spoke of it.
LEVELS = ("population", "expected")


def record_of(
    found: Tally,
    axes: Axes,
    pattern: Steps,
    groups: list[str],
    latest: tuple[xr.DataArray, Any],
    before: xr.DataArray | None,
) -> xr.DataArray:
    """Label a tally like the ``latest`` table's array, which comes with the series of its rows."""
    cases, dim, steps = latest[0], time_of(latest[0]), found.steps
    wide, (main, *others) = axes_of(cases), found.sums
    origin, size = pattern.origin + pattern.length * int(steps[0]), int(np.ptp(steps)) + 1
    reach = dataclasses.replace(pattern, origin=origin, size=size)
    time = reach.coordinate(dim, numbered=cases[dim].dtype.kind != "M")[steps - steps[0]]
    frame = cases[:1].sel({name: axes[name] for name in axes if axes[name] != wide[name]})
    coords = {dim: time} | {
        str(name): each.variable
        for name, each in frame.coords.items()
        if not ({dim, DELAY} & {*each.dims} or name in CARRIED)
    }
    sizes = {dim: len(steps)} | {name: len(labels) for name, labels in axes.items()}
    count = math.prod(map(len, axes.values()))

    def spread(array: xr.DataArray, name: str) -> pd.DataFrame:
        """Return a baseline over (step, series)."""
        own = {each: array.sizes[each] for each in (dim, *axes_of(array))}
        values = array[name].variable.set_dims(own).values.reshape(own[dim], -1)
        series = moved(axes_of(array), axes)
        table = pd.DataFrame(values, steps_in(array, pattern), series, dtype=float)
        return table.loc[:, series >= 0].reindex(steps, columns=range(count))

    named = np.isin(np.arange(count), moved(wide, axes)[latest[1]])
    for name in sorted(CARRIED & cases.coords.keys()):
        new = pd.DataFrame(found.sums[name]) if name in others else spread(cases, name)
        if name not in others and before is not None and name in before.coords:
            old = spread(before, name)
            new = new.where(named | ~(old > 0), old).fillna(old)
            new = new.where(new > 0).ffill().bfill() if name in LEVELS else new
        values = new.fillna(0).to_numpy().reshape(*sizes.values())
        coords[name] = xr.Variable(sizes, values, cases[name].attrs)
    if before is not None and {*LEVELS} <= coords.keys() - {*others}:
        # The people of new places expect cases at the rate of the others.
        people, expected = (coords[name] for name in LEVELS)
        on_map = [name for name in axes if name not in groups]
        rate = expected.sum(on_map) / people.where(expected > 0).sum(on_map, min_count=1)
        filled = expected.where(expected > 0, (people * rate).fillna(0))
        coords["expected"] = expected.copy(data=filled.values)
    if DELAY in cases.dims:
        sizes[DELAY] = found.sums[main].shape[2]
        coords[DELAY] = xr.Variable(DELAY, np.arange(sizes[DELAY]), cases[DELAY].attrs)
    values = found.sums[main].reshape(*sizes.values())
    return xr.DataArray(values, coords, tuple(sizes), attrs=cases.attrs)
