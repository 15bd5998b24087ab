"""Standardised departures from each cell's normal."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan._version import __version__
from geoscan.climatology.laws import choose_law
from geoscan.climatology.origin import link_to
from geoscan.climatology.phases import Phases
from geoscan.climatology.regression import excess_variance, fit_climatology
from geoscan.climatology.scores import Scores, read_steps
from geoscan.climatology.seasons import clock, cycles_of, design_of
from geoscan.climatology.terms import MIN_FREEDOM
from geoscan.coords.axes import Axis
from geoscan.coords.earth.bounds import vertices
from geoscan.coords.layout import Layout
from geoscan.coords.roles import coordinates
from geoscan.coords.time import dates
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.diagnostics import value_warnings
from geoscan.coords.values.lazy import lazy_variable
from geoscan.coords.values.scores import ANOMALIES, ZERO_INFLATED
from geoscan.coords.wording import label_text, span_text
from geoscan.core.passes import CLUSTER
from geoscan.core.source import Floats, Positions, Source
from geoscan.errors import AssumptionWarning, InputError

#: What says where the cells are or where the data came from. Anything else may describe values.
KEPT_ATTRS = frozenset({
    "cell_measures", "comment", "coordinates", "grid_mapping", "institution", "references",
    "source", "title",
})  # fmt: skip
KEPT_ENCODING = ("cell_measures", "coordinates", "grid_mapping")
#: The variance of a sum of scores, over that of white noise, which a scan's level withstands:
#: in its longest boxes, which are few, and in the longest left under a cap, which are many.
MAX_EXCESS = 1.2
MAX_EXCESS_CAPPED = 1.1


def anomalies(
    array: xr.DataArray,
    season: str | float | None = "auto",
    trend: bool = False,
    reference: slice | tuple[Any, Any] | None = None,
    spread: str | bool | None = "auto",
    transform: str | bool | None = "auto",
) -> xr.DataArray:
    """Remove each cell's level, seasonal cycle and trend, and scale by its spread.

    Each residual of a least-squares fit over time is divided by its own standard error and
    mapped from Student's t to a normal score, so Gaussian noise comes out as N(0, 1) everywhere.

    Parameters
    ----------
    array : xarray.DataArray
        Data with a time dim, in any order, with NaN at gaps.
    season : {"auto", "year", "week", "day", "none"}, float or None
        The cycle to remove, or its period in steps. ``"auto"`` looks for each of the three that
        the dates can show, and for none on an axis without dates.
    trend : bool
        Also remove a straight line.
    reference : slice or (start, end), optional
        The time labels to fit on, both ends included. By default all.
    spread : {"auto", "none"}, bool or None
        Let each cell's spread follow the season. ``"auto"`` does where the data shows that it does.
    transform : {"auto", "none"}, bool or None
        Take skewed values, such as rain with its zeros, to normal scores for each cell and
        season. ``"auto"`` does if the record is plainly skewed.

    Returns
    -------
    xarray.DataArray
        Scores in float64, NaN at gaps and in cells that are constant or have too few values.
        They are in memory if ``array`` is; otherwise they are worked out as they are read.

    Warns
    -----
    AssumptionWarning
        If the record is too short for a yearly cycle, or reaches too far beyond the reference.

    Examples
    --------
    >>> time = xr.date_range("2001-01-01", periods=60, freq="MS")
    >>> heat = 9 * np.cos(np.arange(60) * np.pi / 6) + np.random.default_rng(0).normal(size=60)
    >>> heat[30] += 8
    >>> int(anomalies(xr.DataArray(heat, {"time": time})).argmax("time"))
    30
    """
    in_memory = isinstance(array, xr.DataArray) and array.variable._in_memory
    given, array = array, as_labelled(array)
    for doubt in value_warnings(given):
        warnings.warn(doubt, AssumptionWarning, stacklevel=3)
    if not isinstance(trend, bool | np.bool_):
        raise InputError(f"trend={trend!r} must be True or False. Only a straight line is fitted.")
    seasonal, transformed = _switch("spread", spread), _switch("transform", transform)
    dim, labels = _time(array)
    order = _time_order(dim, labels)
    labels = labels[order]
    fitted = _reference_steps(reference, dim, labels)
    count, needed = fitted.stop - fitted.start, MIN_FREEDOM + 1 + trend
    if count < needed:
        raise InputError(
            f"A level and a spread need {needed} steps of {dim!r}, and there are {count} to fit. "
            "Use a longer record or reference."
        )
    cycles = cycles_of(season, dim, labels, fitted)
    if seasonal and not cycles:
        raise InputError(
            "spread=True lets the spread follow the season, and there is none to follow. Name one "
            "with season=, or pass spread='auto'."
        )
    design = design_of(labels, cycles, trend, fitted)

    variable, steps = array.variable, order[fitted]
    plane = tuple(size for name, size in variable.sizes.items() if name != dim)
    source = Source((count, *plane), lambda a, b: read_steps(variable, dim, steps[a:b]))
    resolution = np.finfo(variable.dtype if variable.dtype.kind == "f" else np.float64).eps
    # With both options off, the sums round as they did before there were any.
    unbroken = seasonal is False and transformed is False and CLUSTER.get() is None
    fit, sample = fit_climatology(source, design, fitted.start, float(resolution), unbroken)
    if np.isnan(fit.squares).all():
        raise InputError(
            f"No cell has a spread to scale by in {span_text(*labels[fitted][[0, -1]])}: each is "
            f"empty, follows its normal exactly, or has under {len(fit.own) + MIN_FREEDOM} "
            "values. Check the variable, or use a longer record or reference."
        )

    _check_reach(excess_variance(design.matrix[:, fit.own + fit.shared], fitted), dim)

    phases = [Phases.of(cycle) for cycle in cycles]
    law = choose_law(fit, sample, source, design, phases, seasonal, transformed)
    reader = Scores(variable, dim, np.argsort(order), law)
    if in_memory or variable._in_memory:
        scores = xr.Variable(variable.dims, reader((slice(None),) * variable.ndim))
    else:
        scores = lazy_variable({str(d): n for d, n in variable.sizes.items()}, np.float64, reader)
    removed = ["level", *(["trend"] if trend else [])]
    for cycle, harmonics in zip(cycles, design.cycles, strict=True):
        if used := sum(pair[0] in fit.own + fit.shared for pair in harmonics):
            removed.append(f"{cycle.name} to harmonic {used}")
    line = (
        f"anomalies(season={season!r}, trend={trend}) fitted on "
        f"{label_text(labels[fitted][0])} to {label_text(labels[fitted][-1])}; "
        f"removed {', '.join(removed)}"
    )
    result = _dressed(scores, array, "; ".join([line, *law.describe()]))
    result.attrs |= link_to(reader, array) | {ZERO_INFLATED: int(law.zero_inflated)}
    return result


def _switch(name: str, value: object) -> bool | None:
    """Return whether an option is on, or None if the data is to decide."""
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value in ("auto", "none"):
        return None if value == "auto" else False
    raise InputError(f"{name}={value!r} must be 'auto', True, or False or 'none' to turn it off.")


def _time(array: xr.DataArray) -> tuple[str, NDArray[Any]]:
    """Return the time dim and its labels, whatever order they are in."""
    # A layout refuses labels out of order, so it is shown one cell.
    time = Layout.of(array.isel(dict.fromkeys(array.dims, slice(1)))).time
    if time is None:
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


def _reference_steps(reference: object, dim: str, labels: NDArray[Any]) -> slice:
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


def _check_reach(excess: Floats, dim: str) -> None:
    if excess.size and excess[-1] > MAX_EXCESS:
        cap = int((excess <= MAX_EXCESS_CAPPED).sum())
        warnings.warn(
            "Steps outside the reference share the error of its fit: their sums have up to "
            f"{excess[-1]:.1f} times the variance of independent steps, so long blocks there may "
            "be false alarms. Use a longer reference or none; failing that, lessen the risk by "
            f"scanning with max_size={{{dim!r}: {cap}}}.",
            AssumptionWarning,
            stacklevel=3,
        )


def _dressed(scores: xr.Variable, array: xr.DataArray, line: str) -> xr.DataArray:
    """Give the scores the array's labels, and those of its attributes that still hold."""
    result = xr.DataArray(scores, array.coords)
    result.name = array.name
    result.attrs = {key: value for key, value in array.attrs.items() if key in KEPT_ATTRS}
    subject, earlier = array.attrs.get("long_name", array.name), array.attrs.get("history")
    result.attrs["long_name"] = "standardised anomaly" + (f" of {subject}" if subject else "")
    result.attrs["units"] = "1"
    result.attrs[ANOMALIES] = line
    line = f"geoscan {__version__}: {line}"
    result.attrs["history"] = f"{earlier}\n{line}" if earlier else line
    result.encoding = {key: array.encoding[key] for key in KEPT_ENCODING if key in array.encoding}
    return result
