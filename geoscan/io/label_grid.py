"""The grid of block numbers: for each cell of the scanned array, the block that it lies in."""

from __future__ import annotations

from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.layout import Layout
from geoscan.coords.roles import VERTEX
from geoscan.fields.source import Positions, spans
from geoscan.result import regions
from geoscan.result.dataset import as_result, options_used
from geoscan.result.provenance import CONVENTIONS

NAME = "block"
OUTSIDE = -1
LONG_NAME = f"number of the block that holds the cell, or {OUTSIDE}"

#: For each block's number, its positions along each dim of the array.
Footprints = dict[int, dict[str, Positions]]


def block_positions(array: xr.DataArray, blocks: xr.Dataset) -> Footprints:
    """Return where each block lies in the array, whose values are not read."""
    blocks = as_result(blocks)
    marks = {f"{dim}{VERTEX}position": str(dim) for dim in array.dims}
    blank = array.copy(deep=False, data=np.broadcast_to(False, array.shape)).assign_coords(
        {mark: (dim, np.arange(array.sizes[dim])) for mark, dim in marks.items()}
    )
    found = {}
    for row, number in enumerate(blocks["block"].values.tolist()):
        cells = regions.select(blank, blocks.isel(block=[row]), number)
        found[number] = {dim: cells[mark].values for mark, dim in marks.items()}
    return found


def label_grid(array: xr.DataArray, blocks: xr.Dataset) -> xr.DataArray:
    """Return the whole grid in memory."""
    values = _labels(_with_repeats(array, blocks), array.shape, 0, array.shape[0])
    return xr.DataArray(values, array.coords, array.dims, NAME, {"long_name": LONG_NAME})


def write_label_grid(array: xr.DataArray, blocks: xr.Dataset, path: Path) -> None:
    """Write the grid as compressed netCDF, a slab at a time."""
    found = _with_repeats(array, blocks)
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
    try:
        xr.Dataset(coords, attrs=attrs).to_netcdf(path, engine="netcdf4")
        with netCDF4.Dataset(path, "a") as file:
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
                labels[start:stop] = _labels(found, array.shape, start, stop)
    except RuntimeError as error:  # how the netCDF library reports a full disk
        raise OSError(f"The netCDF file could not be written ({error})") from error


def _with_repeats(array: xr.DataArray, blocks: xr.Dataset) -> Footprints:
    """Add to each block the columns that repeat its own, such as longitude 360."""
    found, options = block_positions(array, blocks), options_used(blocks)
    for axis in Layout.of(array, options["dims"], options["periodic"]).scanned:
        for positions in found.values():
            twins = [at for at, twin in axis.repeats.items() if twin in positions[axis.name]]
            positions[axis.name] = np.append(positions[axis.name], np.array(twins, dtype=np.intp))
    return found


def _labels(found: Footprints, shape: tuple[int, ...], start: int, stop: int) -> NDArray[np.int32]:
    values = np.full((stop - start, *shape[1:]), OUTSIDE, dtype=np.int32)
    for number, positions in found.items():
        lead, *rest = positions.values()
        values[np.ix_(lead[(lead >= start) & (lead < stop)] - start, *rest)] = number
    return values
