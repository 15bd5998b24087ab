"""Each block's anomaly in the data's own units, where the scan was of standardised scores."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from geoscan.climatology.origin import Origin, origins_of
from geoscan.coords.layout import Layout
from geoscan.core.source import spans
from geoscan.result.extents import column, units_of
from geoscan.result.regions import Region

#: The normal is not known well enough to rank departures that differ by less than this share.
PEAK_TIE = 0.02


def anomaly_columns(
    blocks: xr.Dataset, data: xr.DataArray, layout: Layout, regions: Sequence[Region]
) -> dict[str, xr.Variable]:
    """Return each block's mean and peak anomaly; nothing unless ``data`` holds scores."""
    for origin in origins_of(data):
        if found := _anomalies(origin, blocks, data, layout, regions):
            return found
    return {}


def _anomalies(
    origin: Origin,
    blocks: xr.Dataset,
    data: xr.DataArray,
    layout: Layout,
    regions: Sequence[Region],
) -> dict[str, xr.Variable]:
    """Read each block's departures, slab by slab. Nothing, unless all are the origin's own."""
    time = next((axis for axis in layout.axes if axis.name == origin.scores.dim), None)
    lead = layout.dims[0] if time is None else time.name
    data, areas = data.transpose(lead, ...), _areas(layout)
    means, peaks, steps = [], [], []
    for region, sign in zip(regions, np.where(blocks["z"].values < 0, -1, 1), strict=True):
        total, weight, course = 0.0, 0.0, []
        for start, stop in spans(tuple(len(region[str(dim)]) for dim in data.dims)):
            part = region | {lead: region[lead][start:stop]}
            if (departures := origin.departures(data, part)) is None:
                return {}
            valid = ~np.isnan(departures)
            area = areas.isel(part, missing_dims="ignore").set_dims(data.dims).values
            total += (departures * area).sum(where=valid)
            weight += (valid * area).sum()
            sizes = np.where(valid, sign * departures, -np.inf).reshape(len(valid), -1)
            course += sizes.max(axis=1).tolist()
        peak = max(course)
        tied = region[lead][np.array(course) >= peak - PEAK_TIE * abs(peak)]
        means.append(total / weight)
        peaks.append(sign * peak)
        steps.append(tied[0] if time is None else tied[time.labels[tied].argmin()])
    units = units_of({"units": origin.units})
    variables = {
        "mean_anomaly": column(means, "mean departure from the normal", np.float64, **units),
        "peak_anomaly": column(peaks, "furthest departure of one cell", np.float64, **units),
    }
    if time is not None:
        labels = time.labels[np.array(steps, dtype=np.intp)]
        variables["peak_time"] = column(labels, "when the block first reached its peak")
    return variables


def _areas(layout: Layout) -> xr.Variable:
    """Return the relative areas of the cells, in the array's order."""
    areas, y = layout.grid().area, layout.y
    if areas is None or y is None:
        return xr.Variable((), 1.0)
    return xr.Variable(y.name, np.ravel(areas)[np.argsort(y.order)])
