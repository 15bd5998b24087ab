"""A model's settings that speak of time: strata and the reference period."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.align import align
from geoscan.coords.axes import Axis
from geoscan.coords.layout import Layout
from geoscan.coords.time import dates
from geoscan.coords.wording import span_text
from geoscan.errors import InputError, unknown_choice

CALENDAR_STRATA = ("weekday", "month")


def strata_codes(strata: object, data: xr.DataArray, layout: Layout) -> NDArray[np.int64]:
    """Number the stratum of each of the engine's time steps, in order of first appearance."""
    time = _time(layout, "strata")
    values = _strata(strata, data, time)
    if pd.isna(values).any():
        at = layout.place({time.name: int(np.argmax(pd.isna(values)))})
        raise InputError(f"strata has no value at {at}. Give every time step a stratum.")
    present = time.order >= 0
    codes = np.zeros(len(present), dtype=np.int64)  # a missing step holds no cases to shuffle
    codes[present] = pd.factorize(values[time.order[present]])[0]
    return codes


def _strata(strata: object, data: xr.DataArray, time: Axis) -> NDArray[Any]:
    if isinstance(strata, str):
        if strata in data.coords:
            strata = data[strata]
        elif strata not in CALENDAR_STRATA:
            along = [name for name, coord in data.coords.items() if coord.dims == (time.name,)]
            raise unknown_choice("strata", strata, [*CALENDAR_STRATA, *along])
        elif not time.is_dated:
            raise InputError(
                f"strata={strata!r} needs dates, and {time.name!r} has none. Label it with dates, "
                "or pass an array with the stratum of each step."
            )
        elif strata == "month":
            return dates.month_numbers(time.step_dates) % 12
        else:
            return dates.seconds(time.step_dates) // dates.SECONDS_PER_DAY % 7
    if isinstance(strata, xr.DataArray) and strata.dims == (time.name,):
        where = align(strata.copy(data=np.arange(strata.size)), data, "strata")
        return np.asarray(strata.values[where.values])
    values = np.asarray(strata)
    if isinstance(strata, xr.DataArray) or values.shape != (time.size,):
        raise InputError(
            f"strata must lie along {time.name!r} alone, with a value for each of its "
            f"{time.size} steps. Pass such an array, or one of: {', '.join(CALENDAR_STRATA)}."
        )
    return values


def reference_steps(reference: object, layout: Layout) -> tuple[int, int]:
    """Return the engine's half-open steps of an inclusive period of time labels."""
    time = _time(layout, "reference")
    if isinstance(reference, slice) and reference.step is None:
        reference = (reference.start, reference.stop)
    if not isinstance(reference, tuple | list) or len(reference) != 2:
        raise InputError(
            f"reference={reference!r} must be a period, such as ('1991-01', '2020-12')."
        )
    steps = np.flatnonzero(time.order >= 0)
    labels = time.step_dates[time.order[steps]]
    ends = list(reference)
    try:
        if time.is_dated:  # a bare year means that year, never a position
            ends = [f"{end:04d}" if isinstance(end, int | np.integer) else end for end in ends]
            ends = [str(end) if isinstance(end, np.datetime64) else end for end in ends]
        elif labels.dtype.kind in "iuf":
            ends = [None if end is None else float(end) for end in ends]
        inside = pd.Series(steps, dates.as_index(labels)).loc[ends[0] : ends[1]].to_numpy()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"reference={reference!r} cannot be read as labels of {time.name!r}, which runs "
            f"from {span_text(labels[0], labels[-1])}. Write its ends like those."
        ) from error
    if not inside.size:
        raise InputError(
            f"reference={reference!r} holds no step of {time.name!r}, which runs from "
            f"{span_text(labels[0], labels[-1])}. Choose a period within that, earliest first."
        )
    return int(inside[0]), int(inside[-1]) + 1


def _time(layout: Layout, setting: str) -> Axis:
    if layout.time is None:
        raise InputError(
            f"{setting} needs a time dim, and none of {', '.join(layout.dims)} is one. Rename "
            "the dim to 'time' or label it with dates, and keep it in dims."
        )
    return layout.time
