"""The array that a result came from."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from geoscan.coords.delays import without_delays
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.settings import look_up
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.scores import ANOMALIES
from geoscan.errors import InputError
from geoscan.result.dataset import grid_sizes

RAW = "the values themselves"


def directions(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Return the variables of a compound catalogue, each with its direction; else nothing."""
    return dict(json.loads(attrs.get("variables", "{}")))


def scanned_arrays(
    holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset
) -> dict[str, xr.DataArray]:
    """Return the arrays behind a result by name: of a compound one, those that are at hand."""
    if not (names := directions(blocks.attrs)):
        array = scanned_array(holder, blocks)
        return {str(array.name): array}
    if isinstance(holder, xr.DataArray) and holder.name not in names:
        raise InputError(f"The events are of {' and '.join(names)}. Use the Dataset of those.")
    # The result tells how the anomalies of its first variable were taken, and not the others'.
    first, other = next(iter(names)), blocks.copy()
    other.attrs.pop(ANOMALIES, None)
    return {
        name: scanned_array(
            holder, (blocks if name == first else other).assign_attrs(variable=name)
        )
        for name in ([str(holder.name)] if isinstance(holder, xr.DataArray) else names)
    }


def scanned_array(holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset) -> xr.DataArray:
    """Return the array behind a result, refusing one that plainly is not."""
    if isinstance(holder, xr.Dataset):
        if "variable" not in blocks.attrs:
            raise InputError("The result names no variable. Use the DataArray that was scanned.")
        holder = with_cell_metadata(look_up(holder, blocks.attrs["variable"], "variable"), holder)
    holder = without_delays(holder)
    if dict(holder.sizes) != grid_sizes(blocks):
        raise InputError(
            f"The blocks come from a grid of {grid_sizes(blocks)}, and this one is "
            f"{dict(holder.sizes)}. Use the data that was scanned."
        )
    scanned, given = (each.attrs.get(ANOMALIES, RAW) for each in (blocks, holder))
    if scanned != given and ANOMALIES in blocks.attrs:
        raise InputError(
            f"The scan was of {scanned}, but this data holds {given}. Use .blockscan.anomalies() "
            "(--anomalies) just as the scan did."
        )
    return as_labelled(holder)
