"""How sure a block's edges are, as two masks on the user's array."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.core.source import Mask
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result.dataset import as_result, options_used
from geoscan.result.judged import Judged, judged_scans
from geoscan.result.regions import select
from geoscan.result.scanned import scanned_array
from geoscan.scan.edges.bounds import Question, bounds

LONG_NAMES = {
    "core": "cells that are surely in the block",
    "reach": "cells outside which the block surely is not",
}
#: The replicates grow as 1 / (1 - level), and this level takes 10,000.
HIGHEST_LEVEL = 0.999


def uncertainty(
    holder: xr.DataArray | xr.Dataset,
    blocks: xr.Dataset,
    block: int = 0,
    level: float = 0.9,
    model: Model | str | None = None,
) -> xr.Dataset:
    """Return masks ``core`` and ``reach``, between which the true block lies with this chance.

    A block that may well be chance has no core, and could reach anywhere in its scan.
    """
    if not isinstance(level, numbers.Real) or not 0.5 <= float(level) <= HIGHEST_LEVEL:
        raise InputError(f"level={level!r} must be from 0.5 to {HIGHEST_LEVEL}, such as 0.9.")
    blocks = as_result(blocks)
    array = scanned_array(holder, blocks)
    select(array, blocks, block)  # refuses a number or an array that is not the result's
    (scan,) = (s for s in judged_scans(array, blocks, model, holder) if block in s.footprints)
    layout, selection = scan.layout, scan.selection
    found = blocks.sel(block=block)
    if found["p_value"] > 1 - level and not found["significant"]:
        sides = [(np.zeros(n, np.bool_), np.ones(n, np.bool_)) for n in layout.shape]
        margin = np.inf
    else:
        scan.require_baseline()
        evidence, seed = scan.evidence_for(block), options_used(blocks)["seed"]
        question = _question(scan, block, evidence.baseline.sides)
        domain = layout.domain.binned(evidence.baseline.sides)
        binned, margin = bounds(evidence, domain, question, float(level), seed)
        sides = list(map(_unbinned, binned, evidence.baseline.sides, layout.scanned))
    masks = {}
    for k, (name, long_name) in enumerate(LONG_NAMES.items()):
        along = {a.name: _stored(a, side[k]) for a, side in zip(layout.scanned, sides, strict=True)}
        along |= {dim: np.arange(array.sizes[dim]) == at for dim, at in selection.items()}
        read = functools.partial(_crossed, [along[str(dim)] for dim in array.dims])
        mask = lazy_variable({axis.name: axis.size for axis in layout.axes}, np.bool_, read)
        mask.attrs["long_name"] = long_name
        masks[name] = mask.load() if array.variable._in_memory else mask
    attrs = {"block": int(block), "level": float(level), "margin": margin}
    return xr.Dataset(masks, array.coords, attrs)


def _question(scan: Judged, block: int, sides: tuple[int, ...]) -> Question:
    blocks = scan.blocks
    events = blocks.get("event", blocks["block"]).to_series()
    significant, z = blocks["significant"].to_series(), blocks["z"].to_series()
    cells = {number: each.binned(sides).cells for number, each in scan.footprints.items()}
    others = [number for number in cells if significant[number] and number != block]
    noises = np.ravel(blocks.attrs.get("noise", blocks.attrs.get("correlation", "none")))
    noise = str(noises[scan.number % len(noises)])
    return Question(
        cells=cells[block],
        z=float(z[block]),
        kin=[cells[number] for number in others if events[number] == events[block]],
        strangers=[cells[number] for number in others if events[number] != events[block]],
        noise="white" if noise == "none" or "mean_shift" not in blocks else noise,
        prospective=options_used(blocks)["prospective"],
    )


def _unbinned(masks: tuple[Mask, Mask], side: int, axis: Axis) -> tuple[Mask, Mask]:
    """Go from bins to cells. The true edge may lie anywhere in the bin on either side of it."""
    core, reach = (np.repeat(mask, side)[: axis.length] for mask in masks)
    near = np.arange(axis.length) + np.arange(1 - side, side)[:, None]
    near = near % axis.length if axis.periodic else near.clip(0, axis.length - 1)
    return core[near].all(axis=0), reach[near].any(axis=0)


def _stored(axis: Axis, mask: Mask) -> Mask:
    """Put a mask of the engine's cells in the array's order."""
    stored = np.zeros(axis.size, dtype=np.bool_)
    stored[axis.order[axis.order >= 0]] = mask[axis.order >= 0]
    stored[list(axis.repeats)] = stored[list(axis.repeats.values())]
    return stored


def _crossed(masks: Sequence[Mask], key: Key) -> Mask:
    return np.asarray(
        functools.reduce(np.logical_and.outer, (m[k] for m, k in zip(masks, key, strict=True)))
    )
