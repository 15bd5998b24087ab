"""A block's footprint as text, which a result keeps along ``block`` and gives back without data."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Sequence

import numpy as np
import xarray as xr

from geoscan.coords.layout import Layout
from geoscan.core.runs import Runs
from geoscan.errors import InputError
from geoscan.result.extents import column

FOOTPRINT = "footprint"
LONG_NAME = "cells of the footprint, packed for geoscan; empty if it is the box"


def footprint_column(layout: Layout, outlines: Sequence[Runs | None]) -> xr.Variable:
    """Return a digest of the layout, a colon, and the deflated gaps and lengths of the runs."""
    texts, digest = [], _digest(layout)
    for each in outlines:
        if each is None:
            texts.append("")
            continue
        # Like bytes lie together, since the high ones are nearly all zero.
        steps = np.diff(each.runs.ravel(), prepend=0).astype("<i8").view(np.uint8).reshape(-1, 16)
        texts.append(f"{digest}:{base64.b64encode(zlib.compress(steps.T.tobytes())).decode()}")
    return column(texts, LONG_NAME, str)


def stored_runs(blocks: xr.Dataset, layout: Layout) -> dict[int, Runs]:
    """Return the footprints that a result holds, by their blocks' numbers."""
    found, digest = {}, _digest(layout)
    texts = blocks[FOOTPRINT].values.tolist() if FOOTPRINT in blocks else []
    for number, text in zip(blocks["block"].values.tolist(), texts, strict=False):
        if not isinstance(text, str) or not text:
            continue
        if not text.startswith(digest):
            raise InputError(
                "The footprints were drawn on other cells or places than this array has. Use the "
                "array that was scanned, or one with the same coordinates."
            )
        try:
            packed = np.frombuffer(zlib.decompress(base64.b64decode(text[len(digest) + 1 :])), "u1")
            steps = packed.reshape(16, -1).T.ravel().view("<i8")
        except (ValueError, zlib.error) as error:
            raise InputError(
                f"The footprint of block {number} is damaged. Use the result as it was written."
            ) from error
        found[number] = Runs(layout.shape, np.cumsum(steps, dtype=np.int64).reshape(-1, 2))
    return found


def _digest(layout: Layout) -> str:
    """Sum up what settles the numbers of the cells."""
    ids = [] if layout.places is None else [layout.places.ids[k] for k in layout.scanned[-1].order]
    return f"{zlib.crc32(json.dumps([layout.dims, layout.shape, ids]).encode()):08x}"
