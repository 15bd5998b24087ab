"""Read GeoJSON (RFC 7946, and the ``crs`` of 2008) and TopoJSON, with ids as they are written.

GDAL takes some codes for dates, renumbers ids that repeat, and skips what it does not understand.
"""

from __future__ import annotations

import contextlib
import json
import re
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.io.typed import as_typed

Members = dict[str, Any]
#: A layer's table, its shapes and their coordinate system.
Contents = tuple[pd.DataFrame, NDArray[np.object_], Any]

#: Members that show an object to be a geometry, or at least no feature.
SHAPED = ("coordinates", "arcs", "geometries", "features")
STRING = r'"(?:[^"\\]++|\\.)*+"'
COMMENT = r"//[^\n]*|/\*.*?\*/"
#: What JavaScript allows and JSON does not: comments, a last comma, and ``var areas =``.
SCRIPT = re.compile(
    rf"({STRING})|{COMMENT}|,(?=(?:\s|{COMMENT})*+[\]}}])|^\s*(?:var|let|const)\s+\w+\s*=",
    re.DOTALL | re.MULTILINE,
)
#: What may stand between the texts of a sequence (RFC 8142), or after the last.
BETWEEN = re.compile(r"[\s\x1e;]*")


def parse(text: str, title: str) -> list[Any]:
    """Return the JSON values in a text. Most files have one."""
    with contextlib.suppress(ValueError, RecursionError):
        return _values(text)
    text = SCRIPT.sub(lambda m: m[1] or re.sub(".", " ", m[0]), as_typed(text, STRING))
    try:
        return _values(text)
    except json.JSONDecodeError as error:
        ended = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        near = text[max(0, error.pos - 20) : error.pos + 20].strip()
        cause = f"line {error.lineno} is not JSON at column {error.colno}, near {near!r}"
        raise InputError(
            f"{title} cannot be read as boundaries or points: "
            + ("it is cut short. Copy it again." if ended else f"{cause}. Correct that.")
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{title} cannot be read as JSON ({error}). Save it again.") from error


def _values(text: str) -> list[Any]:
    decoder, values, end = json.JSONDecoder(object_hook=_packed, strict=False), [], 0
    while (between := BETWEEN.match(text, end)) and between.end() < len(text):
        value, end = decoder.raw_decode(text, between.end())
        values.append(value)
    return values


def _packed(members: Members) -> Members:
    """Build a feature's shape at once, since lists of numbers take ten times the memory."""
    if isinstance(members.get("geometry"), dict) and "coordinates" in members["geometry"]:
        with contextlib.suppress(ValueError):  # raised again where the feature can be named
            members["geometry"] = _shape(members["geometry"])
    return members


def is_esri(root: Any) -> bool:
    """Whether a JSON value is a layer as ArcGIS serves it, which is no GeoJSON."""
    features = root.get("features") if isinstance(root, dict) else None
    first = features[0] if isinstance(features, list) and features else None
    return isinstance(first, dict) and "attributes" in first and "properties" not in first


def layers_in(values: list[Any], name: str, title: str) -> dict[str, Callable[[], Contents]]:
    """Return a reader for each layer. ``name`` is that of a layer without one."""
    root = values[0] if len(values) == 1 and isinstance(values[0], dict) else {}
    crs = _crs(root.get("crs"))
    if isinstance(root.get("objects"), dict) and "arcs" in root:
        return {
            key: partial(_contents, held.get("geometries", [held]), crs, title, root)
            for key, held in root["objects"].items()
            if isinstance(held, dict)
        }
    features = []
    for value in values:
        held = value.get("features", [value]) if isinstance(value, dict) else value
        features += held if isinstance(held, list) else [held]
    return {str(root.get("name") or name): partial(_contents, features, crs, title)}


def _crs(given: Any) -> Any:
    if given is None or isinstance(given, str):
        return given or "EPSG:4326"
    with contextlib.suppress(KeyError, TypeError, AttributeError):
        about = given["properties"]
        name = about.get("name") or about.get("urn") or f"EPSG:{about['code']}"
        return "EPSG:4326" if "CRS84" in _word(name).upper() else _word(name)
    return None  # such as a link, which is not followed


def _contents(features: list[Any], crs: Any, title: str, topology: Any = None) -> Contents:
    rows, shapes = [], np.full(len(features), None)
    points = _points if topology is None else partial(_along_arcs, topology)
    for at, feature in enumerate(features):
        try:
            if not isinstance(feature, dict):
                raise ValueError("is no object")
            bare = "geometry" not in feature and not feature.keys().isdisjoint(SHAPED)
            shapes[at] = _shape(feature if bare else feature.get("geometry"), points)
            if not isinstance(properties := feature.get("properties") or {}, dict):
                raise ValueError("has properties that are no object")
        except ValueError as error:
            raise InputError(f"Feature {at + 1} of {title} {error}. Correct it.") from error
        rows.append({_cell(key): _cell(value) for key, value in properties.items()})
    columns = {key: [row.get(key) for row in rows] for key in {k: 0 for row in rows for k in row}}
    ids = [_cell(feature.get("id")) for feature in features]
    if any(each is not None for each in ids) and columns.get("id") != ids:
        columns["feature_id" if "id" in columns else "id"] = ids
    table = pd.DataFrame({key: _column(cells) for key, cells in columns.items()}, range(len(rows)))
    return table, shapes, crs


def _cell(value: Any) -> Any:
    """Return a property as a table holds it. Some portals wrap each in a list of one."""
    if isinstance(value, list) and len(value) < 2:
        return _cell(value[0]) if value else None
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, str) and not (value.isascii() and value.isprintable()):
        return unicodedata.normalize("NFC", value.encode(errors="replace").decode()).strip("\0")
    return value


def _column(cells: list[Any]) -> NDArray[Any]:
    """Return numbers as such, unless that would round a long code."""
    known = [cell for cell in cells if cell is not None]
    if known and all(type(v) is float or (type(v) is int and abs(v) < 2**53) for v in known):
        return np.array([np.nan if cell is None else cell for cell in cells])
    return np.array(cells, dtype=object)


def _word(text: object) -> str:
    return unicodedata.normalize("NFKC", str(text)).strip(" .")


def _kind(members: Members) -> str:
    return _word(members.get("type")).lower()


def _points(given: Any, *, arcs: bool = False) -> NDArray[np.float64]:
    """Return rows of x and y from a list of positions, which may have heights too."""
    if arcs or not all(isinstance(position, list) and len(position) > 1 for position in given):
        raise TypeError
    points = np.array([position[:2] for position in given], dtype=np.float64)
    if given and points.ndim != 2:
        raise TypeError
    return points.reshape(-1, 2)


def _along_arcs(topology: Members, given: Any, *, arcs: bool = False) -> NDArray[np.float64]:
    """Read TopoJSON's positions, or a line that is a list of its arcs."""
    transform = topology.get("transform")
    if arcs:
        lines = [_points(topology["arcs"][max(at, ~at)]) for at in given]
        lines = [line.cumsum(axis=0) if transform else line for line in lines]
        lines = [line[::-1] if at < 0 else line for at, line in zip(given, lines, strict=True)]
        points = np.concatenate([line[min(at, 1) :] for at, line in enumerate(lines)])
    else:
        points = _points(given)
    return points * transform["scale"] + transform["translate"] if transform else points


def _shape(geometry: Any, points: Callable[..., NDArray[np.float64]] = _points) -> Any:
    """Return a geometry as a shape, or None. A ValueError says what is wrong with it."""
    if not isinstance(geometry, dict):
        if geometry and not isinstance(geometry, shapely.Geometry):
            raise ValueError("has a geometry that is no object")
        return geometry or None
    kind, arcs = _kind(geometry), "arcs" in geometry
    if kind == "geometrycollection":
        parts = [_shape(each, points) for each in geometry.get("geometries") or ()]
        return shapely.geometrycollections(parts) if parts else None
    if not arcs and geometry.get("type") and "coordinates" not in geometry:
        raise ValueError(f"has a {geometry['type']} without 'coordinates'")
    if not (given := geometry.get("arcs" if arcs else "coordinates")):
        return None
    if (single := kind.removeprefix("multi")) not in ("point", "linestring", "polygon"):
        raise ValueError(f"has a geometry of type {geometry.get('type')!r}, not such as 'Polygon'")

    def line(positions: Any) -> NDArray[np.float64]:
        if not np.isfinite(found := points(positions, arcs=arcs)).all():
            raise TypeError
        return found

    try:
        parts = [_part(single, each, line) for each in (given if single != kind else [given])]
    except (TypeError, ValueError, LookupError, OverflowError) as error:
        raise ValueError(
            f"has coordinates that are not all numbers, nested as in a {geometry['type']}"
        ) from error
    if not (parts := [part for part in parts if part is not None]) or single == kind:
        return next(iter(parts), None)
    several = {"point": shapely.multipoints, "linestring": shapely.multilinestrings}
    return several.get(single, shapely.multipolygons)(parts)


def _part(kind: str, given: Any, line: Callable[[Any], NDArray[np.float64]]) -> Any:
    """Build one shape. A ring that simplifying has left without area is dropped."""
    if kind == "point":
        return shapely.points(line([given])[0])
    if kind == "linestring":
        return shapely.linestrings(points) if len(points := line(given)) > 1 else None
    shell, *holes = [line(ring) for ring in given] or [np.empty(0)]
    return shapely.Polygon(shell, [h for h in holes if len(h) > 2]) if len(shell) > 2 else None
