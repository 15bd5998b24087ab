"""Blocks and places as files that a GIS opens. Each is written whole or not at all."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from geoscan.io.gis import geopackage, shapefile, text
from geoscan.io.gis.layer import block_layer, place_layer

__all__ = ["WRITERS", "block_layer", "place_layer", "write_geojson"]

WRITERS = {
    ".geojson": text.write_geojson,
    ".gpkg": geopackage.write_geopackage,
    ".shp": shapefile.write_shapefile,
    ".kml": text.write_kml,
}


def write_geojson(blocks: xr.Dataset, path: Path) -> None:
    """Write the blocks as GeoJSON, whatever the file is called."""
    text.write_geojson(block_layer(blocks), path)
