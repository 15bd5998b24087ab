"""A result's blocks as plain Python values."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.wording import label_text
from geoscan.result.dataset import place_dim
from geoscan.result.runs import FOOTPRINT
from geoscan.result.streams import STREAM_LISTS

#: The variables of a result on places that hold JSON lists.
LISTS = ("places", "names")


def plain(value: Any) -> bool | int | float | str:
    """Return a number or a truth value as Python's own, and any other label as text."""
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = float(str(value)) if isinstance(value, np.float32) else value.item()
    return value if isinstance(value, bool | int | float) else label_text(value)


def block_rows(blocks: xr.Dataset) -> list[dict[str, Any]]:
    """Return each block's coordinates and variables by name."""
    variables = {**blocks.coords.variables, **blocks.data_vars.variables}
    columns = {str(name): v.values for name, v in variables.items() if v.dims == ("block",)}
    columns.pop(FOOTPRINT, None)
    return [
        {name: plain(values[row]) for name, values in columns.items()}
        for row in range(blocks.sizes["block"])
    ]


def cluster_rows(blocks: xr.Dataset) -> list[dict[str, Any]]:
    """Return the rows with their places, regions and streams as lists, as an alert has them."""
    lists = [*LISTS * bool(place_dim(blocks)), *["regions"] * ("regions" in blocks.data_vars)]
    lists += list(STREAM_LISTS) * ("streams" in blocks.data_vars)
    return [row | {key: json.loads(row[key]) for key in lists} for row in block_rows(blocks)]
