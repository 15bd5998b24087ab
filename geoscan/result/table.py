"""A result on places as a table with a row for each place."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.values.arrays import as_labelled
from geoscan.core.footprint import Footprint
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result.dataset import as_result, joint_dim
from geoscan.result.footprints import Outliner, other_data
from geoscan.result.judged import Judged, judged_scans, judged_streams
from geoscan.result.rates import PEOPLE, head_counts, steps_of
from geoscan.result.streams import is_blank
from geoscan.scan.edges.places import Membership

#: The number of the rows in no block. Blocks are numbered from 0, and integers have no NaN.
OUTSIDE = -1


def place_table(array: xr.DataArray, blocks: xr.Dataset, model: Model | str | None) -> pd.DataFrame:
    """Return each place's block and sums. With several scans or streams, each has its own rows."""
    blocks, array = as_result(blocks), as_labelled(array)
    scans = judged_streams(array, blocks, model)
    layout = scans[0].layout
    if (places := layout.places) is None:
        raise InputError(
            "A table of places needs a scan of places, with their positions. For a grid, use "
            ".blockscan.labels(blocks).to_dataframe()."
        )
    membership = _memberships(judged_scans(array, blocks, model) if joint_dim(blocks) else scans)
    tables = []
    for scan in scans:
        columns: dict[str, Any] = {"place": places.ids, "name": places.names}
        columns |= {axis.name: axis.labels[scan.selection[axis.name]] for axis in layout.looped}
        columns |= _sums(scan)
        columns["p_value"] = blocks["p_value"].to_series().reindex(columns["block"]).to_numpy()
        if places.lat_lon is not None:
            columns["lat"], columns["lon"] = places.lat_lon.T
        columns |= _footprints(scan, membership)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).set_index("place")


def _memberships(scans: Sequence[Judged]) -> Callable[[int], Membership]:
    """Return what outlines a block, once, from all the streams that take part in it."""
    outliners = {block: each for each in map(Outliner, scans) for block in each.scan.footprints}
    return functools.cache(lambda block: outliners[block].membership(block))


def _footprints(scan: Judged, membership_of: Callable[[int], Membership]) -> dict[str, Any]:
    """Return the best footprint that holds each place, and the place's probability of being in it.

    Outside all footprints, that is the highest of its probabilities for any block.
    """
    order = scan.layout.scanned[-1].order
    number, probability = np.full(len(order), OUTSIDE), np.zeros(len(order))
    if scan.footprints and other_data(scan):
        return {"footprint": number, "probability": probability + np.nan}
    for block in sorted(scan.footprints):
        membership, free = membership_of(block), number == OUTSIDE
        own = np.intersect1d(membership.footprint, np.flatnonzero(free))
        number[own], probability[own] = block, 0
        probability[free] = np.maximum(probability, membership.probability)[free]
    stored = np.argsort(order)
    return {"footprint": number[stored], "probability": probability[stored]}


def _sums(scan: Judged) -> dict[str, Any]:
    """Return the columns of one scan, in the array's order of places."""
    layout, order = scan.layout, scan.layout.scanned[-1].order
    number = np.full(len(order), OUTSIDE)
    for each in sorted(scan.footprints, reverse=True):
        number[order[scan.footprints[each].cells[-1]]] = each
    if is_blank(scan.data):
        return {"block": number}
    scan.require_baseline()
    people = scan.people
    whole = Footprint(layout.shape, (0,) * len(layout.shape), layout.shape)
    sums: Floats = np.full((5, len(order)), np.nan)
    for each in np.unique(number).tolist():
        inside, footprint = number[order] == each, scan.footprints.get(each, whole)
        sources = scan.observed, scan.expected(None if each == OUTSIDE else each)
        observed, expected = (steps_of(source, footprint)[:, inside] for source in sources)
        parts = [np.isfinite(observed), observed, expected + 0 * observed]
        rows = [np.nansum(part, axis=0) for part in parts]
        rows += head_counts(steps_of(people, footprint)[:, inside], observed) if people else ()
        sums[: len(rows), order[inside]] = rows
    cells, observed, expected, population, counted = sums
    observed, expected = np.where(cells > 0, [observed, expected], np.nan)
    columns = (
        {"block": number, "n_steps": cells.astype(np.int64)}
        if len(layout.shape) > 1
        else {"block": number}
    )
    columns |= {"observed": observed, "expected": expected}
    with np.errstate(divide="ignore", invalid="ignore"):
        if "mean_shift" in scan.blocks:
            columns["mean_shift"] = (observed - expected) / cells
        else:
            columns["relative_risk"] = observed / expected
        if people:
            columns |= {"population": population, "rate": PEOPLE * observed / counted}
    return columns
