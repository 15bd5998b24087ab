"""``scan_files``: one scan across many files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from geoscan.api.request import Request, attended
from geoscan.errors import InputError
from geoscan.io.archive import Paths, list_files, open_archive
from geoscan.models import Model
from geoscan.tables.files import is_table


def scan_files(
    paths: Paths,
    variable: str | None = None,
    model: Model | str = "auto",
    *,
    memory: int | str | None = "1GB",
    anomalies: bool | Mapping[str, Any] = False,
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
    model : Model or str
        A model or its lower-case name. Its arrays may be names of variables in the files, as in
        ``Poisson(population="pop")``.
    memory : int or str
        Bytes to work in, or a size such as ``"256MB"``. Larger data is read in slabs.
    anomalies : bool or mapping
        Scan anomalies from each cell's climatology. A mapping gives the keywords of
        ``.blockscan.anomalies()``, such as ``{"trend": True}``.
    duplicates : {"error", "first", "last"}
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
    >>> model = geoscan.Poisson(population="pop")  # doctest: +SKIP
    >>> geoscan.scan_files("weeks/*.nc", "cases", model, memory="256MB")  # doctest: +SKIP
    """
    request = Request.of(variable, model, anomalies, {"memory": memory, **options})
    found = list_files(paths)
    for path in filter(is_table, found):
        raise InputError(f"{path} is a table. Read it with geoscan.places() or geoscan.grid().")
    with (
        attended(request) as request,
        open_archive(found, variable, request.baselines, duplicates) as opened,
    ):
        return request.scan(*opened).blocks
