"""Choose the grid for a study, and refuse one that a stray row would make enormous."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.tables.dates import PRECISIONS
from geoscan.tables.records import Records, Study
from geoscan.tables.space import Cells
from geoscan.tables.steps import SECOND, Steps

MAX_CELLS = 100_000_000
#: The limit for a grid that owes most of its size to stray rows.
MAX_CELLS_WITH_STRAYS = 2_000_000
#: Rows are strays if so small a share of them makes an axis so many times longer.
STRAY_SHARE, STRAY_STRETCH = 0.02, 4
#: Fewer rows than this say nothing of where the data belongs.
ENOUGH_ROWS = 5
PRECISION_WORDS = {"Y": "year", "M": "month", "W": "week", "D": "day"}


@dataclass(frozen=True, eq=False)
class Frame:
    """The axes of a grid, and the period whose rows count."""

    y: Cells
    x: Cells
    steps: Steps | None
    time_name: str
    start: np.datetime64 | None
    stop: np.datetime64 | None
    #: Whether the steps are those of another grid.
    shared_steps: bool

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dim, in order."""
        time = {} if self.steps is None else {self.time_name: self.steps.size}
        return {**time, self.y.name: self.y.size, self.x.name: self.x.size}

    def cells(self, rows: Records) -> NDArray[np.intp]:
        """Return each row's position in the flattened map, or -1."""
        y, x = self.y.locate(rows.y), self.x.locate(rows.x)
        return np.where((y < 0) | (x < 0), -1, y * self.x.size + x)

    def times(self, rows: Records) -> NDArray[np.intp]:
        """Return each row's step (0 on a grid without time), or -1."""
        if rows.dates is None:
            return np.zeros(len(rows.y), dtype=np.intp)
        moments = rows.dates.start
        steps = 0 if self.steps is None else self.steps.locate(moments)
        return np.where(_within(moments, self.start, self.stop), steps, -1)


def choose_frame(
    study: Study,
    *,
    cell: float,
    timed: bool,
    freq: str | None,
    like: xr.DataArray | xr.Dataset | None,
    start: np.datetime64 | None,
    stop: np.datetime64 | None,
) -> Frame:
    """Take the axes from ``like`` where it has them, and from the rows otherwise."""
    kinds = ("lat", "lon") if study.geographic else ("y", "x")
    if not study.events[0].placed.any():
        raise InputError("No row has both coordinates. Check the columns named for them.")
    if like is None:
        ys = np.concatenate([rows.y[rows.placed] for rows in study.records])
        xs = np.concatenate([rows.x[rows.placed] for rows in study.records])
        y, x = Cells.covering(kinds[0], ys, cell), Cells.covering(kinds[1], xs, cell)
    else:
        y, x = Cells.like(kinds[0], like), Cells.like(kinds[1], like)
    if timed or start is not None or stop is not None:
        for rows in study.events:
            if rows.dates is None or np.isnat(rows.dates.start).all():
                raise InputError(
                    f"{rows.table.source or 'The table'} gives no dates. Name their column with "
                    "--time, or leave out --freq, --start and --end."
                )
    time = _time_of(like) if timed and like is not None else None
    steps = None
    if timed:
        steps = _steps(study, freq, start, stop) if time is None else Steps.like(time, freq)
        _check_precision(study, steps)
    name = "time" if time is None else str(time.name)
    return Frame(y, x, steps, name, start, stop, shared_steps=time is not None)


def _time_of(like: xr.DataArray | xr.Dataset) -> xr.DataArray | None:
    for name in map(str, like.indexes):
        if like[name].dtype.kind == "M":
            return like.coords[name]
        if name.lower() == "time":
            raise InputError(
                "The times of the grid given as --like are not dates of the standard calendar. "
                "Pass one time step of it, to share only its cells."
            )
    return None


def _within(
    moments: NDArray[np.datetime64], start: np.datetime64 | None, stop: np.datetime64 | None
) -> NDArray[np.bool_]:
    inside = np.ones(len(moments), dtype=bool)
    if start is not None:
        inside &= moments >= start
    if stop is not None:
        inside &= moments < stop
    return inside


def _steps(
    study: Study, freq: str | None, start: np.datetime64 | None, stop: np.datetime64 | None
) -> Steps:
    dates = [rows.dates for rows in study.events if rows.dates is not None]
    moments = np.concatenate([each.start for each in dates])
    moments = moments[~np.isnat(moments) & _within(moments, start, stop)]
    if not moments.size:
        raise InputError("No row is dated between --start and --end. Check them and the dates.")
    if freq is None:
        known = dates[0].precision[~np.isnat(dates[0].start)]
        freq = max(np.unique(known).tolist(), key=PRECISIONS.index).replace("s", "D")
        days = np.unique(moments.astype("M8[D]"))
        if freq == "D" and len(days) > 3 and np.gcd.reduce(np.diff(days).astype(int)) > 1:
            raise InputError("The dates are whole steps of several days apart. Give --freq.")
        if freq == "D" and len(days) > 3 and (days == days.astype("M8[M]")).all():
            raise InputError("Every date is the first of a month. Give --freq M, Q or Y.")
    pattern = Steps.parse(freq)
    anchor = stop if start is None else start
    # Multiples such as 7D line up with the study period; weeks and quarters keep to the calendar.
    if anchor is not None and freq[0].isdecimal() and not pattern.origin:
        pattern = pattern.through(anchor)
    first = moments.min() if start is None else start
    return pattern.covering(first, moments.max() if stop is None else stop - SECOND)


def _check_precision(study: Study, steps: Steps) -> None:
    """Refuse dates too coarse for the steps, which would pile cases up in some of them."""
    too_coarse = {"Y": "", "M": "Y", "D": "YMW", "h": "YMW"}[steps.unit]
    if steps.length % {"M": 12, "D": 7}.get(steps.unit, math.inf) == 0:
        too_coarse = too_coarse[:-1]
    for rows in study.events:
        if rows.dates is None:
            continue
        coarse = np.isin(rows.dates.precision, list(too_coarse))
        if steps.unit == "h" and np.isin(rows.dates.precision[rows.placed], ["D"]).all():
            coarse[:] = True
        if coarse.any():
            row = np.argmax(coarse)
            raise InputError(
                f"The date at {rows.table.where(row)} gives only the "
                f"{PRECISION_WORDS.get(rows.dates.precision[row], 'day')}, which is longer than a "
                f"step of {steps.freq}. Complete the date, or choose a longer --freq."
            )


def check_size(study: Study, frame: Frame) -> list[str]:
    """Refuse an enormous grid; return a note on any stray rows that stretch a smaller one."""
    total = math.prod(frame.sizes.values())
    strays = []
    for rows in study.records:
        for axis, values in ((frame.y, rows.y), (frame.x, rows.x)):
            if axis.model is None and (row := _stray(axis.offsets(values))) is not None:
                strays.append(f"{axis.name} {values[row]:.10g} at {rows.table.where(row)}")
        if frame.steps is not None and rows.dates is not None and rows is not study.census:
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
    axes = [frame.y.offsets(rows.y), frame.x.offsets(rows.x)]
    if frame.steps is not None and rows.dates is not None:
        axes.append(frame.steps.offsets(rows.dates.start))
    away = [np.nan_to_num(np.abs(offsets - np.nanmedian(offsets))) for offsets in axes]
    return rows.table.where(np.argmax(np.max(away, axis=0)))
