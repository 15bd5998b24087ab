"""Write a GeoPackage, which GDAL makes in memory."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geoscan.io.atomic import write_together
from geoscan.io.gis.fields import distinct, of_one_kind
from geoscan.io.gis.layer import Layer

KINDS = ("MultiPoint", "MultiLineString", "MultiPolygon")


def write_geopackage(layer: Layer, path: Path) -> None:
    """Write a GeoPackage of one layer."""
    import pyogrio.raw

    (shapes, rank), made = of_one_kind(layer.shapes), io.BytesIO()
    pyogrio.raw.write(
        made,
        shapely.to_wkb(shapes),
        [_writable(values) for values in layer.columns.values()],
        distinct(layer.columns, taken={"fid", "geom"}),
        layer=layer.name,
        driver="GPKG",
        geometry_type=KINDS[rank],
        promote_to_multi=True,
        crs="EPSG:4326",
        layer_metadata={key: _text(str(value)) for key, value in layer.provenance.items()},
        # Later versions add nothing of use here, and older programs warn of them.
        dataset_options={"VERSION": "1.2"},
    )
    # SQLite would apply the journal of the old file to the new one.
    journals = [Path(f"{path.resolve()}-{kind}") for kind in ("wal", "shm", "journal")]
    write_together({path: made.getvalue()}, stale=journals)


def _writable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    if values.dtype.kind == "O":
        return np.array([_text(text) for text in values], dtype=object)
    return np.array(values, dtype=np.int64 if values.dtype.kind == "u" else None)


def _text(text: str) -> str:
    """Replace what UTF-8 cannot hold, such as the undecodable bytes of a file's name."""
    return text.encode(errors="replace").decode()
