"""``open_files`` and ``scan_files``: many files as one array, and one scan of it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import xarray as xr

from geoscan.api.request import Request, attended
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.values.arrays import check_numeric
from geoscan.coords.values.missing import with_gaps
from geoscan.errors import InputError
from geoscan.io.archive import Paths, list_files, open_archive
from geoscan.io.handles import close_files
from geoscan.models import Model
from geoscan.tables.files import is_table


def open_files(
    paths: Paths, variable: str | None = None, *, duplicates: str = "error"
) -> xr.DataArray:
    """Open netCDF files or Zarr stores as one array along time, without loading it.

    This is the array that :func:`scan_files` scans. It can be sent to Dask workers that see the
    same paths. At most four files are open at a time, and ``close()`` closes those.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, stores, or patterns such as ``"data/*.nc"``. Their time values set their order.
    variable : str, optional
        The variable to open, if the files have several.
    duplicates : {"error", "first", "last"}, default "error"
        For a step that two files hold with different values: refuse, or take it from the file
        that starts first, or last. Files that start together count in the order given.

    Returns
    -------
    xarray.DataArray
        Values are read when asked for, unpacked, with NaN where they are missing. ``isel``,
        ``sel`` and ``.blockscan`` read only what they need at a time. Arithmetic loads the whole
        array, unless ``.chunk()`` comes first.

    Raises
    ------
    InputError
        If a file cannot be read or does not match the others. The message names it.

    Examples
    --------
    >>> import geoscan, numpy as np, xarray as xr
    >>> for day in xr.date_range("2024-03-01", periods=3):
    ...     cases = (("y", "x"), np.full((4, 4), 20 if day.day == 3 else 5))
    ...     xr.Dataset({"cases": cases}, {"time": day}).to_netcdf(f"day{day.day}.nc")
    >>> geoscan.open_files("day*.nc", "cases").shape
    (3, 4, 4)
    """
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be a name, not a {type(variable).__name__}.")
    with _opened(paths, variable, set(), duplicates) as (dataset, name):
        check_numeric(dataset[name].dtype, f"Variable {name!r}")
        array = with_cell_metadata(dataset[name], dataset)
        values = with_gaps(array.variable, repr(name))
    array = xr.DataArray(values, array.coords, name=name)
    array.encoding = values.encoding
    array.set_close(close_files)
    return array


def scan_files(
    paths: Paths,
    variable: str | None = None,
    model: Model | str = "auto",
    *,
    memory: int | str | None = "1GB",
    anomalies: bool | Mapping[str, Any] | xr.Dataset | str | os.PathLike[str] = False,
    duplicates: str = "error",
    **options: Any,
) -> xr.Dataset:
    """Scan netCDF files or Zarr stores as one array along time, without loading it.

    The blocks are exactly those of the same array scanned in memory.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, stores, or patterns such as ``"data/*.nc"``. Their time values set their order.
    variable : str, optional
        The variable to scan, if the files have several.
    model : Model or str, default "auto"
        A model or its lower-case name. Its arrays may be names of variables in the files, as in
        ``Poisson(population="pop")``.
    memory : int or str, default "1GB"
        Bytes to work in, or a size such as ``"256MB"``. Larger data is read in slabs.
    anomalies : bool, mapping, xarray.Dataset or path, default False
        Scan anomalies from each cell's climatology. A mapping gives the keywords of
        ``.blockscan.anomalies()``, such as ``{"trend": True}``; a Dataset or a path gives a stored
        climatology.
    duplicates : {"error", "first", "last"}, default "error"
        For a step that two files hold with different values: refuse, or take it from the file
        that starts first, or last. Files that start together count in the order given.
    **options
        The keywords of :func:`geoscan.identify`.

    Returns
    -------
    xarray.Dataset
        One entry per block along ``block``, best first. Positions along time count the steps of
        all the files, in time order.

    Raises
    ------
    InputError
        If a file cannot be read or does not match the others. The message names it.

    Examples
    --------
    >>> import geoscan, numpy as np, xarray as xr
    >>> for day in xr.date_range("2024-03-01", periods=3):
    ...     cases = (("y", "x"), np.full((4, 4), 20 if day.day == 3 else 5))
    ...     xr.Dataset({"cases": cases}, {"time": day}).to_netcdf(f"day{day.day}.nc")
    >>> blocks = geoscan.scan_files("day*.nc", "cases", geoscan.Poisson(expected=5))
    >>> blocks["time_start"].dt.day.item()
    3
    """
    request = Request.of(variable, model, anomalies, {"memory": memory, **options})
    with (
        attended(request) as request,
        _opened(paths, variable, request.baselines, duplicates) as opened,
    ):
        return request.scan(*opened).blocks


def _opened(
    paths: Paths, variable: str | None, baselines: set[str], duplicates: str
) -> AbstractContextManager[tuple[xr.Dataset, str]]:
    found = list_files(paths)
    for path in filter(is_table, found):
        raise InputError(f"{path} is a table. Read it with geoscan.places() or geoscan.grid().")
    return open_archive(found, variable, baselines, duplicates)
