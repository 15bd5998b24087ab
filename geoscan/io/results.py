"""Write a result in the format that its file name asks for."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from geoscan.coords import roles
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.earth.crs import projection_of
from geoscan.coords.places import Places
from geoscan.coords.settings import look_up
from geoscan.errors import InputError
from geoscan.io.atomic import check_writable, replacing
from geoscan.io.spreadsheet import write_columns
from geoscan.io.stamps import shapefile_parts
from geoscan.io.whole import save_netcdf
from geoscan.models import Model
from geoscan.result.dataset import is_catalogue
from geoscan.result.runs import FOOTPRINT
from geoscan.result.table import place_table

LABEL_GRID = ".labels.nc"
#: Before a format's suffix, this asks for a row for each place.
PLACES = ".places"
MAP_FORMATS = (".geojson", ".gpkg", ".shp", ".kml")
FORMATS = (".nc", ".csv", *MAP_FORMATS)


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot take a result. Cheap, so call it before a long scan."""
    suffix, inputs = path.suffix.lower(), list(inputs)
    if suffix not in FORMATS:
        raise InputError(
            f"The format of {path} is not clear from its name. End it with "
            f"{' or '.join([*FORMATS, LABEL_GRID])}."
        )
    for part in reversed(shapefile_parts(path)) if suffix == ".shp" else [path]:
        check_writable(part, inputs)


def check_fit(path: Path, array: xr.DataArray) -> None:
    """Refuse, before the scan, a format that a scan of this array could not fill."""
    if path.suffix.lower() in MAP_FORMATS and not _may_be_located(array):
        from geoscan.io.gis.layer import UNLOCATED

        raise InputError(f"{path} cannot be written. {UNLOCATED}")
    if _is_of_places(path) and not Places.find(
        roles.coordinates(array), list(map(str, array.dims))
    ):
        raise InputError(
            f"{path} names a table of places, and the data is a grid. Choose a name without "
            f"{PLACES}, or one that ends in {LABEL_GRID} for the block of each cell."
        )


def _is_of_places(path: Path) -> bool:
    return path.stem.lower().endswith(PLACES) and path.suffix.lower() != ".nc"


def _may_be_located(array: xr.DataArray) -> bool:
    return bool(
        roles.geographic(roles.coordinates(array), "latitude")
        or roles.find_horizontal(array).lat
        or projection_of(array)
    )


def files_behind(*holders: xr.DataArray | xr.Dataset | None) -> list[Path]:
    """Return the files that xarray opened these objects from."""
    sources = (holder.encoding.get("source") for holder in holders if holder is not None)
    return [Path(source) for source in sources if isinstance(source, str)]


def write_result(
    blocks: xr.Dataset,
    path: Path,
    array: xr.DataArray | xr.Dataset | None = None,
    inputs: Iterable[Path] = (),
    model: Model | str | None = None,
) -> None:
    """Write a result whole or not at all, and never over a file that it was made from.

    ``array`` is what was scanned, with ``model``. A label grid and a table of places need it.
    """
    check_destination(path, [*files_behind(array), *inputs])
    suffix = path.suffix.lower()
    if isinstance(array, xr.Dataset):
        array = with_cell_metadata(
            look_up(array, blocks.attrs.get("variable", ""), "variable"), array
        )
    if path.name.lower().endswith(LABEL_GRID):
        from geoscan.io.label_grid import write_label_grid

        with replacing(path) as partial:
            write_label_grid(_needed(array, path, "a label grid"), blocks, partial)
    elif suffix == ".nc":
        with replacing(path) as partial:
            save_netcdf(blocks, partial)
    elif _is_of_places(path):
        array = _needed(array, path, "a table of places")
        table = place_table(array, blocks, model).reset_index()
        if suffix == ".csv":
            write_columns(table, path)
        else:
            from geoscan.io.gis import WRITERS, place_layer

            WRITERS[suffix](place_layer(table, array, blocks), path)
    elif suffix == ".csv":
        write_columns(for_spreadsheet(blocks).to_dataframe().reset_index(), path)
    else:
        from geoscan.io.gis import WRITERS, block_layer

        WRITERS[suffix](block_layer(blocks), path)


def for_spreadsheet(blocks: xr.Dataset) -> xr.Dataset:
    """Leave out footprints and ragged outlines, which would overflow a cell into other rows."""
    ragged = "places" in blocks or is_catalogue(blocks)
    return blocks.drop_vars([FOOTPRINT, *["outline"] * ragged], errors="ignore")


def _needed(array: xr.DataArray | None, path: Path, what: str) -> xr.DataArray:
    if array is None:
        raise InputError(
            f"{path.name} names {what}, which needs the data that was scanned. Give that too, or "
            "choose a name that ends otherwise."
        )
    return array
