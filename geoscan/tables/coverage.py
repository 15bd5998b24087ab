"""Steps that the rows do not fill evenly, and that a scan would take for clusters."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from geoscan.tables.bins import Bins
from geoscan.tables.records import Records
from geoscan.tables.steps import DAY, Steps

#: A step is incomplete if dates as dense as the table's would leave its end empty so rarely.
#: It is the rate of false warnings at each end: a stricter one misses steps a day or two short.
CHANCE = 0.01


def uneven_steps(rows: Records, bins: Bins, *, ends: bool = True) -> list[str]:
    """Note steps that hold unequal numbers of the rows' periods, and ends that are cut short.

    Without ``ends`` the last step is not judged, as it lacks the cases that are not reported yet.
    """
    steps, grain, notes = bins.steps, bins.grain, []
    if steps is not None and grain is not None and not fits(grain, steps):
        word = {"D": "weeks", "M": "months", "Y": "years"}[grain.unit]
        freq = {"7D": "W", "1M": "M", "3M": "Q", "1Y": "Y"}.get(grain.freq, grain.freq)
        notes.append(
            f"The rows are totals of {word}, and steps of {steps.freq} hold unequal numbers of "
            f"them, which a scan may take for clusters. Give freq={freq!r} (--freq {freq})."
        )
    for option, day in _cut_short(rows, bins).items():
        if option == "end" and not ends:
            continue
        notes.append(
            f"The {'first' if option == 'start' else 'last'} step is incomplete: the rows {option} "
            f"on {day}, so it has too few cases. Give {option}='{day}' (--{option} {day}), or "
            f"the {option} of a whole step."
        )
    return notes


def ends_early(rows: Records, bins: Bins) -> bool:
    """Whether the rows, or the study period, end within the last step."""
    if bins.steps is not None and bins.period.stop is not None:
        return bool(bins.period.stop < bins.steps.edges()[-1])
    return "end" in _cut_short(rows, bins)


def fits(grain: Steps, steps: Steps) -> bool:
    """Whether every step holds the same number of the rows' periods."""
    months = {"M": 1, "Y": 12}
    if grain.weekly or steps.unit not in months:
        return grain.unit == steps.unit and steps.length % grain.length == 0
    return steps.length * months[steps.unit] % (grain.length * months[grain.unit]) == 0


def _cut_short(rows: Records, bins: Bins) -> dict[str, str]:
    """Return the day of the rows' "start" or "end", if it is unstated and cuts a step short."""
    steps, dates = bins.steps, rows.dates
    if steps is None or dates is None or steps.unit == "h" or bins.numbered or bins.shared_steps:
        return {}
    possible, grain = bins.possible_dates(steps), bins.grain or Steps("D", 1)
    moments = dates.moments()[rows.placed]
    seen = np.flatnonzero(np.isin(grain.offsets(possible), grain.offsets(moments)))
    if len(seen) < 2:
        return {}
    each = max(len(moments), np.nansum(rows.main)) / len(seen)
    missed = max(1 - len(seen) / (seen[-1] - seen[0] + 1), math.exp(-each))
    shift = 3 * DAY * bool((dates.precision == "W").any())
    own = grain.covering(possible[seen[0]], possible[seen[-1]]).edges() - shift
    ends = {
        "start": (bins.period.start, seen[0], own[0]),
        "end": (bins.period.stop, len(possible) - 1 - seen[-1], own[-1] - DAY),
    }
    return {
        option: str(day.astype("M8[D]"))
        for option, (stated, empty, day) in ends.items()
        if stated is None and missed**empty < CHANCE
    }


def lacks_week_53(rows: Records, counted: NDArray[np.bool_], bins: Bins) -> list[str]:
    """Note a week 53 that has no rows, in a table of numbered weeks."""
    steps = bins.steps
    if steps is None or steps.length != 7 or rows.dates is None or not counted.any():
        return []
    present = np.unique(bins.times(rows)[counted])
    absent = np.setdiff1d(np.arange(present[0], present[-1]), present)
    fourth = (steps.edges()[absent] + 3 * DAY).astype("M8[D]")
    extra = (fourth - fourth.astype("M8[Y]")).astype(int) >= 52 * 7
    if not (extra.any() and len(absent) < len(present) and (rows.dates.precision == "W").any()):
        return []
    return [
        f"There are no rows for week 53 of {fourth[extra][0].astype('M8[Y]')} in "
        f"{rows.table.title}, so it has zero cases, which is wrong if the table numbers "
        "52 weeks in every year. Add a row for that week."
    ]
