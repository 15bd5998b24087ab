"""Refuse an array that an outlying row would make enormous."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.bins import Bins
from geoscan.tables.lattice import Cells, Lattice
from geoscan.tables.records import Records, Study

#: Each variable of the grid then takes 800 MB, which is about what a laptop can spare.
MAX_CELLS = 100_000_000
#: A grid that owes most of its size to outliers gets a warning while it is still quick to scan.
MAX_CELLS_WITH_OUTLIERS = 2_000_000
#: Rows are outliers if so small a share of them makes an axis so many times longer. The outer 2%
#: of a normal distribution add far less, while a mistyped year or a swapped sign adds far more.
OUTLIER_SHARE, OUTLIER_STRETCH = 0.02, 4
#: The fewest that leave three, for a middle and two sides, once one is set aside at each end.
ENOUGH_ROWS = 5


def check_size(study: Study, bins: Bins, groups: int = 1) -> list[str]:
    """Refuse an enormous grid; return a note on any outliers that stretch a smaller one."""
    total = math.prod(bins.sizes.values()) * groups
    outliers = []
    for rows in study.records:
        for axis, values in _axes(rows, bins):
            if axis.model is None and (row := _outlier(axis.offsets(values))) is not None:
                outliers.append(f"{axis.name} {values[row]:.10g} at {rows.table.where(row)}")
        if bins.steps is not None and rows.dates is not None and rows in study.events:
            times = bins.times(rows)
            if (row := _outlier(np.where(times < 0, np.nan, times))) is not None:
                limit = (
                    bins.period.start
                    if times[row] < np.median(times[times >= 0])
                    else bins.period.stop
                )
                if limit is None and not bins.shared_steps:
                    day = rows.dates.start[row].astype("M8[D]")
                    outliers.append(f"date {day} at {rows.table.where(row)}")
    shape = " by ".join(f"{size:,} {name}" for name, size in bins.sizes.items())
    shape += f" by {groups:,} groups" * (groups > 1)
    if outliers and total > MAX_CELLS_WITH_OUTLIERS:
        raise InputError(
            f"The {outliers[0]} is far from the other rows and would make a grid of {shape}. "
            "Correct that row, or set the grid's extent with --like, --start or --end."
        )
    if total > MAX_CELLS:
        raise InputError(
            f"The grid would be {shape}, over the limit of {MAX_CELLS:,} cells. The row farthest "
            f"from the middle is {_farthest(study.events[0], bins)}. Correct it, or choose a "
            "larger --cell (it is in the units of the coordinates) or --freq."
        )
    return [
        f"The {outlier} is far from the other rows and stretches the grid. Check it."
        for outlier in dict.fromkeys(outliers)
    ]


def _axes(rows: Records, bins: Bins) -> list[tuple[Cells, NDArray[np.float64]]]:
    if not isinstance(bins.space, Lattice):
        return []
    return [(bins.space.y, rows.locations.y), (bins.space.x, rows.locations.x)]


def _outlier(offsets: NDArray[np.float64]) -> int | None:
    """Return the farthest row, if a few rows at the ends make up most of the axis."""
    known = np.sort(offsets[~np.isnan(offsets)])
    if len(known) < ENOUGH_ROWS:
        return None
    few = max(1, int(OUTLIER_SHARE * len(known)))
    core = max(known[-1 - few] - known[few] + 1, ENOUGH_ROWS)
    if known[-1] - known[0] + 1 < OUTLIER_STRETCH * core:
        return None
    return int(np.nanargmax(np.abs(offsets - np.median(known))))


def _farthest(rows: Records, bins: Bins) -> str:
    axes = [axis.offsets(values) for axis, values in _axes(rows, bins)]
    if bins.steps is not None and rows.dates is not None:
        axes.append(bins.steps.offsets(rows.dates.start))
    axes = axes or [np.zeros(len(rows))]
    away = [np.nan_to_num(np.abs(offsets - np.nanmedian(offsets))) for offsets in axes]
    return rows.table.where(np.argmax(np.max(away, axis=0)))
