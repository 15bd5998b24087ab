"""A time axis as evenly spaced steps, some of which may be missing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.time import dates
from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.fields.source import Floats, Positions

#: How far the labels of monthly data may wander within their months, in seconds.
MONTH_SLACK = 3 * dates.SECONDS_PER_DAY
#: Missing steps are filled in up to this many for each one present, or this many in all.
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

    @classmethod
    def of(cls, dim: str, labels: NDArray[Any], times: Floats, bounds: Floats | None) -> Timeline:
        """Work out the step of sorted, distinct labels, whose values are ``times``."""
        months = _months(labels, times) if dates.is_dated(labels) else None
        gaps = np.diff(times if months is None else months).astype(np.float64)
        if _are_codes(labels):
            gaps = np.ones_like(gaps)
        step = _step(gaps)
        counts = np.maximum(1, np.floor(gaps / step + 0.5))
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
            begins, ends = (dates.month_starts(months + k, labels) for k in (0, round(step)))
        in_months = 0 if months is None else round(step)
        if months is not None:
            step = float(np.mean(ends - begins))
        if bounds is not None and (np.ptp(bounds, axis=1) > 0).all():
            # Bounds that overlap, as those of a climatology do, are not the steps' own.
            low, high = bounds.min(axis=1), bounds.max(axis=1)
            if (low[1:] >= high[:-1] - 1e-3 * (high - low)[:-1]).all():
                begins, ends = low, high
        return cls(slots, step, in_months, begins, ends)

    def widths(self) -> Floats:
        """Return the length of every step, missing ones included."""
        slots = np.arange(self.slots[-1] + 1)
        edges = np.interp(slots, self.slots, self.begins)
        return np.diff(edges, append=self.ends[-1])


def _months(labels: NDArray[Any], times: Floats) -> NDArray[np.int64] | None:
    """Number the labels' months, if they keep to one place in the month."""
    gaps = np.diff(times)
    if not gaps.size or gaps.min() < 28 * dates.SECONDS_PER_DAY - MONTH_SLACK:
        return None
    months = dates.month_numbers(labels)
    if (np.diff(months) == 0).any() or (gaps == 28 * dates.SECONDS_PER_DAY).sum() > 1 + len(
        gaps
    ) / 6:
        return None
    drift = min(np.ptp(times - dates.month_starts(months + k, labels)) for k in (0, 1))
    return months if drift <= MONTH_SLACK else None


def _step(gaps: Floats) -> float:
    """Return the least gap if it is no stray and divides the others, else the middle one."""
    if not gaps.size:
        return float("nan")
    least = gaps.min()
    ratios = gaps / least
    if np.mean(ratios < 1.05) >= 0.1 and (np.abs(ratios - np.round(ratios)) < 0.05).all():
        return float(np.median(gaps[ratios < 1.05]))
    return float(np.sort(gaps)[(len(gaps) - 1) // 2])


def _are_codes(labels: NDArray[Any]) -> bool:
    """Whether labels are dates written as numbers, such as 202152 or 20211231."""
    if labels.dtype.kind not in "iuf" or not 150_000 < labels[0] <= labels[-1] < 25_000_000:
        return False
    last = labels % 100
    plausible = labels[-1] < 250_000 or labels[0] > 15_000_000
    return bool(plausible and ((last >= 1) & (last <= 53) & (last % 1 == 0)).all())
