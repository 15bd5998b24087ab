"""A result's blocks as plain Python values."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.wording import label_text


def plain(value: Any) -> bool | int | float | str:
    """Return a number or a truth value as Python's own, and any other label as text."""
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = float(str(value)) if isinstance(value, np.float32) else value.item()
    return value if isinstance(value, bool | int | float) else label_text(value)


def block_rows(blocks: xr.Dataset) -> list[dict[str, Any]]:
    """Return each block's coordinates and variables by name."""
    columns = {str(name): blocks[name].values for name in (*blocks.coords, *blocks.data_vars)}
    return [
        {name: plain(values[row]) for name, values in columns.items()}
        for row in range(blocks.sizes["block"])
    ]
