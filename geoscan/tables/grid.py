"""``geoscan.grid``: from a list of cases to an array that can be scanned."""

from __future__ import annotations

import dataclasses
import datetime as dt
import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import xarray as xr

from geoscan.errors import InputError
from geoscan.io.overlays import open_raster
from geoscan.tables import is_raster
from geoscan.tables.columns.sources import TableLike, open_table
from geoscan.tables.counting import count_study, no_cases
from geoscan.tables.lattice import Lattice, lattice_like
from geoscan.tables.like import Like, variable_of
from geoscan.tables.points import read_points
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import RowReader
from geoscan.tables.reports import with_row_totals
from geoscan.tables.satscan import read_locations, read_satscan

#: About 55 km: room for several districts, and a country is still tens of cells across.
DEFAULT_CELL = 0.5
#: Under a millimetre in degrees. Much finer cells are lost in the rounding of coordinates.
SMALLEST_CELL = 1e-9


def grid(
    table: TableLike,
    lat: str = "lat",
    lon: str = "lon",
    time: str | Sequence[str] | None = None,
    count: str | None = None,
    cell: float = DEFAULT_CELL,
    freq: str | None = None,
    *,
    y: str | None = None,
    x: str | None = None,
    units: str | None = None,
    like: Like | None = None,
    extend: bool = False,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    population: str | os.PathLike[str] | xr.DataArray | None = None,
    census: TableLike | None = None,
    census_time: str | None = None,
    expected: str | None = None,
    controls: str | os.PathLike[str] | None = None,
    trials: str | None = None,
    covariates: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    suppressed: tuple[int, int] | None = None,
    reported: str | Mapping[str, int] | None = None,
    cumulative: bool = False,
    geo: str | os.PathLike[str] | None = None,
    cartesian: bool = False,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.DataArray:
    """Count cases in the cells of a regular grid.

    Parameters
    ----------
    table : DataFrame or path
        The cases: a DataFrame, a CSV, Excel or Parquet file or, with ``geo``, a SaTScan case file.
    lat, lon : str
        The columns of coordinates in degrees.
    time : str or list of str, optional
        The column of dates, or the columns of the year and its week, month or quarter. Without
        it the grid has no time dim.
    count : str, optional
        The column with each row's number of cases. By default a row is one case.
    cell : float, default 0.5
        The side of a cell, in the units of the coordinates. Edges lie at its multiples.
    freq : str, optional
        The time step: "h", "D", "W", "M", "Q", "Y", a multiple such as "7D", or "W-SAT" for weeks
        that end on Saturday (MMWR weeks). By default days, or the periods that the dates give.
        SaTScan files get a time dim only with ``freq``, or from ``like``.
    y, x : str, optional
        The columns of projected coordinates, in place of ``lat`` and ``lon``.
    units : str, optional
        The units of projected coordinates, such as "m".
    like : DataArray, Dataset or path, optional
        A grid or a raster whose cells and time steps to use.
    extend : bool, default False
        Whether the steps of ``like`` are carried on to cover the table's own dates, as they are
        for a table that is wholly later. Its population and its rates are carried on too.
    start, end : str or date, optional
        The first and last date of the study. By default, those of the rows.
    population : str, DataArray or path, optional
        The column of population, or a SaTScan population file. Or a raster, whose pixels are
        added up in the cells: an array, a netCDF file or a variable of ``like``. It is a level:
        never added up over time, and interpolated between the dates that it is given for.
    census : DataFrame or path, optional
        Another table that holds the ``population`` column, with the same coordinate columns.
    census_time : str, optional
        The column of dates in ``census``. By default ``time``, or its one column of years.
    expected, trials : str, optional
        Columns that are added up like the cases.
    controls : str or path, optional
        Another such column, or a SaTScan control file.
    covariates : str or list of str, optional
        Columns such as age and sex, of both the cases and the population. ``expected`` is then
        adjusted for them by indirect standardisation.
    where : dict, optional
        The rows to keep: for each column a value, or a list of values that are added up.
    by : str or list of str, optional
        Columns, such as the disease, that become dims. Each index is scanned by itself.
    suppressed : (int, int), optional
        The least and the most that a withheld count can be, such as ``(1, 4)``. A blank or a
        mark such as "*" is then filled in within that range, and "<5" within its own limit, by
        what is expected of its row. The attr ``counts_withheld`` says how many were.
    reported : str or dict, optional
        The column of the dates on which the cases were reported, or for a triangle each column
        with its delay in steps. The array gains a last dim ``delay`` of increments, which scans
        add up, with NaN beyond the latest report.
    cumulative : bool, default False
        Whether the counts are running totals. Those of the first date are the starting level.
    geo : path, optional
        A SaTScan coordinates file.
    cartesian : bool, default False
        Whether ``geo`` holds x and y instead of latitude and longitude.
    date_format : str, optional
        A ``strptime`` format such as "%d/%m/%Y", "excel" for a spreadsheet's day numbers, or
        "generic" for steps that have whole numbers and no dates.
    decimal : {".", ","}, optional
        The decimal mark. Like the date format, it is needed only where the table is ambiguous.
    encoding : str, optional
        The encoding of the files, such as "cp1250".
    sheet : str, optional
        The sheet of a workbook, or the file in a zip archive. By default, that with the table.

    Returns
    -------
    xarray.DataArray
        ``cases`` over ([time,] [by,] lat, lon) or y and x, labelled by the centres of cells and
        the starts of steps. Any ``population``, ``expected``, ``controls`` and ``trials`` are its
        coordinates; ``.reset_coords()`` makes a Dataset of them all.

    Raises
    ------
    InputError
        If a value cannot be read or could be read in two ways, or the grid would be enormous.

    Warns
    -----
    UserWarning
        For rows left out, negative corrections and incomplete steps. The attr ``warnings``
        keeps them, and ``account`` says what became of every row and column.

    Examples
    --------
    >>> import geoscan
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"lat": [41.1, 41.2, 41.7], "lon": 12.3, "day": ["2021-03-01"] * 2 + ["2021-03-03"]}
    ... )
    >>> cases = geoscan.grid(table, time="day")
    >>> dict(cases.sizes)
    {'time': 3, 'lat': 2, 'lon': 1}
    >>> cases.sum(["lat", "lon"]).values.tolist()
    [2, 0, 1]
    """
    raster, population = (
        (open_raster(population), None) if is_raster(population) else (None, population)
    )
    recipe = Recipe.of(locals())
    if raster is not None and (census is not None or geo is not None):
        raise InputError("The population is a raster. Leave out --census and --geo.")
    if not isinstance(cell, Real) or not SMALLEST_CELL <= float(cell) < math.inf:
        raise InputError(
            f"--cell must be a positive number in the units of the coordinates, not {cell!r}."
        )
    model, reader = recipe.like, RowReader(recipe)
    if model is not None and extend and len(model.dims) == 1:  # it lends only its steps
        model = None
    if geo is not None:
        if not isinstance(table, str | os.PathLike) or census is not None:
            raise InputError(
                "With --geo, give the cases as the path of a SaTScan case file, and no --census. "
                "For a table of districts, use geoscan.places (geoscan places)."
            )
        study = read_satscan(Path(table), read_locations(Path(geo), recipe), reader)
    else:
        recipe.refuse("is for SaTScan files and needs --geo", "cartesian")
        if isinstance(table, str | os.PathLike) and Path(table).suffix.lower() == ".cas":
            raise InputError(f"{table} is a SaTScan case file. Name its coordinates with --geo.")
        names = recipe.coordinate_names
        opened = open_table(table, names, recipe.encoding, recipe.sheet)
        elsewhere = population and census is None and not (count and opened.has(recipe.population))
        if elsewhere and (raster := variable_of(like, str(recipe.population))) is not None:
            recipe = dataclasses.replace(recipe, population=None, raster=raster)
            reader = RowReader(recipe)
        if opened.frame.empty and opened.has(*names):
            cells = None if model is None else lattice_like(model, units, geographic=y is None)
            return no_cases(opened, cells, recipe)
        opened = with_row_totals(opened, recipe)
        study = read_points(opened, reader.open_census(census, names), reader)
    if study.geographic:
        recipe.refuse("is for projected coordinates", "units")
    if not study.events[0].placed.any():
        raise InputError("No row has both coordinates. Check the columns named for them.")

    if model is None:
        lattice = Lattice.covering(study, float(cell), units)
    else:
        lattice = lattice_like(model, units, geographic=study.geographic)
    if cell != DEFAULT_CELL and not math.isclose(cell, lattice.x.width, rel_tol=1e-6):
        raise InputError(
            f"--like has cells of {lattice.x.width:g}, not {cell:g}. Leave out --cell."
        )
    return count_study(study, lattice, reader)
