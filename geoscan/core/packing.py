"""Nested arrays as two attributes, which netCDF and Zarr can hold and which outlast selection.

One is JSON, in which each array is a reference. The other holds the arrays' numbers end to end.
An array that is constant or evenly spaced over long stretches is held as runs of equal differences.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from geoscan.core.source import Floats


def pack(name: str, tree: Any) -> dict[str, Any]:
    """Return the attributes ``name`` and ``name_values``. Equal arrays are held once.

    In the JSON an array is its ``offset``, ``shape`` and ``dtype`` among the values. With ``runs``,
    it is stored as that many differences, followed by how often each repeats.
    """
    parts, offsets, size = [np.empty(0)], dict[bytes, int](), 0

    def refer(value: Any) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        flat = np.ascontiguousarray(value, dtype=np.float64).ravel()
        runs = _runs(flat)
        flat = flat if runs is None else runs.ravel()
        if (digest := hashlib.sha256(flat.data).digest()) not in offsets:
            offsets[digest], size = size, size + len(flat)
            parts.append(flat)
        reference = {"offset": offsets[digest], "shape": value.shape, "dtype": value.dtype.name}
        return reference if runs is None else reference | {"runs": runs.shape[1]}

    text = json.dumps(tree, default=refer, ensure_ascii=False)
    return {name: text} | ({f"{name}_values": np.concatenate(parts)} if size else {})


def unpack(name: str, attrs: Mapping[Any, Any]) -> Any:
    """Return what was packed under a name, with lists for its tuples; None if nothing was.

    Raises a ValueError if the numbers are missing or too few.
    """
    if name not in attrs:
        return None
    values = np.ravel(attrs.get(f"{name}_values", ()))

    def follow(node: dict[str, Any]) -> object:
        if node.keys() - {"runs"} != {"offset", "shape", "dtype"}:
            return node
        flat = values[node["offset"] :]
        if "runs" in node:
            flat = _expanded(flat[: 2 * node["runs"]].reshape(2, node["runs"]))
        flat = flat[: math.prod(node["shape"])]
        return flat.reshape(node["shape"]).astype(node["dtype"], copy=False)

    return json.loads(attrs[name], object_hook=follow)


def _runs(flat: Floats) -> Floats | None:
    """Return the runs' differences and lengths, if they halve the size and lose nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
        differences = np.diff(flat, prepend=0)
        changes = differences[1:] != differences[:-1]
        if 4 * (np.count_nonzero(changes) + 1) > len(flat):
            return None
        starts = np.flatnonzero(np.append(True, changes))
        runs = np.array([differences[starts], np.diff(starts, append=len(flat))])
        return runs if np.array_equal(_expanded(runs), flat) else None


def _expanded(runs: Floats) -> Floats:
    return np.cumsum(np.repeat(runs[0], runs[1].astype(np.intp)))
