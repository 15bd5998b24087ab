"""The cells of a result's blocks in an array on the same grid."""

from __future__ import annotations

import json
import numbers

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.layout import Layout
from geoscan.coords.metadata import with_usable_coordinates
from geoscan.coords.places import Places
from geoscan.coords.roles import coordinates
from geoscan.coords.slabs import as_indexer
from geoscan.coords.wording import label_text
from geoscan.core.source import Positions
from geoscan.errors import InputError
from geoscan.result.dataset import (
    as_result,
    grid_axes,
    grid_sizes,
    joint_dim,
    options_used,
    place_dim,
)
from geoscan.result.streams import stream_positions

#: A block's positions along each dim of the array.
Region = dict[str, Positions]


def members(blocks: xr.Dataset, variable: str = "places") -> list[list[str]]:
    """Return the ids of each block's places, or with ``"names"`` their names."""
    return [json.loads(text) for text in np.atleast_1d(blocks[variable].values)]


def layout_of(data: xr.DataArray, blocks: xr.Dataset) -> Layout:
    """Lay an array out as it was for the scan."""
    options = options_used(blocks)
    return Layout.of(data, options["dims"], options["periodic"], boxes=place_dim(blocks) is None)


def positions(data: xr.DataArray, blocks: xr.Dataset) -> dict[int, Region]:
    """Return where each block lies in the array, by its number. No value is read."""
    blocks, data = as_result(blocks), with_usable_coordinates(data)
    _check_grid(data, blocks)
    scattered = _scattered(data, blocks)
    found = [_positions(blocks, row, scattered) for row in range(blocks.sizes["block"])]
    if (dim := place_dim(blocks)) is not None:
        for region, at in zip(found, _member_positions(data, blocks, dim), strict=True):
            region[dim] = at
    if (dim := joint_dim(blocks)) is not None:
        for region, at in zip(found, stream_positions(data, blocks, dim), strict=True):
            region[dim] = at
    return dict(zip(blocks["block"].values.tolist(), found, strict=True))


def whole_positions(data: xr.DataArray, blocks: xr.Dataset) -> dict[int, Region]:
    """Add to each block the columns that repeat its own, such as longitude 360."""
    found = positions(data, blocks)
    for dim, axis in _scattered(with_usable_coordinates(data), blocks).items():
        for region in found.values():
            twins = [at for at, twin in axis.repeats.items() if twin in region[dim]]
            region[dim] = np.append(region[dim], np.array(twins, dtype=np.intp))
    return found


def select(data: xr.DataArray, blocks: xr.Dataset, block: int) -> xr.DataArray:
    """Return the cells of the block numbered ``block``."""
    found = positions(data, blocks)
    numbered = list(found)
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
    return data.isel({dim: as_indexer(at) for dim, at in found[int(block)].items()})


def _scattered(data: xr.DataArray, blocks: xr.Dataset) -> dict[str, Axis]:
    """Return the axes along which a block's first and last position do not tell its cells."""
    dims = grid_axes(blocks)["scattered"]
    if not dims:
        return {}
    return {axis.name: axis for axis in layout_of(data, blocks).scanned if axis.name in dims}


def _member_positions(data: xr.DataArray, blocks: xr.Dataset, dim: str) -> list[Positions]:
    """Find each block's places by their ids, in whatever order the array has them."""
    places = Places.find(coordinates(data), [dim])
    if places is not None:
        ids = pd.Index(places.ids)
    else:
        ids = pd.Index([label_text(label) for label in data[dim].values])
    found = []
    for wanted in members(blocks):
        if lost := set(wanted).difference(ids):
            raise InputError(
                f"A block holds {dim}={min(lost)}, which this array lacks. Use the array that "
                "was scanned, or one with the same places."
            )
        found.append(np.flatnonzero(ids.isin(wanted)))
    return found


def _positions(blocks: xr.Dataset, row: int, scattered: dict[str, Axis]) -> Region:
    found = {}
    for dim, size in grid_sizes(blocks).items():
        if dim == place_dim(blocks):
            continue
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
        if dim in (place_dim(blocks), joint_dim(blocks)):
            continue
        first = blocks[f"{dim}_start_index"].values.astype(np.int64)
        last = (blocks[f"{dim}_stop_index"].values.astype(np.int64) - 1) % size
        dating = grid_axes(blocks)["dates"].get(dim)
        name = dating if dating in data.coords else dim
        for edge, at in (("start", first), ("end", last)):
            recorded = blocks[f"{name}_{edge}"].values
            for theirs, ours in zip(recorded, data[name].values[at], strict=True):
                if label_text(theirs) != label_text(ours):
                    raise InputError(
                        f"A block has an edge at {name}={label_text(theirs)}, where this array "
                        f"has {name}={label_text(ours)}. {remedy}"
                    )
