"""A table as a delivery: read against the array that is held, which grows to take it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.delays import DELAY
from geoscan.coords.places import PLACE
from geoscan.coords.time.dates import SECONDS_PER_DAY
from geoscan.errors import InputError
from geoscan.monitor.deliveries import Axes, rows_of
from geoscan.monitor.intake import CARRIED, INCOMPLETE
from geoscan.monitor.overlap import Delivery, core_of
from geoscan.tables.districts.join import match_ids
from geoscan.tables.districts.study import POSITION
from geoscan.tables.files import read_table
from geoscan.tables.line_list import keys_and_texts
from geoscan.tables.listing import LISTING, Listing
from geoscan.tables.outliers import MAX_CELLS_WITH_OUTLIERS
from geoscan.tables.steps import Steps


def time_of(array: xr.DataArray) -> str:
    """Name the dim of steps."""
    for dim in array.dims:
        if array[dim].dtype.kind == "M" or dim == "time":
            return str(dim)
    raise InputError("A monitor needs each row's date. Name their column with time= (--time).")


def axes_of(array: xr.DataArray) -> Axes:
    """Return the labels of the dims whose cells are the series."""
    others = (dim for dim in array.dims if dim not in (time_of(array), DELAY))
    return {str(dim): array[dim].values.tolist() for dim in others}


def cell_of(row: Any, array: xr.DataArray) -> dict[str, Any]:
    """Return a row's date and labels."""
    axes, dim = axes_of(array), time_of(array)
    at = np.unravel_index(int(row["series"]), [*map(len, axes.values())])
    date = np.datetime64(int(row["first"]), "s")
    when = date if array[dim].dtype.kind == "M" else date.astype("M8[D]").astype(int)
    return {dim: when} | {name: axes[name][k] for name, k in zip(axes, at, strict=True)}


def are_addresses(array: xr.DataArray) -> bool:
    """Whether the places are only where the cases are."""
    if PLACE not in array.dims or CARRIED & array.coords.keys():
        return False
    return bool(POSITION.fullmatch(str(array[PLACE].values[0])))


def unbroken(array: xr.DataArray) -> xr.DataArray:
    """Return the steps since the last that is missing."""
    gaps = np.diff(array[dim := time_of(array)].values).astype(np.float64)
    breaks = np.flatnonzero(gaps > 1.5 * gaps.min(initial=np.inf))
    return array.isel({dim: slice(breaks.max(initial=-1) + 1, None)})


def pattern_of(array: xr.DataArray, options: Mapping[str, Any]) -> Steps:
    """Return the pattern of the steps, in which they are numbered from about 1970."""
    steps = Steps.like(unbroken(array)[time_of(array)], options.get("freq"))
    return Steps(steps.unit, steps.length, steps.origin % steps.length)


def steps_in(array: xr.DataArray, pattern: Steps) -> NDArray[np.int64]:
    """Return the number of each of an array's steps."""
    labels = array[time_of(array)].values
    dates = labels if labels.dtype.kind == "M" else labels.astype("M8[D]")
    return pattern.offsets(dates.astype("M8[s]")).astype(np.int64)


def seconds_of(steps: Any, pattern: Steps) -> NDArray[np.int64]:
    """Return when steps start."""
    starts = np.asarray(pattern.origin + pattern.length * steps).astype(f"M8[{pattern.unit}]")
    return starts.astype("M8[s]").astype(np.int64)


def read_export(table: Any, options: Mapping[str, Any], held: xr.DataArray | None) -> xr.DataArray:
    """Read a table onto the places and groups that are held, and any others that it has rows of."""
    if held is None:
        return read_table(table, options)
    like = unbroken(held.isel({DELAY: 0}, drop=True, missing_dims="ignore"))
    by = options.get("by") or ()
    groups = [dim for dim in ([by] if isinstance(by, str) else by) if dim in like.dims]
    gridded, probe = PLACE not in like.dims, None
    if "like" in options or (gridded and "cell" not in options):
        probe = like.isel(dict.fromkeys(groups, 0), drop=True) if groups else None
    else:
        probe = like[time_of(like)].reset_coords(drop=True)
    if probe is not None:
        with contextlib.suppress(InputError):  # it may need the places held, or else fail again
            like = _widened(like, read_table(table, options, probe), groups)
    return read_table(table, options, like)


def _widened(like: xr.DataArray, own: xr.DataArray, groups: list[str]) -> xr.DataArray:
    """Add the labels of a table's rows to an array's."""
    if LISTING not in own.encoding or axes_of(own).keys() != axes_of(like).keys():
        return like
    cells, wide = own.encoding[LISTING].cells(own), like
    for dim, held in axes_of(like).items():
        used = own[dim].values[np.unique(cells[dim])].tolist()
        if dim in groups or dim == PLACE:
            exact = dim == PLACE and POSITION.fullmatch(held[0])
            known = pd.Index(used).isin(held) if exact else match_ids(used, held) >= 0
            labels = [*held, *np.array(used, dtype=object)[~known]]
        elif side := own[dim].attrs.get("cell_size"):
            at = np.round((np.array([*held, *used]) - held[0]) / side).astype(int)
            centres = held[0] + side * np.arange(at.min(), at.max() + 1)
            centres = np.round(centres, 7 - math.floor(math.log10(side)))
            centres[at[: len(held)] - at.min()] = held
            labels = centres.tolist()
            if wide.size // len(held) * len(labels) > max(MAX_CELLS_WITH_OUTLIERS, 4 * like.size):
                continue  # the reader then names the rows that are outside
        else:
            continue
        if len(labels) > len(held):
            wide = _on_axes(wide, {dim: labels}, own)
    return wide


def _on_axes(array: xr.DataArray, axes: Axes, source: xr.DataArray) -> xr.DataArray:
    """Give an array other labels, taking what is known of new places from ``source``."""
    dtypes = {dim: object if isinstance(labels[0], str) else None for dim, labels in axes.items()}
    wide = array.reindex({dim: np.array(axes[dim], dtypes[dim]) for dim in axes})
    for name, coord in list(wide.coords.items()):
        if name in axes:
            wide[name].attrs = array[name].attrs
        elif name in CARRIED:
            wide = wide.assign_coords({name: coord.variable.fillna(0)})
        elif coord.dims == (PLACE,) and PLACE in axes:
            old = wide.indexes[PLACE].isin(array.indexes[PLACE])
            at = source.indexes[PLACE].get_indexer(wide.indexes[PLACE][~old])
            values = coord.values.astype(object if coord.dtype.kind in "OUT" else float)
            if name in source.coords:
                values[~old] = source[name].values[at]
            elif values.dtype == object:
                values[~old] = wide[PLACE].values[~old] if name == "name" else ""
            attrs = source[name].attrs if name in source.coords else coord.attrs
            wide = wide.assign_coords({name: (PLACE, values, attrs)})
    return wide


def delivery_of(table: Any, cases: xr.DataArray, pattern: Steps, *, texts: bool) -> Delivery:
    """Return the rows that an array was counted from, and the cells that it leaves unknown."""
    name, steps = table.name if isinstance(table, Path) else "", steps_in(cases, pattern)
    facts: dict[str, Any] = {"last": int(steps[-1]), "incomplete": INCOMPLETE in cases.attrs}
    depth = cases.sizes.get(DELAY, 1)
    values = cases.values.reshape(len(steps), -1, depth)
    if DELAY in cases.dims:
        known = np.argwhere(np.isfinite(values).any(axis=1))
        facts["reported"] = int((steps[known[:, 0]] + known[:, 1]).max(initial=steps[-1]))
    edges = seconds_of(np.append(steps, steps[-1] + 1), pattern)
    listing: Listing | None = cases.encoding.get(LISTING)
    if listing is None:  # it is stated that there were no cases
        facts |= {"start": int(steps[0]), "end": int(steps[-1])}
        rows = rows_of({"step": steps[:0], "cases": np.zeros(0)})
        return Delivery(name, rows, (edges[0], edges[-1] - 1), False, False, facts)
    cells, amounts, axes = listing.cells(cases), listing.amounts(), axes_of(cases)
    at, main = cells[cases.dims[0]].to_numpy(), amounts.columns[0]
    series = np.ravel_multi_index(tuple(cells[dim] for dim in axes), [*map(len, axes.values())])
    unknown, moments = np.isnan(values).all(axis=2), listing.moments()
    single = main == "cases" and bool((amounts[main] == 1).all())
    amounts.loc[unknown[at, series], main] = np.nan
    whole, dates = np.isnat(moments), moments.astype(np.int64)
    first, last = np.where(whole, edges[at], dates), np.where(whole, edges[at + 1] - 1, dates)
    keys, columns = keys_and_texts(listing.columns(), texts=texts)
    rows = rows_of(
        {"series": series, "step": steps[at], "first": first, "last": last, "key": keys}
        | {"report": listing.reports().astype("M8[s]").astype(np.int64), "text": columns}
        | {"delay": cells.get(DELAY, 0), **{str(k): each for k, each in amounts.items()}}
    )
    low, high = core_of(steps[at])
    core = rows[rows["step"].between(low, high)]
    span = [int(core["first"].min()), int(core["last"].max())]
    if pattern.unit != "h" and not (first % SECONDS_PER_DAY).any():
        span[1] += SECONDS_PER_DAY - 1 - span[1] % SECONDS_PER_DAY
    facts["days"] = single or bool((core.groupby("step")["first"].nunique() > 1).any())
    if at.min() > 0:
        facts["start"], low = int(steps[0]), steps[0]
    if at.max() < len(steps) - 1:
        facts["end"], high = int(steps[-1]), steps[-1]
    unknown[at, series] = unknown[(steps < low) | (steps > high)] = False
    if main != "values" and unknown.any():
        at, series = np.nonzero(unknown)
        blanks: dict[str, Any] = {"series": series, "step": steps[at], "first": edges[at]}
        blanks |= {"last": edges[at + 1] - 1} | dict.fromkeys(map(str, amounts), np.nan)
        rows = pd.concat([rows, rows_of(blanks)], ignore_index=True)
    return Delivery(name, rows, (span[0], span[1]), single, single and are_addresses(cases), facts)


def lumps_of(
    held: xr.DataArray, pattern: Steps, amounts: list[str], spans: Mapping[str, list[str]]
) -> pd.DataFrame:
    """Return a row for each count of an array. ``spans`` has the dates of some steps' rows."""
    dim, steps = time_of(held), steps_in(held, pattern)
    held = held.transpose(dim, *axes_of(held), ...)
    values = held.values.reshape(len(steps), -1, held.sizes.get(DELAY, 1))
    sizes = {name: size for name, size in held.sizes.items() if name != DELAY}
    others = {
        name: held[name].variable.set_dims(sizes).values.reshape(values.shape[:2])
        for name in amounts[1:]
        if name in held.coords
    }
    unknown = np.isnan(values).all(axis=2)
    listed = ~np.isnan(values) & ((values != 0) | (amounts[0] == "values"))
    listed[..., 0] |= unknown & (amounts[0] != "values")
    for each in others.values():
        listed[..., 0] |= np.nan_to_num(each) != 0
    at, series, delay = np.nonzero(listed)
    first, last = seconds_of(steps, pattern), seconds_of(steps + 1, pattern) - 1
    for step, start in enumerate(np.datetime_as_string(first.astype("M8[s]"))):
        if start in spans:
            first[step], last[step] = np.array(spans[start], "M8[s]").astype(np.int64)
    return rows_of(
        {"series": series, "step": steps[at], "first": first[at], "last": last[at], "delay": delay}
        | {"key": (~unknown[at, series]).astype(np.int64), amounts[0]: values[at, series, delay]}
        | {name: others[name][at, series] * (delay == 0) for name in others}
    )
