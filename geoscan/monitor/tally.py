"""The rows that a monitor holds, added up in steps: which cells are zeros, and which unknown."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords.time.dates import SECONDS_PER_DAY
from geoscan.core.source import Floats, Mask
from geoscan.monitor.deliveries import Deliveries
from geoscan.monitor.intake import RECENT
from geoscan.monitor.overlap import STRAYS, core_of, writes_zeros
from geoscan.tables.backlogs import DUE
from geoscan.tables.gaps import DENSE
from geoscan.tables.outliers import OUTLIER_STRETCH

#: So many steps with rows show how long a pause may be, and on which day a step's rows end.
EVIDENCE = 8
#: The least pause that may be a mistake, in seconds. A wrong month or year that lies ahead stops
#: the scans. Before the record only a wrong year does harm, and outbreaks have early cases. A short
#: record does not show its usual pause, so there too only a wrong year is told.
AHEAD, BEHIND = 27 * SECONDS_PER_DAY, 300 * SECONDS_PER_DAY


class Tally(NamedTuple):
    """Each amount over (step, series), the first also over delays."""

    steps: NDArray[np.int64]
    sums: dict[str, Floats]
    #: The rows that are not counted, as their dates seem mistyped.
    aside: pd.DataFrame
    #: Whether the last step lacks some of its days; None if its rows do not say.
    incomplete: bool | None


def tally(held: Deliveries, groups: list[str], span: list[int], delays: int) -> Tally:
    """Add the rows up over at least a ``span`` of steps. ``groups`` are the dims of streams."""
    size = math.prod(map(len, held.axes.values()))
    streams = np.arange(size) * math.prod(len(held.axes[dim]) for dim in groups) // size
    rows, main = held.shown, held.amounts[0]
    real = rows[rows["key"] != 0]
    aside = real[(far := _far(real))]
    real, facts = real[~far], [*held.facts.values()]
    ends = [*span, *real["step"].agg(["min", "max"]).dropna()]
    ends += [each[key] for each in facts for key in ("start", "end") if key in each]
    steps = np.arange(int(min(ends)), int(max(ends)) + 1)
    shape = (len(steps), len(streams))

    def total(rows: pd.DataFrame, values: object, depth: int = 1) -> Floats:
        cell = (rows["step"].to_numpy() - steps[0]) * shape[1] + rows["series"].to_numpy()
        flat = cell * depth + rows["delay"].to_numpy() * (depth > 1)
        weights = np.broadcast_to(np.asarray(values, dtype=np.float64), len(rows))
        found = np.bincount(flat, weights, shape[0] * shape[1] * depth)
        return found.astype(np.float64).reshape(*shape, depth)

    entries = total(real, 1)[..., 0]
    sums = {name: total(real, real[name].fillna(0))[..., 0] for name in held.amounts[1:]}
    counts = total(real, real[main], max(delays, int(real["delay"].to_numpy().max(initial=0)) + 1))
    blanks = rows[(rows["key"] == 0) & rows["step"].between(steps[0], steps[-1])]
    blank = total(blanks, 1)[..., 0] > 0
    if main == "values":
        counts /= np.where(entries, entries, np.nan)[..., None]
        awaited = ~_spoken(real, steps)[:, None] & np.ones(shape, dtype=bool)
    else:
        awaited = _awaited(real, main, steps, streams, entries, counts.sum(axis=2))
    counts[(blank | awaited) & (entries == 0)] = np.nan
    counts[np.isnan(counts).any(axis=2)] = np.nan
    if reported := [each["reported"] for each in facts if "reported" in each]:
        latest = max(*reported, steps[-1])
        future = np.add.outer(steps, np.arange(counts.shape[2])) > latest
        np.copyto(counts, np.nan, where=future[:, None])
    kept = np.asarray(~(awaited.any(axis=1) & np.isnan(counts).all(axis=(1, 2))) | bool(delays))
    kept[-1] = True
    flags = [each["incomplete"] for each in facts if each.get("last") == steps[-1]]
    incomplete = None if delays else _ends_early(real, int(steps[-1]))
    if incomplete is None and flags:
        incomplete = bool(flags[-1] if delays else all(flags))
    sums = {name: values[kept] for name, values in ({main: counts} | sums).items()}
    return Tally(steps[kept], sums, aside, incomplete)


def _far(rows: pd.DataFrame) -> Mask:
    """Find the rows whose dates would stretch the record by a pause far longer than any other.

    They are a row or two of a table that is otherwise within the record; or a few steps ahead of
    it, to which a later table has brought the next.
    """
    steps, whose = rows["step"].to_numpy(), rows["delivery"].to_numpy()
    far, marks = np.zeros(len(rows), dtype=bool), np.unique(steps)
    pauses = np.diff(marks)
    long = [
        at for at in np.flatnonzero(pauses > EVIDENCE) if not RECENT <= at < len(pauses) - RECENT
    ]
    usual = np.sort(np.append(pauses, 0))[-1 - min(STRAYS, len(long))]
    for at in (at for at in long if pauses[at] > OUTLIER_STRETCH * usual):
        later = steps > marks[at]
        ahead = bool((len(pauses) - at, later.sum()) < (at + 1, (~later).sum()))
        beyond, pause = later == ahead, rows["first"][later].min() - rows["first"][~later].max()
        if pause < (AHEAD if ahead and len(marks) > EVIDENCE else BEHIND):
            continue
        strays = beyond.sum() <= STRAYS and np.isin(whose[beyond], whose[~beyond]).all()
        overtaken = ahead and rows["since"][steps == marks[at]].min() > whose[beyond].max()
        if strays or overtaken:
            far |= beyond
    return far


def _spoken(rows: pd.DataFrame, steps: NDArray[np.int64]) -> Mask:
    """Return the steps that lie within the dates of some delivery of these rows."""
    spoken = np.isin(steps, rows["step"])
    for _, each in rows.groupby("delivery")["step"]:
        low, high = core_of(each.to_numpy())
        spoken[low - steps[0] : high + 1 - steps[0]] = True
    return spoken


def _awaited(
    rows: pd.DataFrame,
    main: str,
    steps: NDArray[np.int64],
    streams: NDArray[np.intp],
    entries: Floats,
    counts: Floats,
) -> Mask:
    """Find the cells of a region or a disease that always has rows, where it has sent none.

    A region is the series of one delivery. Elsewhere, no rows means no cases.
    """
    awaited, listed = np.zeros(entries.shape, dtype=bool), entries > 0
    if (tables := rows.groupby("delivery")).ngroups < 2:
        return awaited
    single = bool((rows[main] == 1).all())
    said, regions = listed.copy(), dict[bytes, NDArray[np.intp]]()
    for _, each in tables:
        series, (low, high) = np.unique(each["series"]), core_of(each["step"].to_numpy())
        said[low - steps[0] : high + 1 - steps[0], series] = True
        for part in (series, *(series[streams[series] == s] for s in np.unique(streams[series]))):
            regions[part.tobytes()] = part
    for series in regions.values():
        if (spoken := said[:, series].any(axis=1)).all():
            continue
        has, own = listed[spoken][:, series], counts[spoken][:, series]
        dense = has.mean() >= DENSE and not single
        steady = (
            has.any(axis=1).all()
            and np.median(has.sum(axis=0)) >= RECENT
            and np.median(np.nansum(own, axis=1)) >= DUE / 2
        )
        if steady or (dense and has.size >= RECENT and writes_zeros(own[has])):
            silent = ~spoken & (dense | listed.any(axis=1))
            if single:  # a list has no row for a day without cases, so it is not awaited for long
                silent &= steps > max(steps[spoken][-1], steps[-1] - RECENT)
            awaited[np.ix_(silent, series)] = True
    return awaited


def _ends_early(rows: pd.DataFrame, last: int) -> bool | None:
    """Whether the last step's rows end before the day on which those of earlier steps all did."""
    rows = rows[rows["step"] >= last - EVIDENCE]
    ends = rows.groupby("step")["last"].max() // SECONDS_PER_DAY
    if len(ends) <= RECENT or ends.index[-1] != last:
        return None
    lengths = np.diff(ends.to_numpy())
    if np.ptp(lengths[:-1]) or np.ptp(np.diff(ends.index)) or (rows["last"] > rows["first"]).any():
        return None
    return bool(lengths[-1] < lengths[0]) if lengths[0] % 7 == 0 else None
