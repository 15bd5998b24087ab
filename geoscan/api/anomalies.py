"""Anomalies of arrays and Datasets, and each block's anomaly in the data's own units."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from geoscan.climatology.anomalies import anomalies, anomalies_from, climatology_of
from geoscan.climatology.dataset import FIT
from geoscan.climatology.inverse import anomalies_behind
from geoscan.climatology.options import ANOMALY_KEYWORDS, check_keywords
from geoscan.climatology.steps import time_axis
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.layout import Layout
from geoscan.coords.roles import geographic, reference_attr
from geoscan.coords.values.arrays import as_labelled
from geoscan.core.source import spans
from geoscan.errors import InputError
from geoscan.io.hierarchy import REFERENCES
from geoscan.io.netcdf import open_netcdf
from geoscan.result.extents import column, units_of
from geoscan.result.regions import Region

T = TypeVar("T")
#: The climatology is not known well enough to rank anomalies that differ by less than this share.
PEAK_TIE = 0.02


def array_anomalies(
    array: xr.DataArray, climatology: object = None, **keywords: Any
) -> xr.DataArray:
    """Standardise an array by a climatology, the path of one, or with None by its own."""
    if climatology is None:
        return anomalies(array, **keywords)
    return anomalies_from(array, open_climatology(climatology, keywords))


def dataset_anomalies(dataset: xr.Dataset, climatology: object, **keywords: Any) -> xr.Dataset:
    """Standardise each measurement of a Dataset, and leave its other variables as they are."""
    check_keywords(keywords)
    stored = None if climatology is None else open_climatology(climatology, keywords)
    # A single step has no time dim to tell its measurements by.
    fitted = [
        name for name in dataset.data_vars if stored is not None and f"{name}_{FIT}" in stored
    ]
    names = list(dict.fromkeys([*_measurements(dataset), *fitted]))
    if stored is not None and FIT in stored and len(names) > 1:
        raise InputError(
            f"The climatology is of one variable, and there are {', '.join(map(str, names))}. "
            "Select that one, or fit the climatology to a Dataset."
        )
    scores = _each(dataset, names, lambda array: array_anomalies(array, stored, **keywords))
    return dataset.assign({name: each.variable for name, each in scores.items()})


def dataset_climatology(dataset: xr.Dataset, **keywords: Any) -> xr.Dataset:
    """Fit each measurement of a Dataset. The names of its variables begin with its own."""
    fits = _each(
        dataset, _measurements(dataset), lambda a: climatology_of(a, f"{a.name}_", **keywords)
    )
    return xr.merge(fits.values(), compat="override", join="outer", combine_attrs="override")


def _measurements(dataset: xr.Dataset) -> list[Hashable]:
    """Name the numbers along time that are no bounds, flags or other notes on the rest."""
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    notes = {*geographic(variables, "latitude"), *geographic(variables, "longitude")}
    for key in (*REFERENCES, "ancillary_variables"):
        notes.update(name for each in variables.values() for name in reference_attr(each, key))
    return [
        name
        for name, array in dataset.data_vars.items()
        if name not in notes
        and not str(name).endswith(("_bnds", "_bounds"))
        and "flag_meanings" not in array.attrs
        and array.ndim
        and array.dtype.kind in "iuf"
        and time_axis(as_labelled(with_cell_metadata(array, dataset))) is not None
    ]


def _each(
    dataset: xr.Dataset, names: list[Hashable], function: Callable[[xr.DataArray], T]
) -> dict[Hashable, T]:
    if not names:
        raise InputError(
            "The Dataset has no variable of numbers along time. Rename the time dim to 'time' or "
            "label it with dates."
        )
    results = {}
    for name in names:
        try:
            results[name] = function(with_cell_metadata(dataset[name], dataset))
        except InputError as error:
            raise InputError(f"In variable {name!r}: {error}") from error
    return results


def is_climatology(given: object) -> bool:
    """Whether an argument that may be other things is a climatology, or the path of one."""
    return isinstance(given, xr.Dataset | os.PathLike) or str(given).lower().endswith(".nc")


def open_climatology(climatology: object, keywords: dict[str, Any]) -> xr.Dataset:
    """Return a climatology or the contents of its file. The ``keywords`` of a fit must be unset."""
    defaults = {name: keyword.default for name, keyword in ANOMALY_KEYWORDS.items()}
    if given := [f"{key}=" for key in keywords if not np.array_equal(keywords[key], defaults[key])]:
        raise InputError(
            f"climatology= is fitted already, so {' and '.join(given)} would do nothing. Pass "
            "that to .blockscan.climatology() instead."
        )
    if isinstance(climatology, str | os.PathLike):
        with open_netcdf(Path(climatology)) as stored:
            return stored.load()
    if not isinstance(climatology, xr.Dataset):
        raise InputError(
            f"climatology= is a {type(climatology).__name__}. Give the Dataset that "
            ".blockscan.climatology() returned, or the path of its file."
        )
    return climatology


def anomaly_columns(
    blocks: xr.Dataset, data: xr.DataArray, layout: Layout, regions: Sequence[Region]
) -> dict[str, xr.Variable]:
    """Return each block's mean and peak anomaly; nothing unless ``data`` holds scores."""
    if (behind := anomalies_behind(data)) is None:
        return {}
    time = next((axis for axis in layout.axes if axis.name == behind.dim), None)
    lead = layout.dims[0] if time is None else time.name
    dims, areas = (lead, *(str(dim) for dim in data.dims if dim != lead)), _areas(layout)
    means, peaks, steps = [], [], []
    for region, sign in zip(regions, np.where(blocks["z"].values < 0, -1, 1), strict=True):
        total, weight, course = 0.0, 0.0, []
        for start, stop in spans(tuple(len(region[dim]) for dim in dims)):
            part = region | {lead: region[lead][start:stop]}
            values = behind.variable.isel(part).load().transpose(*dims).values
            valid = ~np.isnan(values)
            area = areas.isel(part, missing_dims="ignore").set_dims(dims).values
            total += (values * area).sum(where=valid)
            weight += (valid * area).sum()
            sizes = np.where(valid, sign * values, -np.inf).reshape(len(valid), -1)
            course += sizes.max(axis=1).tolist()
        peak = max(course)
        tied = region[lead][np.array(course) >= peak - PEAK_TIE * abs(peak)]
        means.append(total / weight)
        peaks.append(sign * peak)
        steps.append(tied[0] if time is None else tied[time.labels[tied].argmin()])
    units = units_of(behind.variable.attrs)
    variables = {
        "mean_anomaly": column(means, "mean anomaly", np.float64, **units),
        "peak_anomaly": column(peaks, "furthest anomaly of one cell", np.float64, **units),
    }
    if time is not None:
        labels = time.labels[np.array(steps, dtype=np.intp)]
        variables["peak_time"] = column(labels, "when the block first reached its peak")
    return variables


def _areas(layout: Layout) -> xr.Variable:
    """Return the relative areas of the cells, in the array's order."""
    areas, y = layout.domain.area, layout.y
    if areas is None or y is None:
        return xr.Variable((), 1.0)
    return xr.Variable(y.name, np.ravel(areas)[np.argsort(y.order)])
