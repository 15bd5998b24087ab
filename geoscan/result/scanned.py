"""The array that a result came from."""

from __future__ import annotations

import xarray as xr

from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.settings import look_up
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.scores import ANOMALIES
from geoscan.errors import InputError
from geoscan.result.dataset import grid_sizes

RAW = "the values themselves"


def scanned_array(holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset) -> xr.DataArray:
    """Return the array behind a result, refusing one that plainly is not."""
    if isinstance(holder, xr.Dataset):
        if "variable" not in blocks.attrs:
            raise InputError("The result names no variable. Use the DataArray that was scanned.")
        holder = with_cell_metadata(look_up(holder, blocks.attrs["variable"], "variable"), holder)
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
