"""The grid of block numbers: for each cell of the scanned array, the block that it lies in."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.roles import VERTEX
from geoscan.core.source import spans
from geoscan.io.whole import creating
from geoscan.result import regions
from geoscan.result.provenance import CONVENTIONS

NAME = "block"
#: Blocks are numbered from 0.
OUTSIDE = -1
LONG_NAME = f"number of the block that holds the cell, or {OUTSIDE}"


def label_grid(array: xr.DataArray, found: dict[int, regions.Region]) -> xr.DataArray:
    """Return the whole grid in memory."""
    values = _labels(found, array, 0, array.shape[0])
    return xr.DataArray(values, array.coords, array.dims, NAME, {"long_name": LONG_NAME})


def write_label_grid(array: xr.DataArray, blocks: xr.Dataset, path: Path) -> None:
    """Write the grid as compressed netCDF, a slab at a time."""
    found = regions.whole_positions(array, blocks)
    coords = {
        str(name): coord.variable.copy(deep=False)
        for name, coord in array.coords.items()
        if VERTEX not in str(name)
    }
    for coord in coords.values():
        coord.attrs.pop("bounds", None)
        kept = {key: coord.encoding[key] for key in coord.encoding.keys() & {"units", "calendar"}}
        coord.encoding = {**kept, "_FillValue": None}
    attrs = {"Conventions": CONVENTIONS, "title": "Cells of the blocks found by geoscan"}
    attrs |= {key: blocks.attrs[key] for key in ("variable", "history") if key in blocks.attrs}
    mappings = [name for name, coord in coords.items() if "grid_mapping_name" in coord.attrs]
    auxiliary = [name for name in coords if name not in (*array.dims, *mappings)]
    with creating(xr.Dataset(coords, attrs=attrs), path) as file:
        dims = tuple(map(str, array.dims))
        for dim in set(dims) - set(file.dimensions):
            file.createDimension(dim, array.sizes[dim])
        labels = file.createVariable(NAME, "i4", dims, compression="zlib", complevel=1)
        labels.long_name = LONG_NAME
        if auxiliary:
            labels.coordinates = " ".join(auxiliary)
        if len(mappings) == 1:
            labels.grid_mapping = mappings[0]
        for start, stop in spans(array.shape):
            labels[start:stop] = _labels(found, array, start, stop)


def _labels(
    found: dict[int, regions.Region], array: xr.DataArray, start: int, stop: int
) -> NDArray[np.int32]:
    values = np.full((stop - start, *array.shape[1:]), OUTSIDE, dtype=np.int32)
    # Footprints may overlap, and the best block keeps the cells that they share.
    for number, positions in sorted(found.items(), reverse=True):
        lead, *rest = (positions[str(dim)] for dim in array.dims)
        values[np.ix_(lead[(lead >= start) & (lead < stop)] - start, *rest)] = number
    return values
