"""The cells of a result's blocks in an array on the same grid."""

from __future__ import annotations

import numbers

import numpy as np
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.layout import Layout
from geoscan.coords.slabs import as_indexer
from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.fields.source import Positions
from geoscan.result.dataset import as_result, grid_axes, grid_sizes, options_used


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
    found = _positions(blocks, numbered.index(block), _scattered(data, blocks))
    return data.isel({dim: as_indexer(positions) for dim, positions in found.items()})


def mask(data: xr.DataArray, blocks: xr.Dataset) -> xr.DataArray:
    """Return True at the cells that lie in any block."""
    blocks = as_result(blocks)
    _check_grid(data, blocks)
    inside = xr.Variable(data.dims, np.zeros(data.shape, dtype=bool))
    scattered = _scattered(data, blocks)
    for row in range(blocks.sizes["block"]):
        found = _positions(blocks, row, scattered)
        inside[{dim: as_indexer(positions) for dim, positions in found.items()}] = True
    for dim, axis in scattered.items():
        for repeat, twin in axis.repeats.items():
            inside[{dim: repeat}] = inside[{dim: twin}]
    return xr.DataArray(inside, coords=data.coords, name="in_block")


def _scattered(data: xr.DataArray, blocks: xr.Dataset) -> dict[str, Axis]:
    """Return the axes along which a block's first and last position do not tell its cells."""
    dims = grid_axes(blocks)["scattered"]
    if not dims:
        return {}
    options = options_used(blocks)
    layout = Layout.of(data, options["dims"], options["periodic"])
    return {axis.name: axis for axis in layout.scanned if axis.name in dims}


def _positions(blocks: xr.Dataset, row: int, scattered: dict[str, Axis]) -> dict[str, Positions]:
    found = {}
    for dim, size in grid_sizes(blocks).items():
        start = int(blocks[f"{dim}_start_index"].values[row])
        stop = int(blocks[f"{dim}_stop_index"].values[row])
        if (axis := scattered.get(dim)) is None:
            found[dim] = np.arange(start, stop) % size
            continue
        first, last = (
            axis.cell_of(at % size) for at in (start, stop - 1)[:: -1 if axis.backwards else 1]
        )
        count = (last - first) % axis.length + 1
        found[dim] = axis.positions((first + np.arange(count)) % axis.length)
    return found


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
        dating = grid_axes(blocks)["dates"].get(dim)
        name = dating if dating in data.coords else dim
        for edge, positions in (("start", first), ("end", last)):
            recorded = blocks[f"{name}_{edge}"].values
            for theirs, ours in zip(recorded, data[name].values[positions], strict=True):
                if label_text(theirs) != label_text(ours):
                    raise InputError(
                        f"A block has an edge at {name}={label_text(theirs)}, where this array "
                        f"has {name}={label_text(ours)}. {remedy}"
                    )
