"""Blocks and places as files that a GIS opens. Each is written whole or not at all."""

from geoscan.io.gis.gdal import write_geopackage, write_shapefile
from geoscan.io.gis.layer import block_layer, place_layer
from geoscan.io.gis.text import write_geojson, write_kml

__all__ = ["WRITERS", "block_layer", "place_layer"]

WRITERS = {
    ".geojson": write_geojson,
    ".gpkg": write_geopackage,
    ".shp": write_shapefile,
    ".kml": write_kml,
}
