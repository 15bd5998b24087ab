"""Line a baseline up with the data, cell for cell."""

from __future__ import annotations

import numpy as np
import xarray as xr

from geoscan.errors import InputError
from geoscan.labels.arrays import as_numbers, check_numeric
from geoscan.labels.census import census_positions, interpolated
from geoscan.labels.wording import label_text


def align(
    baseline: object, data: xr.DataArray, name: str, census: str | None = None
) -> xr.Variable:
    """Return ``baseline`` over some or all of the data's dims, in the data's label order.

    A DataArray is matched by dim name and label. Anything else follows NumPy's broadcasting
    against the data's own dim order. No cell of either is ever dropped. Along the dim
    ``census``, fewer and coarser labels are interpolated.
    """
    if isinstance(baseline, xr.DataArray):
        return _by_label(baseline, data, name, census)
    return _by_position(baseline, data, name)


def _by_position(baseline: object, data: xr.DataArray, name: str) -> xr.Variable:
    values = as_numbers(baseline, name)
    dims = data.dims[max(0, data.ndim - values.ndim) :]
    if values.ndim > data.ndim or any(
        size not in (1, data.sizes[dim]) for dim, size in zip(dims, values.shape, strict=True)
    ):
        raise InputError(
            f"{name} has shape {values.shape}, which does not broadcast to the data's "
            f"{data.shape}. Reshape it, or pass a DataArray with named dims."
        )
    varying = [dim for dim, size in zip(dims, values.shape, strict=True) if size > 1]
    return xr.Variable(varying, values.squeeze())


def _by_label(
    baseline: xr.DataArray, data: xr.DataArray, name: str, census: str | None
) -> xr.Variable:
    check_numeric(baseline.dtype, name)
    variable = baseline.variable
    for dim in map(str, baseline.dims):
        if dim not in data.dims:
            raise InputError(
                f"{name} has a dim {dim!r} that the data lacks (it has "
                f"{', '.join(map(str, data.dims))}). Rename that dim, select from it or sum it."
            )
        if (
            dim == census
            and dim in baseline.indexes
            and (at := census_positions(baseline[dim].values, data[dim].values)) is not None
        ):
            variable = interpolated(variable.isel({dim: np.argsort(baseline[dim].values)}), dim, at)
        elif dim in baseline.indexes and dim in data.indexes:
            if not baseline.indexes[dim].equals(data.indexes[dim]):
                variable = variable.isel({dim: _reordering(baseline, data, dim, name)})
        elif baseline.sizes[dim] != data.sizes[dim]:
            raise InputError(
                f"{name} has {baseline.sizes[dim]} cells along {dim!r} and the data has "
                f"{data.sizes[dim]}. Put both on the same grid."
            )
    return variable


def _reordering(baseline: xr.DataArray, data: xr.DataArray, dim: str, name: str) -> list[int]:
    """Return where each of the data's labels lies in the baseline, which must hold no others."""
    theirs, ours = baseline.indexes[dim], data.indexes[dim]
    if not (theirs.is_unique and ours.is_unique):
        raise InputError(
            f"{name} cannot be matched to the data because labels of {dim!r} repeat. Give both "
            f"the same labels, or use .drop_duplicates({dim!r})."
        )
    try:
        found = theirs.get_indexer(ours)
    except TypeError:  # dates of different calendars
        found = np.full(len(ours), -1)
    if (found < 0).any():
        first = label_text(data[dim].values[np.argmax(found < 0)])
        raise InputError(
            f"{name} is not on the data's grid: it lacks {(found < 0).sum()} of the {len(ours)} "
            f"labels of {dim!r}, first {dim}={first}. Regrid it, or if the cells are the same, "
            "copy the data's labels with .assign_coords()."
        )
    if len(theirs) > len(ours):
        raise InputError(
            f"{name} is not on the data's grid: it has {len(theirs)} labels of {dim!r} and the "
            f"data has {len(ours)}. If the data is a part of it, cut it with "
            f".sel({dim}=data[{dim!r}])."
        )
    return [int(position) for position in found]
