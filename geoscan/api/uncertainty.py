"""How sure a block's edges are, as two masks and a probability on the user's array."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.axes import Axis
from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.core.source import Floats, Mask
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result.dataset import as_result, options_used
from geoscan.result.footprints import Outliner
from geoscan.result.judged import Judged, judged_scans
from geoscan.result.regions import positions, select
from geoscan.result.scanned import scanned_array
from geoscan.scan.edges.bounds import Bounds, bounds

LONG_NAMES = {
    "core": "cells that are surely in the block",
    "reach": "cells outside which the block surely is not",
    "probability": "probability of being in the cluster, if there is one",
}
#: The replicates grow as 1 / (1 - level), and this level takes 10,000 on a grid.
HIGHEST_LEVEL = 0.999


def uncertainty(
    holder: xr.DataArray | xr.Dataset,
    blocks: xr.Dataset,
    block: int = 0,
    level: float = 0.9,
    model: Model | str | None = None,
) -> xr.Dataset:
    """Return ``core`` and ``reach``, which hold the true block at this level, and ``probability``.

    A block that may well be chance has no core, and could reach anywhere in its scan.
    """
    if not isinstance(level, numbers.Real) or not 0.5 <= float(level) <= HIGHEST_LEVEL:
        raise InputError(f"level={level!r} must be from 0.5 to {HIGHEST_LEVEL}, such as 0.9.")
    blocks = as_result(blocks)
    array = scanned_array(holder, blocks)
    select(array, blocks, block)  # refuses a number or an array that is not the result's
    (scan,) = (s for s in judged_scans(array, blocks, model, holder) if block in s.footprints)
    layout, found = scan.layout, blocks.sel(block=block)
    chance = found["p_value"] > 1 - level and not found["significant"]
    if chance and scan.origin is None:
        edges = Bounds([], [], [np.full(n, np.nan) for n in layout.shape], np.inf)
    else:
        edges = edges_of(Outliner(scan), block, float(level))
    if chance:
        core, reach = ([np.full(n, each) for n in layout.shape] for each in (False, True))
        edges = Bounds(core, reach, edges.probability, np.inf)
    variables = {"core": _on_array(scan, edges.core), "reach": _on_array(scan, edges.reach)}
    if layout.places is None:
        singles = [each.astype(np.float32) for each in edges.probability]
        variables["probability"] = _on_array(scan, singles)
    else:
        stored = _stored(layout.scanned[-1], edges.probability[-1])
        variables["probability"] = xr.Variable(layout.places.dim, stored)
    for name, variable in variables.items():
        variable.attrs["long_name"] = LONG_NAMES[name]
    attrs = {"block": int(block), "level": float(level), "margin": edges.margin}
    return xr.Dataset(variables, array.coords, attrs)


def edges_of(outliner: Outliner, block: int, level: float) -> Bounds:
    """Judge a block's edges along each of the engine's axes, taking it to be no accident."""
    scan, layout = outliner.scan, outliner.scan.layout
    scan.require_baseline()
    # Half the misses go to the places. The rest cover the steps or, on one map, the clusters that
    # are more ragged than most.
    level = level if layout.places is None else (1 + level) / 2
    core, reach, probability, margin = list[Mask](), list[Mask](), list[Floats](), np.nan
    if layout.domain.lattice:
        evidence, seed = scan.evidence_for(block), options_used(scan.blocks)["seed"]
        sides = evidence.baseline.sides
        question = outliner.question(block)
        binned = bounds(evidence, layout.domain.binned(sides), question, level, seed)
        margin = binned.margin
        for k in layout.domain.lattice:
            surely, maybe, likely = (
                _unbinned(e[k], sides[k], layout.scanned[k]) for e in binned[:3]
            )
            core.append(np.asarray(surely.all(axis=0)))
            reach.append(np.asarray(maybe.any(axis=0)))
            probability.append(likely.mean(axis=0))
    if layout.places is None:
        return Bounds(core, reach, probability, margin)
    membership = outliner.membership(block)
    surely, maybe, margin = membership.bounds(level)
    return Bounds([*core, surely], [*reach, maybe], [*probability, membership.probability], margin)


def _unbinned(values: NDArray[Any], side: int, axis: Axis) -> NDArray[Any]:
    """Go from bins to cells, with a row for each place in its bin where the true edge may lie."""
    near = np.arange(axis.length) + np.arange(1 - side, side)[:, None]
    near = near % axis.length if axis.periodic else near.clip(0, axis.length - 1)
    return values[near // side]


def _on_array(scan: Judged, factors: Sequence[NDArray[Any]]) -> xr.Variable:
    """Multiply a factor along each of the engine's axes. The product is lazy if the array is."""
    array, layout = scan.array, scan.layout
    along = {a.name: _stored(a, each) for a, each in zip(layout.scanned, factors, strict=True)}
    region = positions(array, scan.blocks)[min(scan.footprints)]
    along |= {a.name: np.isin(np.arange(a.size), region[a.name]) for a in layout.looped}
    read = functools.partial(_crossed, [along[str(dim)] for dim in array.dims])
    product = lazy_variable({axis.name: axis.size for axis in layout.axes}, factors[0].dtype, read)
    return product.load() if array.variable._in_memory else product


def _stored(axis: Axis, values: NDArray[Any]) -> NDArray[Any]:
    """Put values of the engine's cells in the array's order."""
    stored = np.zeros(axis.size, dtype=values.dtype)
    stored[axis.order[axis.order >= 0]] = values[axis.order >= 0]
    stored[list(axis.repeats)] = stored[list(axis.repeats.values())]
    return stored


def _crossed(factors: Sequence[NDArray[Any]], key: Key) -> NDArray[Any]:
    return np.asarray(
        functools.reduce(np.multiply.outer, (f[k] for f, k in zip(factors, key, strict=True)))
    )
