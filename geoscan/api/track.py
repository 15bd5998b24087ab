"""A footprint through time: its centre, its area and its anomaly at each step."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoscan.api.events import scores_behind
from geoscan.climatology.inverse import in_units
from geoscan.coords.axes import Axis
from geoscan.coords.earth.geometry import vector_degrees
from geoscan.coords.earth.surface import Surface
from geoscan.coords.layout import Layout, Selection
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Positions, Source, derive
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result.dataset import as_result, is_catalogue
from geoscan.result.extents import DEGREES, units_of
from geoscan.result.footprints import Footprints
from geoscan.result.judged import judged_scans
from geoscan.result.regions import select
from geoscan.result.scanned import directions, scanned_arrays


class Anomaly(NamedTuple):
    """A variable's anomalies in one scan, and the way that they point in a block."""

    #: What the names of its variables begin with: nothing, unless the event is compound.
    prefix: str
    source: Source
    sign: int
    units: dict[str, str]


def track(
    holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset, block: int, model: Model | str | None
) -> xr.Dataset:
    """Follow a block's footprint from its first step to its last."""
    blocks = as_result(blocks)
    arrays = scanned_arrays(scores_behind(holder, blocks), blocks)
    array = next(iter(arrays.values()))
    select(array, blocks, block)  # refuses a number or an array that is not the result's
    found = Footprints.of(array, blocks, model, only=block)
    layout, runs, selection = found.layout, found.runs[block], found.selections[block]
    if not layout.domain.starts_with_time:
        raise InputError(
            f"A track runs along time, and none of {', '.join(layout.dims)} is a time dim. Rename "
            "the dim to 'time' or label it with dates, or use .blockscan.mask(footprint=True)."
        )
    sign, anomalies = -1 if blocks["z"].sel(block=block) < 0 else 1, []
    for name, each in arrays.items():
        variable = in_units(each)
        source = layout.source(each.variable if variable is None else variable, selection)
        if variable is None and not is_catalogue(blocks):
            (scan,) = (
                s for s in judged_scans(each, blocks, model, holder) if block in s.footprints
            )
            scan.require_baseline()
            source = derive(np.subtract, scan.observed, scan.expected(block))
        own = {"high": 1, "low": -1}.get(directions(blocks.attrs).get(name, ""), sign)
        units = units_of((each if variable is None else variable).attrs)
        anomalies.append(Anomaly(f"{name}_" * bool(directions(blocks.attrs)), source, own, units))
    variables = follow(runs, layout, Surface.of(array, layout), selection, anomalies)
    time = layout.scanned[0]
    at = time.order[runs.steps.start : runs.steps.stop]
    along = {
        name: coord.variable[at[at >= 0]]
        for name, coord in array.coords.items()
        if coord.dims == (time.name,)
    }
    kept = {name: variable[at >= 0] for name, variable in variables.items()}
    return xr.Dataset(kept, along or {time.name: at}, {"block": int(block)})


def follow(
    runs: Runs,
    layout: Layout,
    surface: Surface | None,
    selection: Selection,
    anomalies: list[Anomaly],
) -> dict[str, xr.Variable]:
    """Return the variables of a track over the footprint's steps, missing ones included."""
    numbers, areas, vectors = np.zeros((1,), np.intp), np.ones(1), np.zeros((1, 3))
    if surface is not None:
        held = np.flatnonzero(surface.visits(runs, selection))
        numbers = np.searchsorted(held, surface.numbers(selection)[0])
        areas, vectors = surface.areas(held), np.nan_to_num(surface.points(held)[:, 0])
    numbers = np.broadcast_to(numbers, layout.shape[1:] or (1,)).ravel()
    # Stations have no areas, and count alike.
    weights = np.nan_to_num(areas) if np.isfinite(areas).any() else np.ones(len(areas))
    others = _positions(layout, surface)
    rows: list[dict[str, float]] = []
    for cells, values in _steps(runs, anomalies):
        on_map, row = numbers[cells], {"n_cells": float(len(cells))}
        if surface is not None:
            row["area_km2"] = np.nansum(areas[np.unique(on_map)])
        if (weight := weights[on_map]).sum():
            if surface is not None:
                lat, lon = vector_degrees(weight @ vectors[on_map])
                row |= {"lat_centre": float(lat), "lon_centre": float(lon)}
            for name, (axis, labels) in others.items():
                at = np.unravel_index(cells, layout.shape[1:])[layout.scanned.index(axis) - 1]
                row[f"{name}_centre"] = _middle(axis, labels, at, weight)
            for anomaly, each in zip(anomalies, values, strict=True):
                row[f"{anomaly.prefix}mean_anomaly"] = np.average(each, weights=weight)
                row[f"{anomaly.prefix}peak_anomaly"] = anomaly.sign * (anomaly.sign * each).max()
        rows.append(row)

    about: dict[str, dict[str, Any]] = {}
    if surface is not None:
        for name, what in (("lat_centre", "latitude"), ("lon_centre", "longitude")):
            about[name] = {"long_name": f"{what} of the centre", "units": DEGREES[what]}
        if np.isfinite(areas).any():
            about["area_km2"] = {"long_name": "area of the valid cells", "units": "km2"}
    about |= {f"{name}_centre": {"long_name": f"{name} of the centre"} for name in others}
    about["n_cells"] = {"long_name": "number of valid cells"}
    for prefix, _, _, units in anomalies:
        about[f"{prefix}mean_anomaly"] = {"long_name": "mean anomaly", **units}
        about[f"{prefix}peak_anomaly"] = {"long_name": "furthest anomaly of one cell", **units}
    variables = {
        name: xr.Variable(layout.dims[0], [row.get(name, np.nan) for row in rows], attrs)
        for name, attrs in about.items()
    }
    return variables | {"n_cells": variables["n_cells"].astype(np.int64)}


def _steps(runs: Runs, anomalies: list[Anomaly]) -> Iterator[tuple[Positions, list[Floats]]]:
    """Yield each step's cells that have a value, and their anomalies."""
    for start, mask in runs.slabs():
        slabs = [each.source.read(start, start + len(mask)) for each in anomalies]
        for step, inside in enumerate(mask):
            cells = np.flatnonzero(inside)
            values = [slab[step].ravel()[cells] for slab in slabs]
            valid = np.isfinite([cells, *values]).all(axis=0)
            yield cells[valid], [each[valid] for each in values]


def _positions(layout: Layout, surface: Surface | None) -> dict[str, tuple[Axis, Floats]]:
    """Return the coordinates that have a centre to tell beside that on the Earth, by name."""
    found, places = dict[str, tuple[Axis, Floats]](), layout.places
    for axis in layout.scanned[1:]:
        if places is not None and axis.name == places.dim:
            along = {name: places.coords[name].values for name in places.plane or ()}
        elif surface is not None and axis in (layout.y, layout.x):
            along = {}
        else:
            along = (
                {axis.name: axis.labels}
                if axis.labels.dtype.kind in "iuf" and axis.size > 1
                else {}
            )
        found |= {name: (axis, each[axis.order].astype(np.float64)) for name, each in along.items()}
    return found


def _middle(axis: Axis, labels: Floats, cells: Positions, weights: Floats) -> float:
    """Return the mean label of some cells. On a circle it is taken the short way round."""
    if not axis.periodic:
        return float(np.average(labels[cells], weights=weights))
    angle = np.angle(weights @ np.exp(2j * np.pi * cells / axis.length))
    turn = round(float(angle) / (2 * np.pi), 12) % 1
    ends = np.pad(labels, (0, 1), mode="reflect", reflect_type="odd")
    return float(np.interp(turn * axis.length, np.arange(len(ends)), ends))
