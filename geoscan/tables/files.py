"""A table wherever a command or a job takes a file of data."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoscan.errors import InputError
from geoscan.tables import is_raster
from geoscan.tables.columns.archive import PACKED_SUFFIXES, PLAIN_SUFFIXES, zips_tables

if TYPE_CHECKING:
    import xarray as xr

    from geoscan.tables.like import Like

TABLE_SUFFIXES = (*PLAIN_SUFFIXES, ".cas", ".geojson", ".gpkg", ".shp")
#: The options that name another input, or with SaTScan's files may do so.
INPUTS = ("like", "census", "geo", "population", "controls", "network")


def is_table(path: Path) -> bool:
    """Whether a file's name is that of a table, packed or not, or it is an archive of tables."""
    if path.suffix.lower() in PACKED_SUFFIXES:
        return path.stem.lower().endswith(PLAIN_SUFFIXES) or zips_tables(path)
    return path.suffix.lower() in TABLE_SUFFIXES


def table_inputs(options: Mapping[str, Any]) -> list[Path]:
    """Return the other files that a table is read with."""
    paths = [Path(options[name]) for name in INPUTS if isinstance(options.get(name), str | Path)]
    return [path for path in paths if path.is_file()]


def read_table(
    path: Path, options: Mapping[str, Any], like: Like | None = None, *, gridded: bool = False
) -> xr.DataArray:
    """Read a table by the keywords of ``places``, or of ``grid`` if they include ``cell``.

    With ``like``, the table carries that array on: it takes its cells or places and the pattern
    of its steps. Notes are left in the attribute ``warnings``, and not issued.
    """
    from geoscan.tables.grid import grid
    from geoscan.tables.like import open_like, variable_of
    from geoscan.tables.places import places

    options = dict(options)
    people = options.get("population")
    if is_raster(people) and not (gridded or options.keys() & {"cell", "like", "geo"}):
        options["like"] = people
    if like is not None:
        if isinstance(people, str) and not options.keys() & {"count", "census"}:
            raster = variable_of(options.get("like"), people)
            options["population"] = people if raster is None else raster
        options |= {"like": like, "extend": True}
    if (shared := open_like(options.get("like"))) is not None:
        gridded = gridded or ("place" not in shared.dims and len(shared.dims) > 1)
    read = grid if gridded or "cell" in options else places
    for name in options.keys() - inspect.signature(read).parameters.keys():
        raise InputError(
            f"--{name.replace('_', '-')} is for places, and the table is read onto a grid. Leave "
            "it out, or else --cell and --like."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return read(path, **options)
