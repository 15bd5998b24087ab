"""The number of the block that holds each cell of an array, by its box or by its footprint."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.axes import Axis
from geoscan.coords.slabs import as_indexer
from geoscan.core.source import Mask, Positions, spans
from geoscan.models import Model
from geoscan.result import regions
from geoscan.result.dataset import is_catalogue
from geoscan.result.footprints import Footprints

#: Blocks are numbered from 0.
OUTSIDE = -1
LONG_NAMES = {
    False: f"number of the block that holds the cell, or {OUTSIDE}",
    True: f"number of the block whose footprint holds the cell, or {OUTSIDE}",
}


class Slab(NamedTuple):
    """Some labels, and their index in the array."""

    key: tuple[slice | Positions, ...]
    labels: NDArray[np.int32]


def label_slabs(
    array: xr.DataArray, blocks: xr.Dataset, footprint: bool, model: Model | str | None = None
) -> Iterator[Slab]:
    """Return the labels slab by slab. Whatever must be read or refused is so before the first."""
    if footprint:
        return _of_footprints(array, Footprints.of(array, blocks, model), is_catalogue(blocks))
    return _of_boxes(array, regions.whole_positions(array, blocks), is_catalogue(blocks))


def labels(
    array: xr.DataArray, blocks: xr.Dataset, footprint: bool, model: Model | str | None
) -> xr.DataArray:
    """Return the whole grid of labels in memory."""
    values = np.empty(array.shape, dtype=np.int32)
    for key, slab in label_slabs(array, blocks, footprint, model):
        values[key] = slab
    attrs = {"long_name": LONG_NAMES[bool(footprint)]}
    return xr.DataArray(values, array.coords, array.dims, "block", attrs)


def mask(
    array: xr.DataArray, blocks: xr.Dataset, footprint: bool, model: Model | str | None
) -> xr.DataArray:
    """Return True at the cells that lie in any block."""
    inside = np.empty(array.shape, dtype=np.bool_)
    for key, slab in label_slabs(array, blocks, footprint, model):
        inside[key] = slab != OUTSIDE
    return xr.DataArray(inside, array.coords, array.dims, "in_block")


def select_footprint(
    array: xr.DataArray, blocks: xr.Dataset, block: int, model: Model | str | None
) -> xr.DataArray:
    """Cut out the least box round a block's footprint, with NaN at its other cells."""
    regions.select(array, blocks, block)  # refuses a number that is not the result's
    found = Footprints.of(array, blocks, model, only=block)
    layout, runs = found.layout, found.runs[block]
    at = dict(found.looped[block])
    for k, (axis, held) in enumerate(zip(layout.scanned, runs.masks, strict=True)):
        in_a_row = k in layout.domain.lattice
        at[axis.name] = axis.positions(_span(axis, held)) if in_a_row else np.sort(axis.order[held])
    lead, *rest = (_cells(axis)[at[axis.name]] for axis in layout.scanned)
    inside = np.zeros([len(lead), *map(len, rest)], dtype=np.bool_)
    for start, slab in runs.slabs():
        rows = (lead >= start) & (lead < start + len(slab))
        inside[rows] = slab[np.ix_(lead[rows] - start, *rest)]
    part = array.isel({dim: as_indexer(each) for dim, each in at.items()})
    return part.where(xr.DataArray(inside, dims=layout.dims))


def _span(axis: Axis, held: Mask) -> Positions:
    """Return the shortest run of cells that holds some, which may cross a seam."""
    cells = np.flatnonzero(held)
    gaps = np.diff(cells, prepend=cells[-1] - axis.length)
    first = int(gaps.argmax()) if axis.periodic else 0
    return np.asarray((cells[first] + np.arange(axis.length + 1 - gaps[first])) % axis.length)


def _cells(axis: Axis) -> Positions:
    """Return the engine's cell for each position in the array."""
    cells = np.empty(axis.size, dtype=np.intp)
    cells[axis.order[axis.order >= 0]] = np.flatnonzero(axis.order >= 0)
    cells[list(axis.repeats)] = cells[list(axis.repeats.values())]
    return cells


def _in_turn(sizes: dict[int, int], nested: bool) -> list[int]:
    """Order blocks so that the last keeps the cells that they share.

    That is the best. In a catalogue it is the smallest, or a warm year would hide its heatwaves.
    """
    return sorted(sizes, key=lambda number: (sizes[number] * nested, number), reverse=True)


def _of_boxes(
    array: xr.DataArray, found: dict[int, regions.Region], nested: bool
) -> Iterator[Slab]:
    order = _in_turn({n: math.prod(map(len, at.values())) for n, at in found.items()}, nested)
    for start, stop in spans(array.shape):
        values = np.full((stop - start, *array.shape[1:]), OUTSIDE, dtype=np.int32)
        for number in order:
            lead, *rest = (found[number][str(dim)] for dim in array.dims)
            values[np.ix_(lead[(lead >= start) & (lead < stop)] - start, *rest)] = number
        yield Slab((slice(start, stop),), values)


def _of_footprints(array: xr.DataArray, found: Footprints, nested: bool) -> Iterator[Slab]:
    layout = found.layout
    order = _in_turn({number: runs.size for number, runs in found.runs.items()}, nested)
    lead, *rest = map(_cells, layout.scanned)
    dims = [*(axis.name for axis in layout.looped), *layout.dims]
    dims = [*(str(dim) for dim in array.dims if dim not in dims), *dims]
    sizes = [array.sizes[dim] for dim in dims[: -len(layout.dims)]]
    for start, stop in spans((layout.shape[0], array.size // len(lead))):
        if not (at := np.flatnonzero((lead >= start) & (lead < stop))).size:
            continue
        values = np.full((*sizes, len(at), *map(len, rest)), OUTSIDE, dtype=np.int32)
        for number in order:
            runs, looped = found.runs[number], found.looped[number]
            if runs.steps.start < stop and start < runs.steps.stop:
                inside = runs.mask(start, stop)[np.ix_(lead[at] - start, *rest)]
                for scan in itertools.product(*looped.values()):
                    values[(..., *scan, *[slice(None)] * inside.ndim)][..., inside] = number
        key = tuple(as_indexer(at) if dim == layout.dims[0] else slice(None) for dim in array.dims)
        yield Slab(key, values.transpose([dims.index(str(dim)) for dim in array.dims]))
