"""A time axis as evenly spaced steps, some of which may be missing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.time import dates
from geoscan.coords.wording import label_text
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: How far the labels of monthly data may wander within their months, in seconds: months
#: differ in length by up to three days.
MONTH_SLACK = 3 * dates.SECONDS_PER_DAY
#: Missing steps are filled in up to this many for each one present, or this many in all. That
#: is room for one season of each year, while a mistyped date cannot make a vast empty axis.
GAPS_PER_STEP = 100
GAPS_ALWAYS_FILLED = 10_000


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where sorted times fall among even steps, and when each begins and ends.

    ``step``, ``begins`` and ``ends`` are in seconds for dates and durations, and in the labels'
    units for numbers. ``months`` is the step in calendar months, or 0 if it is not such.
    """

    slots: Positions
    step: float
    months: int
    begins: Floats
    ends: Floats
    #: Whether the file's bounds gave ``begins`` and ``ends``.
    bounded: bool = False

    @classmethod
    def of(cls, dim: str, labels: NDArray[Any], times: Floats, bounds: Floats | None) -> Timeline:
        """Work out the step of sorted, distinct labels, whose values are ``times``."""
        months = _months(labels, times) if dates.is_dated(labels) else None
        gaps = np.diff(times if months is None else months).astype(np.float64)
        if _are_codes(labels):
            gaps = np.ones_like(gaps)
        step = _step(gaps)
        counts = np.maximum(1, np.floor(gaps / step + 0.5))
        own = _own_bounds(times, bounds)
        if own is not None:  # steps that meet have none between them, however long they are
            counts[own[0][1:] - own[1][:-1] < 1e-3 * (own[1] - own[0])[:-1]] = 1
        if counts.sum() > max(GAPS_ALWAYS_FILLED, GAPS_PER_STEP * len(times)):
            at = int(np.argmax(gaps))
            raise InputError(
                f"Dim {dim!r} has {len(times):,} steps and lacks {counts.sum() - len(gaps):,.0f}, "
                f"most of them between {label_text(labels[at])} and {label_text(labels[at + 1])}. "
                "Correct those labels, resample to an even step, or scan the parts separately."
            )
        slots = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
        if months is None:
            begins, ends = times, times + np.append(np.where(counts == 1, gaps, step), step)
        else:
            first = months - _months_before_label(labels, times, months, round(step))
            begins, ends = (dates.month_starts(first + k, labels) for k in (0, round(step)))
        in_months = 0 if months is None else round(step)
        if months is not None:
            step = float(np.mean(ends - begins))
        begins, ends = own or (begins, ends)
        return cls(slots, step, in_months, begins, ends, own is not None)

    def widths(self) -> Floats:
        """Return the length of every step, missing ones included."""
        slots = np.arange(self.slots[-1] + 1)
        edges = np.interp(slots, self.slots, self.begins)
        return np.diff(edges, append=self.ends[-1])


def _own_bounds(times: Floats, bounds: Floats | None) -> tuple[Floats, Floats] | None:
    """Return the steps' bounds, unless they overlap as a climatology's do or were left behind."""
    if bounds is None:
        return None
    low, high = bounds.min(axis=1), bounds.max(axis=1)
    width = high - low
    apart = (low[1:] >= high[:-1] - 1e-3 * width[:-1]).all()
    near = ((width > 0) & (times >= low - width) & (times <= high + width)).all()
    return (low, high) if apart and near else None


def _months_before_label(
    labels: NDArray[Any], times: Floats, months: NDArray[np.int64], step: int
) -> int:
    """Tell steps of several months that are labelled by their start, their middle or their end."""
    if (times - dates.month_starts(months, labels) < dates.SECONDS_PER_DAY).all():
        return 0
    if (dates.month_starts(months + 1, labels) - times <= dates.SECONDS_PER_DAY).all():
        return step - 1
    return step // 2


def _months(labels: NDArray[Any], times: Floats) -> NDArray[np.int64] | None:
    """Number the labels' months, if they keep to one place in the month."""
    gaps = np.diff(times)
    if not gaps.size or gaps.min() < 28 * dates.SECONDS_PER_DAY - MONTH_SLACK:
        return None
    months = dates.month_numbers(labels)
    four_weekly = (gaps == 28 * dates.SECONDS_PER_DAY).sum() > 1 + len(gaps) / 6
    if four_weekly or (np.diff(months) == 0).any():
        return None
    drift = min(np.ptp(times - dates.month_starts(months + k, labels)) for k in (0, 1))
    return months if drift <= MONTH_SLACK else None


def _step(gaps: Floats) -> float:
    """Return the least gap if it is no outlier and divides the others, else the middle one."""
    if not gaps.size:
        return float("nan")
    least = gaps.min()
    ratios = gaps / least
    if np.mean(ratios < 1.05) >= 0.1 and (np.abs(ratios - np.round(ratios)) < 0.05).all():
        return float(np.median(gaps[ratios < 1.05]))
    return float(np.sort(gaps)[(len(gaps) - 1) // 2])


def _are_codes(labels: NDArray[Any]) -> bool:
    """Whether labels are dates written as numbers, such as 202152, 20211231.5 or 2021123118."""
    if labels.dtype.kind not in "iuf":
        return False
    for digits, most in ((2, 53), (4, 31), (6, 31), (8, 31), (10, 31)):
        if 1500 * 10**digits < float(labels[0]) <= float(labels[-1]) < 2500 * 10**digits:
            codes = np.floor(labels).astype(np.int64) // 10 ** max(0, digits - 4)
            month = codes // 100 % 100 if digits > 2 else np.where(labels % 1, 0, 1)
            last = codes % 100
            return bool(((last >= 1) & (last <= most) & (month >= 1) & (month <= 12)).all())
    return False
