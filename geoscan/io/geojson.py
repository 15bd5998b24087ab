"""Blocks as GeoJSON, whatever the file is called."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from geoscan.io.gis import WRITERS, block_layer


def write_geojson(blocks: xr.Dataset, path: Path) -> None:
    """Write a feature for each block, with the result's variables as its properties."""
    WRITERS[".geojson"](block_layer(blocks), path)
