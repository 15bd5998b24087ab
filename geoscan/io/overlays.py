"""Open what is laid over a map: a raster of people, or the boundaries of regions."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.io.netcdf import open_netcdf

if TYPE_CHECKING:
    from geoscan.coords.earth.territories import Territories

GEOTIFF = (".tif", ".tiff")
#: Columns of names, the likeliest first: plain, then such as GADM's NAME_1, then any text.
NAME_COLUMNS = (r"name|nom|nombre", r".*(name|nom|nombre).*", r".*")


def open_regions(regions: Any) -> Territories:
    """Read a GIS file, a GeoDataFrame, or a mapping of names to shapes in degrees."""
    import shapely

    from geoscan.coords.earth.shapes import describe, dissolve
    from geoscan.coords.earth.territories import Territories
    from geoscan.io.gis.reading import read_layer

    crs: Any = None
    if isinstance(regions, str | os.PathLike):
        if not Path(regions).is_file():
            raise InputError(f"regions={os.fspath(regions)!r} is not a file. Check the path.")
        layer = read_layer(Path(regions), None, None)
        frame, shapes, crs = layer.table, layer.shapes, layer.crs
    elif (column := getattr(regions, "active_geometry_name", None)) is not None:
        frame = pd.DataFrame(regions).drop(columns=column)
        frame = frame.reset_index(drop=frame.index.dtype.kind in "iu" and not frame.index.name)
        shapes, crs = np.asarray(regions[column], dtype=object), regions.crs
    elif isinstance(regions, Mapping | pd.Series):
        frame = pd.DataFrame({"name": [label_text(name) for name, _ in regions.items()]})
        shapes = np.fromiter((shape for _, shape in regions.items()), object)
        crs = getattr(regions, "crs", None)
    else:
        shapes = np.array([regions is None])
    if not shapely.is_valid_input(shapes).all():
        raise InputError(
            "regions must be a GIS file such as GeoJSON, a GeoDataFrame, or a mapping of names to "
            "shapely polygons in longitude and latitude."
        )
    number, names = pd.factorize(_names(frame))
    found = describe(dissolve(shapes, number, len(names)), crs or "EPSG:4326", "regions", [])
    if "boundary" not in found:
        raise InputError(
            "regions holds no boundaries on the Earth. Give polygons, in longitude and latitude or "
            "with their coordinate system."
        )
    drawn = shapely.make_valid(shapely.from_wkt(found["boundary"]))
    return Territories(names.tolist(), drawn, np.nan_to_num(found["area_km2"]))


def _names(frame: pd.DataFrame) -> NDArray[Any]:
    """Take the column that names most rows apart, of the likeliest kind; or else their numbers."""
    texts = {
        str(title): np.array([None if pd.isna(x) else label_text(x).strip() for x in values], "O")
        for title, values in frame.items()
    }
    counts = {title: len(set(names) - {None, ""}) for title, names in texts.items()}
    worded = [t for t in texts if any(re.search(r"[^\W\d]", name or "") for name in texts[t])]
    titles = [t for t in worded if counts[t] > 1 or len(frame) == 1] or worded or [*texts][:1]
    numbers = np.array([f"region {k + 1}" for k in range(len(frame))], dtype=object)
    for pattern in NAME_COLUMNS:
        if fitting := [t for t in titles if counts[t] and re.fullmatch(pattern, t.lower())]:
            # Of a name and a code that tell as many apart, the name has fewer digits.
            best = max(fitting, key=lambda t: (counts[t], not re.search(r"\d", str(texts[t][0]))))
            return np.where(texts[best].astype(bool), texts[best], numbers)
    return numbers


def open_raster(raster: Any) -> xr.DataArray:
    """Return an array, or lazily a file's one variable or the one called population."""
    if isinstance(raster, xr.DataArray):
        return raster
    if (path := Path(raster)).suffix.lower() in GEOTIFF:
        raise InputError(
            f"{path} is a GeoTIFF file, and rasters are read from netCDF. Convert it, as with: "
            f"gdal_translate -of netCDF {path.name} {path.stem}.nc"
        )
    dataset = open_netcdf(path)
    maps = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim > 1]
    maps = [name for name in maps if not name.endswith(("bnds", "bounds"))]
    if "population" not in dataset.data_vars and len(maps) != 1:
        raise InputError(
            f"It is not clear which variable of {path} is the population: it has "
            f"{', '.join(map(str, dataset.data_vars)) or 'none'}. Call that one 'population'."
        )
    return with_cell_metadata(dataset[maps[0] if len(maps) == 1 else "population"], dataset)
