"""The array whose cells, places and steps a table is to share."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.places import PLACE
from geoscan.errors import InputError
from geoscan.io.netcdf import open_netcdf
from geoscan.tables.attributes import FACTS

Like: TypeAlias = xr.DataArray | xr.Dataset | str | os.PathLike[str]


def open_like(like: Like | None) -> xr.Dataset | None:
    """Return an array's coordinates, with those that a file holds as variables."""
    if like is None:
        return None
    if isinstance(like, str | os.PathLike):
        with open_netcdf(Path(like)) as opened:
            return _coordinates(opened).compute()
    if isinstance(like, xr.DataArray):
        return like.coords.to_dataset()
    if isinstance(like, xr.Dataset):
        return _coordinates(like)
    raise InputError(f"like is a {type(like).__name__}. Pass an array or a netCDF file's path.")


def variable_of(like: Like | None, name: str) -> xr.DataArray | None:
    """Return the variable of this name in an array, a Dataset or a file, if it has one."""
    if isinstance(like, xr.DataArray):
        return like if like.name == name else None
    if like is None:
        return None
    dataset = like if isinstance(like, xr.Dataset) else open_netcdf(Path(like))
    if name not in dataset.data_vars:
        return None
    return with_cell_metadata(dataset[name], dataset)


def _coordinates(dataset: xr.Dataset) -> xr.Dataset:
    wanted = [
        name
        for name, variable in dataset.data_vars.items()
        if not variable.ndim
        or (name in ("population", "expected") and "cases" in dataset)
        or (name in FACTS and variable.dims == (PLACE,))
    ]
    return dataset.set_coords(wanted).coords.to_dataset()
