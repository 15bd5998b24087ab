"""Nested arrays as two attributes, which netCDF and Zarr can hold and which outlast selection.

One is JSON, in which each array is a reference. The other holds the arrays' numbers end to end.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def pack(name: str, tree: Any) -> dict[str, Any]:
    """Return the attributes ``name`` and ``name_values``. Equal arrays are held once."""
    parts, offsets, size = [np.empty(0)], dict[bytes, int](), 0

    def refer(value: Any) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        flat = np.ascontiguousarray(value, dtype=np.float64).ravel()
        if (digest := hashlib.sha256(flat.data).digest()) not in offsets:
            offsets[digest], size = size, size + len(flat)
            parts.append(flat)
        return {"offset": offsets[digest], "shape": value.shape, "dtype": value.dtype.name}

    text = json.dumps(tree, default=refer, ensure_ascii=False)
    return {name: text} | ({f"{name}_values": np.concatenate(parts)} if size else {})


def unpack(name: str, attrs: Mapping[Any, Any]) -> Any:
    """Return what was packed under a name, with lists for its tuples; None if nothing was."""
    if name not in attrs:
        return None
    values = np.ravel(attrs.get(f"{name}_values", ()))

    def follow(node: dict[str, Any]) -> object:
        if node.keys() != {"offset", "shape", "dtype"}:
            return node
        flat = values[node["offset"] :][: math.prod(node["shape"])]
        return flat.reshape(node["shape"]).astype(node["dtype"], copy=False)

    return json.loads(attrs[name], object_hook=follow)
