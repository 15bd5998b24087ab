"""What counts as an array of numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from geoscan.coords.delays import without_delays
from geoscan.coords.metadata import with_usable_coordinates
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.values.units import without_pint
from geoscan.coords.values.versions import one_version
from geoscan.errors import InputError

#: Longer text is no label, but such as a boundary. NumPy would pad every other to its length.
LONGEST_LABEL = 256


def text_array(values: ArrayLike) -> NDArray[Any]:
    """Return texts in an array of fixed width if they are all short, or else as objects."""
    texts = np.asarray(values, dtype=object)
    return texts if any(len(str(t)) > LONGEST_LABEL for t in texts.flat) else texts.astype(str)


def check_numeric(dtype: object, what: str) -> None:
    """Refuse anything but real numbers and booleans."""
    if getattr(dtype, "kind", "O") not in "biuf":
        raise InputError(
            f"{what} holds values of type {dtype}, not real numbers. Convert it, for example "
            "with .astype(float), or choose another variable."
        )


def as_numbers(values: object, what: str) -> NDArray[Any]:
    """Convert to a NumPy array of real numbers, with NaN at masked cells."""
    try:
        array = np.asanyarray(getattr(values, "magnitude", values))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} is not a rectangular array of numbers. Give every row the same length, "
            "with NaN at gaps."
        ) from error
    check_numeric(array.dtype, what)
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return np.asarray(array)


def wrapped(values: object) -> xr.DataArray:
    """Wrap a plain array of data, without computing one of Dask's."""
    lazy = hasattr(values, "__dask_graph__")
    return xr.DataArray(values if lazy else as_numbers(values, "The data"))


def as_labelled(
    values: object, *, time_first: bool = False, keep_delays: bool = False
) -> xr.DataArray:
    """Return the data to scan as a checked DataArray, with NaN at gaps, without loading it.

    ``time_first`` marks the first axis of a plain array as time. Reporting delays are added up,
    but for ``keep_delays``.
    """
    if isinstance(values, xr.Dataset):
        names = ", ".join(map(str, values.data_vars))
        raise InputError(
            f"A Dataset holds several variables ({names}). Name the one to scan: "
            "ds.blockscan.identify('name')."
        )
    if isinstance(values, xr.DataArray):
        data = values
    else:
        data = wrapped(values)
        if hasattr(values, "magnitude"):
            data.attrs = without_pint(xr.DataArray(values).variable).attrs
        if time_first and data.ndim:
            data = data.assign_coords(dim_0=("dim_0", np.arange(data.shape[0]), {"axis": "T"}))
    what = "The data" if data.name is None else f"Variable {data.name!r}"
    check_numeric(data.dtype, what)
    data = one_version(data if keep_delays else without_delays(data))
    if data.ndim == 0:
        raise InputError(f"{what} is a single value. Pass an array with at least one dim.")
    if len(set(data.dims)) < data.ndim or not all(isinstance(dim, str) for dim in data.dims):
        raise InputError(f"{what} has dims {data.dims}. Give each dim its own name, as text.")
    data = with_usable_coordinates(data)
    for dim, size in data.sizes.items():
        if size == 0:
            raise InputError(
                f"{what} is empty: dim {dim!r} has length 0. Check the selection that made it; "
                "a slice must run in the same direction as its coordinate."
            )
        _check_index(str(dim), data.indexes.get(dim))
    variable = with_gaps(data.variable, what)
    if variable is data.variable:
        return data
    masked = xr.DataArray(variable, data.coords, name=data.name)
    masked.encoding = variable.encoding
    return masked


def _check_index(dim: str, index: object) -> None:
    """Refuse labels that a result could not keep in their own type and write to netCDF."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"Dim {dim!r} is stacked. Call .unstack({dim!r}) before scanning.")
    if isinstance(index, pd.PeriodIndex):
        kind, conversion = "periods", "to_timestamp()"
    elif isinstance(index, pd.IntervalIndex):
        kind, conversion = "intervals", "mid"
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        kind, conversion = "times in a time zone", "tz_convert(None)"
    else:
        return
    raise InputError(
        f"Dim {dim!r} is labelled with {kind}, which netCDF cannot hold. Convert them: "
        f"data.assign_coords({dim}=data.indexes[{dim!r}].{conversion})."
    )
