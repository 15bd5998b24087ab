"""The cells of a result's blocks in an array on the same grid."""

from __future__ import annotations

import numbers

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.labels.result import as_result, grid_sizes
from geoscan.labels.wording import label_text


def select(data: xr.DataArray, blocks: xr.Dataset, block: int) -> xr.DataArray:
    """Return the cells of the block numbered ``block``."""
    blocks = as_result(blocks)
    _check_grid(data, blocks)
    numbered = blocks["block"].values.tolist()
    if not numbered:
        raise InputError(
            "The result has no blocks to select. Scan with top=1 to get the best block even when "
            "it is not significant."
        )
    if not isinstance(block, numbers.Integral) or block not in numbered:
        raise InputError(
            f"The result has no block {block!r}. Choose a number in blocks['block'], which runs "
            f"from {min(numbered)} to {max(numbered)}."
        )
    return data.isel(_indexers(blocks, numbered.index(block)))


def mask(data: xr.DataArray, blocks: xr.Dataset) -> xr.DataArray:
    """Return True at the cells that lie in any block."""
    blocks = as_result(blocks)
    _check_grid(data, blocks)
    inside = xr.Variable(data.dims, np.zeros(data.shape, dtype=bool))
    for row in range(blocks.sizes["block"]):
        inside[_indexers(blocks, row)] = True
    return xr.DataArray(inside, coords=data.coords, name="in_block")


def _indexers(blocks: xr.Dataset, row: int) -> dict[str, slice | NDArray[np.int64]]:
    indexers: dict[str, slice | NDArray[np.int64]] = {}
    for dim, size in grid_sizes(blocks).items():
        start = int(blocks[f"{dim}_start_index"].values[row])
        stop = int(blocks[f"{dim}_stop_index"].values[row])
        indexers[dim] = slice(start, stop) if stop <= size else np.arange(start, stop) % size
    return indexers


def _check_grid(data: xr.DataArray, blocks: xr.Dataset) -> None:
    """Refuse an array in which the blocks' positions would be other places."""
    remedy = "Use the array that was scanned, or one on the same grid."
    for dim, size in grid_sizes(blocks).items():
        if data.sizes.get(dim) != size:
            raise InputError(
                f"The blocks come from a grid with {size} cells along {dim!r}, and this array "
                f"has {data.sizes.get(dim, 'no such dim')}. {remedy}"
            )
        first = blocks[f"{dim}_start_index"].values.astype(np.int64)
        last = (blocks[f"{dim}_stop_index"].values.astype(np.int64) - 1) % size
        for edge, positions in (("start", first), ("end", last)):
            recorded = blocks[f"{dim}_{edge}"].values
            for theirs, ours in zip(recorded, data[dim].values[positions], strict=True):
                if label_text(theirs) != label_text(ours):
                    raise InputError(
                        f"A block has an edge at {dim}={label_text(theirs)}, where this array "
                        f"has {dim}={label_text(ours)}. {remedy}"
                    )
