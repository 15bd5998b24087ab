"""The streams of a joint scan, and the variables that say which take part in each block."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.wording import label_text
from geoscan.core.cluster import Cluster
from geoscan.core.pool import total_of
from geoscan.core.source import Positions, Source
from geoscan.errors import InputError
from geoscan.result.extents import column

#: They hold JSON lists, in the same order. These are their long names.
STREAM_LISTS = {
    "streams": "labels of the streams that take part",
    "stream_observed": "cases in each of the streams",
    "stream_expected": "cases expected in each of the streams",
}


def scan_selections(layout: Layout, joint: str | None) -> list[tuple[Selection, list[Selection]]]:
    """Return each scan's selection, with those of its streams. Without ``joint`` it is its own."""
    scans: dict[tuple[tuple[str, int], ...], list[Selection]] = {}
    for selection in layout.selections():
        others = tuple(pair for pair in selection.items() if pair[0] != joint)
        scans.setdefault(others, []).append(selection)
    return [(dict(others), parts) for others, parts in scans.items()]


def added_up(layout: Layout, variable: xr.Variable, parts: Sequence[Selection]) -> Source:
    """Sum a variable over some streams. One that they share, as diseases do people, counts once."""
    distinct = {tuple(part.get(str(dim)) for dim in variable.dims): part for part in parts}
    return total_of(layout.source(variable, part) for part in distinct.values())


def is_blank(source: Source) -> bool:
    """Whether every cell is missing."""
    return all(np.isnan(slab).all() for _, slab in source.slabs())


def stream_names(labels: Any) -> list[str]:
    """Word the labels of the streams."""
    return [label_text(label) for label in labels]


def stream_columns(axis: Axis, blocks: Sequence[Cluster]) -> dict[str, xr.Variable]:
    """List each block's streams with their cases. Twelve figures spare a reader the rounding."""
    names = stream_names(axis.labels)
    lists: list[list[Any]] = [[[names[k] for k in block.streams] for block in blocks]]
    for which in range(2):
        lists += [[[float(f"{s[which]:.12g}") for s in b.streams.values()] for b in blocks]]
    return {
        name: column(
            [json.dumps(each, ensure_ascii=False) for each in values],
            f"{long_name}, as a JSON list",
            str,
        )
        for (name, long_name), values in zip(STREAM_LISTS.items(), lists, strict=True)
    }


def stream_positions(data: xr.DataArray, blocks: xr.Dataset, dim: str) -> list[Positions]:
    """Find each block's streams by their labels."""
    known = {name: at for at, name in enumerate(stream_names(data[dim].values))}
    listed = [json.loads(text) for text in blocks["streams"].values]
    if lost := {name for names in listed for name in names} - known.keys():
        raise InputError(
            f"A block holds {dim}={min(lost)}, which this array lacks. Use the array that was "
            "scanned, or one with the same streams."
        )
    return [np.array([known[name] for name in names], dtype=np.intp) for names in listed]
