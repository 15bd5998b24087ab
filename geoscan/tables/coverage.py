"""Steps that the rows do not fill evenly, and that a scan would take for clusters."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.wording import count_text
from geoscan.tables.bins import Bins
from geoscan.tables.records import Records, Study
from geoscan.tables.steps import DAY, Steps

#: A step is incomplete if dates as dense as the table's would leave its end empty so rarely.
#: It is the rate of false warnings at each end: a stricter one misses steps a day or two short.
CHANCE = 0.01
#: A table writes its zeros if it has rows for this share of its places and steps. Short of 1 to
#: allow for late reports; much lower, and a common disease would reach it without any zeros.
DENSE = 0.9
#: Fewer places may all have cases by chance, so a zero must be written. A higher number would
#: miss the gaps in the tables of a country's dozen regions.
ENOUGH_PLACES = 10


def uneven_steps(rows: Records, bins: Bins) -> list[str]:
    """Note steps that hold unequal numbers of the rows' periods, and ends that are cut short."""
    steps, grain, notes = bins.steps, bins.grain, []
    if steps is not None and grain is not None and not _fits(grain, steps):
        word = {"D": "weeks", "M": "months", "Y": "years"}[grain.unit]
        freq = {"7D": "W", "1M": "M", "3M": "Q", "1Y": "Y"}.get(grain.freq, grain.freq)
        notes.append(
            f"The rows are totals of {word}, and steps of {steps.freq} hold unequal numbers of "
            f"them, which a scan may take for clusters. Give freq={freq!r} (--freq {freq})."
        )
    for option, day in _cut_short(rows, bins).items():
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


def _fits(grain: Steps, steps: Steps) -> bool:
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


def absent_steps(
    study: Study, counted: NDArray[np.bool_], bins: Bins, notes: list[str]
) -> NDArray[np.intp]:
    """Return the steps that a table which writes its zeros has no rows for, and note them."""
    rows, steps, none = study.events[0], bins.steps, np.zeros(0, dtype=np.intp)
    if steps is None or rows.dates is None or not study.tallied:
        return none
    times, sites = bins.times(rows)[counted], rows.locations.site[counted]
    present = np.unique(times)
    absent = np.setdiff1d(np.arange(present[0], present[-1]), present)
    if not absent.size or (bins.grain is not None and not _fits(bins.grain, steps)):
        return none
    places, filled = len(np.unique(sites)), len(np.unique(sites * steps.size + times))
    zeros = places >= ENOUGH_PLACES or (rows.main[counted] == 0).any()
    labels = bins.coordinates()[bins.time_name].values[absent]
    if zeros and places > 1 and filled >= DENSE * places * len(present):
        first = labels[0] if bins.numbered else labels[0].astype("M8[D]")
        taken = "unknown" if bins.noun == "place" else "zeros"
        notes.append(
            f"There are no rows for {count_text(len(absent), 'step')} in {rows.table.title}, "
            f"first {first}, though other steps have one for every place. They are taken as "
            f"{taken}. Add their rows, or choose a longer freq= (--freq)."
        )
        return absent
    if steps.length == 7 and (rows.dates.precision == "W").any():
        fourth = (labels + 3 * DAY).astype("M8[D]")
        extra = (fourth - fourth.astype("M8[Y]")).astype(int) >= 52 * 7
        if extra.any() and len(absent) < len(present):
            notes.append(
                f"There are no rows for week 53 of {fourth[extra][0].astype('M8[Y]')} in "
                f"{rows.table.title}, so it has zero cases, which is wrong if the table numbers "
                "52 weeks in every year. Add a row for that week."
            )
    return none
