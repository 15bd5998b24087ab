"""Tell running totals from amounts for each step."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.layout import Layout
from geoscan.coords.values.missing import with_gaps

#: Twenty rises without a fall come of noise less than once in a million times. Eight steps keep a
#: brief trend that many places share from supplying them.
ENOUGH_STEPS, ENOUGH_RISES = 8, 20
#: Corrections make a real running total fall now and then. Noise falls as often as it rises, so
#: this leaves a wide margin for a steep epidemic curve.
FALLS_PER_RISE = 0.04
#: An array is judged by so many steps from all through it, and cells along each other dim: far
#: more changes than are needed, at a cost that does not grow with the record.
STEPS_READ, CELLS_READ = 32, 24
#: A total grows by at least this share of its level, as a temperature in kelvin does not. Asking
#: for more would miss totals that were high when the record began.
GROWTH = 0.2


def never_falls(changes: NDArray[np.float64], steps: int) -> bool:
    """Whether the changes from step to step, of any number of series, are nearly all rises."""
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return steps >= ENOUGH_STEPS and rises >= ENOUGH_RISES and falls <= FALLS_PER_RISE * rises


def running_total_warnings(data: xr.DataArray, layout: Layout) -> list[str]:
    """Warn of an array that holds running totals, whose last steps would always be the block."""
    time = layout.time
    if time is None or time.size < ENOUGH_STEPS or data.dtype.kind not in "iuf":
        return []
    steps = time.order[time.order >= 0]
    picks = {
        dim: slice(max(0, size - CELLS_READ) // 2, (size + CELLS_READ) // 2)
        for dim, size in data.sizes.items()
    }
    middle = with_gaps(data.variable, "The data").isel(picks | {time.name: slice(None)})

    def read(count: int) -> NDArray[np.float64]:
        chosen = steps[np.linspace(0, len(steps) - 1, min(count, len(steps))).astype(np.intp)]
        return np.array([middle.isel({time.name: at}).values for at in chosen], dtype=np.float64)

    first, last = read(2)
    with np.errstate(invalid="ignore", over="ignore"):
        if (first < 0).any() or not np.nansum(last - first) > GROWTH * np.nansum(last):
            return []
        values = read(STEPS_READ)
        if not never_falls(np.diff(values, axis=0), len(values)):
            return []
    return [
        f"The values hardly ever fall along {time.name!r}, like running totals. If they are "
        f"cumulative, scan the amounts of each step: .diff({time.name!r})."
    ]
