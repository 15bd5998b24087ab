"""The variables of a result that say where and when each block is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from geoscan.coords.axes import Axis
from geoscan.coords.earth.geometry import Geometry, Mesh
from geoscan.coords.layout import Layout
from geoscan.coords.roles import Coords
from geoscan.coords.time import dates
from geoscan.coords.values.arrays import text_array
from geoscan.core.source import Floats, Positions

#: One block: the engine's cells along each dim.
Cells = Mapping[str, Positions]

#: The fields of a Footprint that become variables, with their long names and standard names.
FOOTPRINT = {
    "lat_south": ("southernmost latitude of the {}", "latitude"),
    "lat_north": ("northernmost latitude of the {}", "latitude"),
    "lon_west": ("westernmost longitude of the {}", "longitude"),
    "lon_east": ("easternmost longitude of the {}", "longitude"),
    "lat_centre": ("latitude of the centre", "latitude"),
    "lon_centre": ("longitude of the centre", "longitude"),
}
DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}
#: xarray may read numbers in these units back as durations; it leaves the singulars alone.
PLURAL_TIMES = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


def column(
    values: ArrayLike, long_name: str, dtype: DTypeLike | None = None, **attrs: str
) -> xr.Variable:
    """Return a variable with a value for each block."""
    array = text_array(values) if dtype is str else np.asarray(values, dtype=dtype)
    return xr.Variable(
        "block", array, {"long_name": long_name, **attrs}, fastpath=array.dtype.kind in "biuf"
    )


def units_of(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Return the ``units`` attribute, in a form under which numbers reopen as numbers."""
    units = attrs.get("units")
    if not isinstance(units, str) or not units or " since " in units:
        return {}
    return {"units": units.removesuffix("s") if units in PLURAL_TIMES else units}


def extent_columns(
    coords: Coords, layout: Layout, geometry: Geometry | None, blocks: Sequence[Cells]
) -> dict[str, xr.Variable]:
    """Return each block's labels and positions, its duration, and its place on the Earth."""
    variables: dict[str, xr.Variable] = {}
    if layout.instant is not None:
        label, first = coords[layout.instant].values.reshape(1), np.zeros(len(blocks), np.intp)
        variables |= _ends(layout.instant, label, first, first, {})
    for axis in layout.axes:
        if layout.places is None or axis.name != layout.places.dim:
            variables |= _edges(coords, axis, [cells[axis.name] for cells in blocks])
    if layout.time is not None:
        runs = [cells[layout.time.name] for cells in blocks]
        variables |= _days(layout.time, runs) | _durations(layout.time, runs)
    if geometry is not None:
        variables |= _footprints(layout, geometry, blocks)
    return variables


def _edges(coords: Coords, axis: Axis, runs: Sequence[Positions]) -> dict[str, xr.Variable]:
    dim = axis.name
    ends = [axis.positions(run)[[0, -1]] for run in runs]
    first, last = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    own = axis if axis.coordinate == dim else Axis.stored(coords, dim, axis.size)
    attrs = units_of(own.attrs) if own.labels.dtype.kind in "iuf" else {}
    for name, units in DEGREES.items():
        if attrs.get("units") == units:
            attrs["standard_name"] = name
    variables = _ends(dim, own.labels, first, last, attrs)
    if own is not axis:
        variables |= _ends(axis.coordinate, axis.labels, first, last, {})
    stop = last + 1 + axis.size * (last < first)
    return variables | {
        f"{dim}_start_index": column(first, f"position of the first cell along {dim}"),
        f"{dim}_stop_index": column(stop, f"position after the last cell along {dim}"),
    }


def _ends(
    name: str, labels: NDArray[Any], first: Positions, last: Positions, attrs: dict[str, str]
) -> dict[str, xr.Variable]:
    return {
        f"{name}_start": column(labels[first], f"{name} of the first cell", None, **attrs),
        f"{name}_end": column(labels[last], f"{name} of the last cell", None, **attrs),
    }


def _days(time: Axis, runs: Sequence[Positions]) -> dict[str, xr.Variable]:
    """Return the days that the steps cover, if that is known: a label may mark either end."""
    timeline = time.timeline
    if timeline is None or not time.is_dated or not (timeline.bounded or "step" in time.attrs):
        return {}
    first, last = np.array([time.period(run) for run in runs], time.labels.dtype).reshape(-1, 2).T
    return {
        "first_day": column(first, "first day of the first step"),
        "last_day": column(last, "last day of the last step"),
    }


def _durations(time: Axis, runs: Sequence[Positions]) -> dict[str, xr.Variable]:
    timeline = time.timeline
    if timeline is None or not (time.is_dated or time.labels.dtype.kind == "m"):
        return {}
    lengths = []
    for run in runs:
        steps = np.searchsorted(timeline.slots, run[time.order[run] >= 0])
        length = timeline.ends[steps[-1]] - timeline.begins[steps[0]]
        if steps[-1] < steps[0]:
            length += timeline.ends[-1] - timeline.begins[0]
        lengths.append(length / dates.SECONDS_PER_DAY)
    long_name = "time from the start of the first step to the end of the last"
    return {"duration": column(lengths, long_name, np.float64, units="day")}


def footprint_columns(found: Sequence[Mapping[str, Any]], what: str) -> dict[str, xr.Variable]:
    """Return the bounds and the centre of each block, which are those of its ``what``."""
    return {
        name: column(
            [each[name] for each in found],
            long_name.format(what),
            np.float64,
            standard_name=standard_name,
            units=DEGREES[standard_name],
        )
        for name, (long_name, standard_name) in FOOTPRINT.items()
    }


def _footprints(
    layout: Layout, geometry: Geometry, blocks: Sequence[Cells]
) -> dict[str, xr.Variable]:
    found = [
        geometry.footprint(
            *(np.arange(1) if a is None else cells[a.name] for a in (layout.y, layout.x))
        )
        for cells in blocks
    ]
    variables = footprint_columns([vars(each) for each in found], "cells")
    areas = [each.area_km2 for each in found]
    variables["area_km2"] = column(
        areas, "area of the cells, valid or not", np.float64, units="km2"
    )
    if isinstance(geometry, Mesh):
        outlines = [_polygon_text(each.ring) for each in found]
        variables["outline"] = column(outlines, "outline in longitude and latitude, as WKT", str)
    return variables


def _polygon_text(ring: Floats) -> str:
    if len(ring) < 4:
        return "POLYGON EMPTY"
    return f"POLYGON (({', '.join(f'{lon:.5f} {lat:.5f}' for lon, lat in ring)}))"
