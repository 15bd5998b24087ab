"""The formats that are text: GeoJSON, to RFC 7946, and KML 2.2."""

from __future__ import annotations

import html
import json
import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import shapely

from geoscan.io.atomic import replacing
from geoscan.io.gis.layer import Layer

KML = "http://www.opengis.net/kml/2.2"
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: The colours of a line and of a fill, as KML writes them: opacity, blue, green, red.
STYLES = {
    "found": ("ff005ed5", "66005ed5"),
    "footprint": ("ff739e00", "66739e00"),
    "other": ("ff808080", "1a808080"),
}


def write_geojson(layer: Layer, path: Path) -> None:
    """Write a feature collection."""
    features = [
        {
            "type": "Feature",
            "id": next(iter(row.values())),
            "geometry": None if shape is None else shapely.geometry.mapping(shape),
            "properties": row,
        }
        for row, shape in zip(layer.rows(), layer.shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "geoscan": layer.provenance, "features": features}
    # Escaped, the text stays text even when a web page inlines the file in a script.
    text = json.dumps(collection, allow_nan=False).replace("<", "\\u003c")
    with replacing(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def write_kml(layer: Layer, path: Path) -> None:
    """Write a placemark for each row, coloured if it is, or lies in, a significant block.

    A place that only its footprint holds has a colour of its own.
    """
    root = Element("kml", xmlns=KML)
    document = SubElement(root, "Document")
    _add(document, "name", layer.name)
    _add(document, "description", _balloon(layer.provenance))
    for name, colours in STYLES.items():
        style = SubElement(document, "Style", id=name)
        for kind, colour in zip(("LineStyle", "PolyStyle"), colours, strict=True):
            _add(SubElement(style, kind), "color", colour)
    rows, alpha = layer.rows(), layer.provenance.get("alpha", 0)
    significant = {row["block"] for row in rows if (row.get("p_value") or math.inf) <= alpha}
    noun = "Event" if "severity" in layer.columns else "Block"  # a catalogue's are not tested
    significant |= {row["block"] for row in rows if noun == "Event"}
    for row, shape in zip(rows, layer.shapes, strict=True):
        mark = SubElement(document, "Placemark")
        title = row.get("name") or row.get("place") if layer.name == "places" else None
        _add(mark, "name", title or f"{noun} {row['block']}")
        _add(mark, "description", _balloon(row))
        holders = {"found": row["block"], "footprint": row.get("footprint")}
        colour = next((name for name, n in holders.items() if n in significant), "other")
        _add(mark, "styleUrl", f"#{colour}")
        data = SubElement(mark, "ExtendedData")
        for name, value in row.items():
            _add(SubElement(data, "Data", name=NOT_XML.sub(" ", name)), "value", value)
        if shape is not None:
            _add_shape(SubElement(mark, "MultiGeometry"), shape)
    with replacing(path) as partial:
        ElementTree(root).write(partial, encoding="utf-8", xml_declaration=True)


def _add(parent: Element, tag: str, value: object) -> None:
    SubElement(parent, tag).text = "" if value is None else NOT_XML.sub(" ", str(value))


def _balloon(row: dict[str, Any]) -> str:
    """Viewers read a description as HTML, and without one they do the same with the data."""
    known = (f"{name}: {value}" for name, value in row.items() if value is not None)
    return "<br>".join(map(html.escape, known))


def _add_shape(parent: Element, shape: Any) -> None:
    for part in shapely.get_parts(shape):
        element = SubElement(parent, part.geom_type)
        if part.geom_type != "Polygon":
            _add_coordinates(element, part)
            continue
        for number, ring in enumerate(shapely.get_rings(part)):
            boundary = SubElement(element, "innerBoundaryIs" if number else "outerBoundaryIs")
            _add_coordinates(SubElement(boundary, "LinearRing"), ring)


def _add_coordinates(parent: Element, line: Any) -> None:
    # A viewer joins points by great circles, which would leave a long parallel.
    points = shapely.get_coordinates(shapely.segmentize(line, 1.0))
    _add(parent, "coordinates", " ".join(f"{lon:.6f},{lat:.6f}" for lon, lat in points))
