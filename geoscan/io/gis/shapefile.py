"""Write a shapefile, to the ESRI Shapefile Technical Description of 1998.

GDAL's writer rounds numbers to 15 decimals, which makes a small p-value 0, and does not report
every write that fails.
"""

from __future__ import annotations

import datetime
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geoscan.io.atomic import write_together
from geoscan.io.gis.fields import distinct, of_one_kind
from geoscan.io.gis.layer import Layer
from geoscan.io.stamps import shapefile_parts

#: What a GIS may have added to a shapefile, and would go on trusting.
INDEXES = (".qix", ".sbn", ".sbx", ".qpj")
#: The limits of a field's name and of its text in dBASE, which holds a shapefile's table.
NAME_LETTERS, TEXT_BYTES = 10, 254
#: The longest that a double can be when written in full, and the decimals that GDAL declares.
REAL_BYTES, REAL_DECIMALS = 24, 15
SHORT_WORDS = {
    "relative": "rel",
    "significant": "signif",
    "recurrence": "recur",
    "interval": "int",
    "return": "ret",
    "anomaly": "anom",
    "latitude": "lat",
    "longitude": "lon",
    "footprint": "fp",
    "index": "i",
    "search": "srch",
    "value": "v",
}
#: The codes of MultiPoint, PolyLine and Polygon.
SHAPE_TYPES = (8, 3, 5)
HEADER_BYTES = 100
WGS_84 = (
    b'GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],'
    b'PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]]'
)


def write_shapefile(layer: Layer, path: Path) -> None:
    """Write a shapefile, with names and text cut to fit."""
    main, index = _shapes(*of_one_kind(layer.shapes))
    made = {".shp": main, ".shx": index, ".dbf": _table(layer), ".prj": WGS_84, ".cpg": b"UTF-8"}
    write_together(
        {part: made[part.suffix.lower()] for part in shapefile_parts(path)},
        stale=[path.with_suffix(case) for suffix in INDEXES for case in (suffix, suffix.upper())],
    )


def _shapes(shapes: NDArray[np.object_], rank: int) -> tuple[bytes, bytes]:
    """Return the main file and its index. Lengths and offsets count words of two bytes."""
    main, index = bytearray(), bytearray()
    for number, shape in enumerate(shapely.orient_polygons(shapes, exterior_cw=True), start=1):
        record = bytes(4) if shape is None else _record(shape, rank)
        index += struct.pack(">2i", (HEADER_BYTES + len(main)) // 2, len(record) // 2)
        main += struct.pack(">2i", number, len(record) // 2) + record
    bounds = [0.0] * 4 if shapely.is_missing(shapes).all() else shapely.total_bounds(shapes)

    def headed(body: bytearray) -> bytes:
        start = struct.pack(">i20xi", 9994, (HEADER_BYTES + len(body)) // 2)
        return start + struct.pack("<2i4d32x", 1000, SHAPE_TYPES[rank], *bounds) + body

    return headed(main), headed(index)


def _record(shape: Any, rank: int) -> bytes:
    parts = shapely.get_parts(shape)
    parts = shapely.get_rings(parts) if rank == 2 else parts
    points, sizes = shapely.get_coordinates(parts), shapely.get_num_coordinates(parts)
    counts = [len(parts), len(points), *(np.cumsum(sizes) - sizes)] if rank else [len(points)]
    start = struct.pack(f"<i4d{len(counts)}i", SHAPE_TYPES[rank], *shape.bounds, *counts)
    return start + bytes(points.astype("<f8").tobytes())


def _table(layer: Layer) -> bytes:
    """Return the columns as a dBASE III file."""
    names = distinct(map(_short, layer.columns), taken=set(), letters=NAME_LETTERS)
    fields, columns, length = b"", [], 1
    for name, values in zip(names, layer.columns.values(), strict=True):
        kind, cells, decimals = _cells(values)
        width = REAL_BYTES if decimals else max([1, *map(len, cells)])
        fields += struct.pack("<11sc4x2B14x", name.encode(), kind, width, decimals)
        columns.append([cell.rjust(width) if kind == b"N" else cell.ljust(width) for cell in cells])
        length += width
    year, month, day = datetime.date.today().timetuple()[:3]
    sizes = len(layer.shapes), 32 + len(fields) + 1, length
    header = struct.pack("<4BI2H20x", 3, year - 1900, month, day, *sizes)
    rows = (b" " + b"".join(row) for row in zip(*columns, strict=True))
    return b"".join([header, fields, b"\r", *rows, b"\x1a"])


def _cells(values: NDArray[Any]) -> tuple[bytes, list[bytes], int]:
    """Return a field's type, its cells and its decimals. ArcGIS writes exponents too."""
    if values.dtype.kind == "b":
        return b"L", [b"T" if value else b"F" for value in values], 0
    if values.dtype.kind in "iu":
        return b"N", [b"%d" % value for value in values], 0
    if values.dtype.kind == "f":
        return b"N", [b"%.16e" % v if np.isfinite(v) else b"" for v in values], REAL_DECIMALS
    return b"C", [_fitting(text.encode(errors="replace")) for text in values], 0


def _fitting(text: bytes) -> bytes:
    """End text that is too long with an ellipsis, between two letters."""
    if len(text) <= TEXT_BYTES:
        return text
    return text[: TEXT_BYTES - 3].decode(errors="ignore").encode() + b"..."


def _short(name: str) -> str:
    """Shorten a name by its longest words, so that its last word still tells it apart."""
    words = re.sub(r"[^A-Za-z0-9]+", " ", name).split() or ["field"]
    if len(name) > NAME_LETTERS:
        words = [SHORT_WORDS.get(word, word) for word in words]
    while len("_".join(words)) > NAME_LETTERS and len(longest := max(words, key=len)) > 1:
        words[words.index(longest)] = longest[:-1]
    return "_".join(words)
