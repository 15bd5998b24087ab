"""The time steps of a record: what they are, their order, and which of them are fitted."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.climatology.seasons import SAME_STEP, clock, is_monthly, usual_gap
from geoscan.coords.axes import Axis
from geoscan.coords.earth.bounds import vertices
from geoscan.coords.layout import Layout
from geoscan.coords.roles import coordinates
from geoscan.coords.time import dates
from geoscan.coords.wording import label_text, span_text
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

UNLABELLED = "text or nothing"
#: Data that covers less of its reference is no longer what the reference's name says. A few years
#: missing from thirty are usual, and pass.
LEAST_COVERED = 2 / 3
YEAR = 366 * dates.SECONDS_PER_DAY


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """An array's time dim, with its labels sorted."""

    dim: str
    labels: NDArray[Any]
    order: Positions  # where each of those lies in the array
    kind: str  # what the labels are, in words

    @classmethod
    def of(cls, array: xr.DataArray) -> TimeSteps:
        """Read the steps, whatever order they are in."""
        dim, labels = _time(array)
        if dates.is_dated(labels):
            kind = f"dates of the {dates.calendar_of(labels)} calendar"
        elif dim in array.coords and labels.dtype.kind in "iufm":
            kind = "durations" if labels.dtype.kind == "m" else "numbers"
        else:
            kind = UNLABELLED
        order = _time_order(dim, labels)
        return cls(dim, labels[order], order, kind)


@dataclass(frozen=True)
class Sampling:
    """How the record of a climatology was sampled in time, which other data must match."""

    dim: str
    kind: str
    monthly: bool  # whether time is counted in months, or else in seconds or as labelled
    gap: float  # the usual one, in seconds or as labelled
    length: int

    @classmethod
    def of(cls, steps: TimeSteps) -> Sampling:
        """Describe a record."""
        labels = steps.labels
        return cls(steps.dim, steps.kind, is_monthly(labels), usual_gap(clock(labels)), len(labels))

    def times(self, steps: TimeSteps) -> Floats:
        """Return the times of some steps, refusing those that are not like the record's."""
        if steps.kind != self.kind:
            raise InputError(
                f"The climatology's steps are labelled with {self.kind}, and those of "
                f"{steps.dim!r} with {steps.kind}. Label both alike; .convert_calendar() changes "
                "a calendar."
            )
        if self.kind == UNLABELLED and len(steps.labels) != self.length:
            raise InputError(
                f"Without dates or numbers on {steps.dim!r}, its steps cannot be placed among the "
                f"climatology's {self.length}. Label the steps of both, and fit it again."
            )
        if len(times := clock(steps.labels)) > 1:
            gaps = np.array([usual_gap(times), np.diff(times).min()])
            if (np.abs(gaps / self.gap - 1) >= SAME_STEP).all():
                raise InputError(
                    f"The steps of {steps.dim!r} are {self._gap_text(gaps[0])} apart, and the "
                    f"climatology's {self._gap_text(self.gap)}. Resample the data to that step, "
                    "or if it is a selection of such steps, take the anomalies before selecting."
                )
        return clock(steps.labels, self.monthly)

    def _gap_text(self, gap: float) -> str:
        return label_text(gap if self.kind == "numbers" else np.timedelta64(round(gap * 1e6), "us"))


def time_axis(array: xr.DataArray) -> Axis | None:
    """Return the first step of an array's time axis, if it has one."""
    # A layout refuses labels out of order, so it is shown one cell.
    return Layout.of(array.isel(dict.fromkeys(array.dims, slice(1)))).time


def _time(array: xr.DataArray) -> tuple[str, NDArray[Any]]:
    """Return the time dim and its labels, whatever order they are in."""
    if (time := time_axis(array)) is None:
        raise InputError(
            f"Anomalies need a time dim, and none of {', '.join(map(str, array.dims))} is one. "
            "Rename the dim to 'time' or label it with dates."
        )
    along = [array[time.name], *(c for c in array.coords.values() if c.dims == (time.name,))]
    found = [np.asarray(coordinate.values) for coordinate in along]
    dated = (v for v in found if dates.is_dated(v) and v[0] == time.labels[0])
    coords = coordinates(array)
    if vertices(coords, time.coordinate, (time.name,)) is not None:
        # A step that is stamped with its end belongs to the period before the stamp.
        with contextlib.suppress(InputError):
            axis = Axis.stored(coords, time.name, array.sizes[time.name], time.coordinate)
            return time.name, axis.as_time(coords).step_dates
    return time.name, next(dated, found[0])


def _time_order(dim: str, labels: NDArray[Any]) -> Positions:
    if (blank := pd.isna(labels)).any():
        raise InputError(
            f"Dim {dim!r} has no label at position {blank.argmax()}. Label that step, or drop it."
        )
    times = clock(labels)
    order = np.argsort(times, kind="stable")
    if (repeats := np.diff(times[order]) == 0).any():
        raise InputError(
            f"Dim {dim!r} repeats the label {label_text(labels[order[repeats.argmax()]])}. Merge "
            f"the repeats, or drop them with .drop_duplicates({dim!r})."
        )
    return order


def reference_steps(reference: object, dim: str, labels: NDArray[Any]) -> slice:
    """Return where the reference period lies in the sorted labels."""
    if reference is None:
        return slice(0, len(labels))
    if isinstance(reference, tuple | list) and len(reference) == 2:
        reference = slice(*reference)
    record = span_text(labels[0], labels[-1])
    if not isinstance(reference, slice) or reference.step is not None:
        raise InputError(
            f"reference={reference!r} must be (start, end) or slice(start, end), in labels of "
            f"{dim!r}, which covers {record}."
        )
    ends = (reference.start, reference.stop)
    index = dates.as_index(labels)
    try:
        if labels.dtype.kind in "iuf":
            bounds = [None if end is None else float(end) for end in ends]
            index = index.astype(np.float64)
        else:
            bounds = list(ends)
        start, stop, _ = index.slice_indexer(*bounds).indices(len(labels))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"reference={ends!r} cannot be read as labels of {dim!r}, which covers {record}. "
            "Write both ends like those, with dates as text."
        ) from error
    if stop <= start:
        raise InputError(
            f"reference={ends!r} holds no step of {dim!r}, which covers {record}. Choose a "
            "period within that, earlier end first."
        )
    return slice(start, stop)


def lacking(reference: Any, seen: NDArray[Any]) -> str:
    """Say so if the sorted labels of the steps with data cover little of a reference period."""
    if reference is None or len(seen) < 2 or not (dates.is_dated(seen) or seen.dtype.kind in "iuf"):
        return ""
    ends = (reference.start, reference.stop) if isinstance(reference, slice) else tuple(reference)
    times, dated = clock(seen), dates.is_dated(seen)
    gap = usual_gap(times)
    # A record of one season of each year lacks nothing.
    covered = gap + np.minimum(np.diff(times), max(gap, YEAR * dated)).sum()
    named = gap + times[-1] - times[0]
    for end, label, sign, how in zip(ends, seen[[0, -1]], (-1, 1), ("start", "end"), strict=True):
        if end is not None:
            with contextlib.suppress(ValueError):  # such as 30 February
                beyond = sign * (_moment(end, how, dated) - _moment(label, how, dated))
                named += beyond * (beyond > max(gap, YEAR * dated))
    if covered >= LEAST_COVERED * named:
        return ""
    return (
        f"The data covers only {covered / named:.0%} of the reference period, in "
        f"{span_text(seen[0], seen[-1])}, so the climatology is of those steps alone. Fit one to "
        "the whole period with .blockscan.climatology() (geoscan climatology) and pass it as "
        "climatology=, or name a reference that the data covers."
    )


def _moment(label: object, how: Any, dated: bool) -> float:
    """Return the start or the end of a label such as "1991" in seconds, or else its number."""
    text = label_text(label)
    return float(pd.Period(text).asfreq("s", how).ordinal if dated else text)
