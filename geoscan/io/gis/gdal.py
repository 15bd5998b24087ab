"""The formats that GDAL writes: GeoPackage and shapefile."""

from __future__ import annotations

import contextlib
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geoscan.io.atomic import replacing, workshop
from geoscan.io.gis.layer import PRECISION, Layer
from geoscan.io.stamps import shapefile_parts

#: What a GIS may have added to a shapefile, and would go on trusting.
INDEXES = (".qix", ".sbn", ".sbx")
#: The limits of a field's name and of its text in dBASE, which holds a shapefile's table.
NAME_LETTERS, TEXT_BYTES = 10, 254
SHORT_WORDS = {
    "relative": "rel",
    "significant": "signif",
    "recurrence": "recur",
    "interval": "int",
    "return": "ret",
    "anomaly": "anom",
    "latitude": "lat",
    "longitude": "lon",
    "index": "i",
    "search": "srch",
    "value": "v",
}
KINDS = ("MultiPoint", "MultiLineString", "MultiPolygon")


def write_geopackage(layer: Layer, path: Path) -> None:
    """Write a GeoPackage of one layer."""
    names = _distinct(layer.columns, taken={"fid", "geom"})
    metadata = {key: str(value) for key, value in layer.provenance.items()}
    # Later versions add nothing of use here, and older programs warn of them.
    options = {"layer_metadata": metadata, "dataset_options": {"VERSION": "1.2"}}
    with _written(layer, names, path, "GPKG", **options) as made, replacing(path) as partial:
        shutil.copyfile(made, partial)


def write_shapefile(layer: Layer, path: Path) -> None:
    """Write a shapefile, with names and text cut to fit. Its files are replaced together, last."""
    names = _distinct(map(_short, layer.columns), taken=set(), letters=NAME_LETTERS)
    cut = layer._replace(columns={name: _fitting(each) for name, each in layer.columns.items()})
    with _written(cut, names, path, "ESRI Shapefile") as made, contextlib.ExitStack() as stack:
        for part in reversed(shapefile_parts(path)):
            partial = stack.enter_context(replacing(part))
            shutil.copyfile(made.with_suffix(part.suffix.lower()), partial)
        for suffix in INDEXES:
            path.with_suffix(suffix).unlink(missing_ok=True)


@contextlib.contextmanager
def _written(
    layer: Layer, names: list[str], path: Path, driver: str, **options: Any
) -> Iterator[Path]:
    """Yield the layer as a temporary file."""
    import pyogrio.errors
    import pyogrio.raw

    shapes = np.array(layer.shapes, dtype=object)
    ranks = shapely.get_dimensions(shapes)
    rank = int(ranks.max()) if (ranks >= 0).any() else 2
    # A layer holds one kind of shape.
    if ((ranks >= 0) & (ranks < rank)).any():
        shapes[ranks < 2], rank = shapely.buffer(shapes[ranks < 2], 10 * PRECISION, quad_segs=2), 2
    with workshop(path.resolve().parent) as folder:
        made = folder / f"{layer.name}{path.suffix.lower()}"
        try:
            pyogrio.raw.write(
                made,
                shapely.to_wkb(shapes),
                [_writable(values) for values in layer.columns.values()],
                names,
                layer=layer.name,
                driver=driver,
                geometry_type=KINDS[rank],
                promote_to_multi=True,
                crs="EPSG:4326",
                encoding="UTF-8",
                **options,
            )
            # GDAL does not report every write that fails as it closes a file.
            if len(pyogrio.raw.read(made)[2]) != len(shapes):
                raise OSError(f"{path} could not be written whole. Check the disk's free space.")
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(f"{path} could not be written ({error})") from error
        yield made


def _writable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    return np.array(values, dtype=np.int64 if values.dtype.kind == "u" else None)


def _fitting(values: NDArray[Any]) -> NDArray[Any]:
    """End text that is too long with an ellipsis."""
    if values.dtype.kind != "O":
        return values
    texts = [
        whole if len(whole) <= TEXT_BYTES else whole[: TEXT_BYTES - 3] + b"..."
        for whole in (text.encode(errors="replace") for text in values)
    ]
    return np.array([text.decode(errors="ignore") for text in texts], dtype=object)


def _short(name: str) -> str:
    """Shorten a name by its longest words, so that its last word still tells it apart."""
    words = re.sub(r"[^A-Za-z0-9]+", " ", name).split() or ["field"]
    if len(name) > NAME_LETTERS:
        words = [SHORT_WORDS.get(word, word) for word in words]
    while len("_".join(words)) > NAME_LETTERS and len(longest := max(words, key=len)) > 1:
        words[words.index(longest)] = longest[:-1]
    return "_".join(words)


def _distinct(names: Iterable[str], taken: set[str], letters: int = 255) -> list[str]:
    """Number the names that a format, which ignores case, would take for an earlier one."""
    found = []
    for name in names:
        own, number = name[:letters], 1
        while own.lower() in taken:
            number += 1
            own = f"{name[: letters - len(str(number))]}{number}"
        taken.add(own.lower())
        found.append(own)
    return found
