"""The grid of block numbers: for each cell of the scanned array, the block that it lies in."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from geoscan.coords.roles import VERTEX
from geoscan.io.whole import creating
from geoscan.result.labels import LONG_NAMES, label_slabs
from geoscan.result.provenance import CONVENTIONS
from geoscan.result.runs import FOOTPRINT


def write_label_grid(array: xr.DataArray, blocks: xr.Dataset, path: Path) -> None:
    """Write the grid as compressed netCDF, a slab at a time; and that of any stored footprints."""
    grids = {"block": label_slabs(array, blocks, footprint=False)}
    if FOOTPRINT in blocks:
        grids[FOOTPRINT] = label_slabs(array, blocks, footprint=True)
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
        for name, slabs in grids.items():
            labels = file.createVariable(name, "i4", dims, compression="zlib", complevel=1)
            labels.long_name = LONG_NAMES[name == FOOTPRINT]
            if auxiliary:
                labels.coordinates = " ".join(auxiliary)
            if len(mappings) == 1:
                labels.grid_mapping = mappings[0]
            for key, values in slabs:
                labels[key] = values
