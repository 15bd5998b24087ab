"""Refuse an array that a stray row would make enormous."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.frame import Frame
from geoscan.tables.records import Records, Study
from geoscan.tables.space import Cells, Lattice

MAX_CELLS = 100_000_000
#: The limit for a grid that owes most of its size to stray rows.
MAX_CELLS_WITH_STRAYS = 2_000_000
#: Rows are strays if so small a share of them makes an axis so many times longer.
STRAY_SHARE, STRAY_STRETCH = 0.02, 4
#: Fewer rows than this say nothing of where the data belongs.
ENOUGH_ROWS = 5


def check_size(study: Study, frame: Frame) -> list[str]:
    """Refuse an enormous grid; return a note on any stray rows that stretch a smaller one."""
    total = math.prod(frame.sizes.values())
    strays = []
    for rows in study.records:
        for axis, values in _axes(rows, frame):
            if axis.model is None and (row := _stray(axis.offsets(values))) is not None:
                strays.append(f"{axis.name} {values[row]:.10g} at {rows.table.where(row)}")
        if frame.steps is not None and rows.dates is not None and rows in study.events:
            times = frame.times(rows)
            if (row := _stray(np.where(times < 0, np.nan, times))) is not None:
                limit = frame.start if times[row] < np.median(times[times >= 0]) else frame.stop
                if limit is None and not frame.shared_steps:
                    day = rows.dates.start[row].astype("M8[D]")
                    strays.append(f"date {day} at {rows.table.where(row)}")
    shape = " by ".join(f"{size:,} {name}" for name, size in frame.sizes.items())
    if strays and total > MAX_CELLS_WITH_STRAYS:
        raise InputError(
            f"The {strays[0]} is far from the other rows and would make a grid of {shape}. "
            "Correct that row, or set the grid's extent with --like, --start or --end."
        )
    if total > MAX_CELLS:
        raise InputError(
            f"The grid would be {shape}, over the limit of {MAX_CELLS:,} cells. The row farthest "
            f"from the middle is {_farthest(study.events[0], frame)}. Correct it, or choose a "
            "larger --cell (it is in the units of the coordinates) or --freq."
        )
    return [
        f"The {stray} is far from the other rows and stretches the grid. Check it."
        for stray in dict.fromkeys(strays)
    ]


def _axes(rows: Records, frame: Frame) -> list[tuple[Cells, NDArray[np.float64]]]:
    if not isinstance(frame.space, Lattice):
        return []
    return [(frame.space.y, rows.spots.y), (frame.space.x, rows.spots.x)]


def _stray(offsets: NDArray[np.float64]) -> int | None:
    """Return the farthest row, if a few rows at the ends make up most of the axis."""
    known = np.sort(offsets[~np.isnan(offsets)])
    if len(known) < ENOUGH_ROWS:
        return None
    few = max(1, int(STRAY_SHARE * len(known)))
    core = max(known[-1 - few] - known[few] + 1, ENOUGH_ROWS)
    if known[-1] - known[0] + 1 < STRAY_STRETCH * core:
        return None
    return int(np.nanargmax(np.abs(offsets - np.median(known))))


def _farthest(rows: Records, frame: Frame) -> str:
    axes = [axis.offsets(values) for axis, values in _axes(rows, frame)]
    if frame.steps is not None and rows.dates is not None:
        axes.append(frame.steps.offsets(rows.dates.start))
    axes = axes or [np.zeros(len(rows))]
    away = [np.nan_to_num(np.abs(offsets - np.nanmedian(offsets))) for offsets in axes]
    return rows.table.where(np.argmax(np.max(away, axis=0)))
