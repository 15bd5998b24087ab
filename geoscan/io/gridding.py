"""``geoscan.grid``: from a list of cases to an array that can be scanned."""

from __future__ import annotations

import dataclasses
import datetime as dt
import math
import os
import warnings
from functools import partial
from numbers import Real
from pathlib import Path

import xarray as xr

from geoscan.errors import InputError
from geoscan.io.netcdf import open_netcdf
from geoscan.tables.binning import bin_study
from geoscan.tables.frame import choose_frame
from geoscan.tables.records import Study, read_records
from geoscan.tables.satscan import read_satscan
from geoscan.tables.steps import period
from geoscan.tables.table import TableLike, open_table

DEFAULT_CELL = 0.5
SMALLEST_CELL = 1e-9


def grid(
    table: TableLike,
    lat: str = "lat",
    lon: str = "lon",
    time: str | None = None,
    count: str | None = None,
    cell: float = DEFAULT_CELL,
    freq: str | None = None,
    *,
    y: str | None = None,
    x: str | None = None,
    units: str | None = None,
    like: xr.DataArray | xr.Dataset | str | os.PathLike[str] | None = None,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    population: str | os.PathLike[str] | None = None,
    census: TableLike | None = None,
    census_time: str | None = None,
    expected: str | None = None,
    controls: str | os.PathLike[str] | None = None,
    trials: str | None = None,
    geo: str | os.PathLike[str] | None = None,
    cartesian: bool = False,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.DataArray:
    """Count cases in the cells of a regular grid.

    Parameters
    ----------
    table : DataFrame or path
        The cases: a DataFrame, a CSV file or, with ``geo``, a SaTScan case file.
    lat, lon : str
        The columns of coordinates in degrees.
    time : str, optional
        The column of dates. Without it the grid has no time dim.
    count : str, optional
        The column with each row's number of cases. By default a row is one case.
    cell : float
        The side of a cell, in the units of the coordinates. Edges lie at its multiples.
    freq : str, optional
        The time step: "h", "D", "W", "M", "Q", "Y", a multiple such as "7D", or "W-SAT" for weeks
        that end on Saturday. By default days, or the years, months or weeks that the dates give.
        SaTScan files get a time dim only with ``freq``, or from ``like``.
    y, x : str, optional
        The columns of projected coordinates, in place of ``lat`` and ``lon``.
    units : str, optional
        The units of projected coordinates, such as "m".
    like : DataArray, Dataset or path, optional
        A grid whose cells and time steps to use.
    start, end : str or date, optional
        The first and last date of the study. By default, those of the rows.
    population : str or path, optional
        The column of population, or a SaTScan population file. It is a level: never added up
        over time, and interpolated between the dates that it is given for.
    census : DataFrame or path, optional
        Another table that holds the ``population`` column, with the same coordinate columns.
    census_time : str, optional
        The column of dates in ``census``.
    expected, trials : str, optional
        Columns that are added up like the cases.
    controls : str or path, optional
        Another such column, or a SaTScan control file.
    geo : path, optional
        A SaTScan coordinates file.
    cartesian : bool
        Whether ``geo`` holds x and y instead of latitude and longitude.
    date_format : str, optional
        A ``strptime`` format such as "%d/%m/%Y", or "excel" for a spreadsheet's day numbers.
    decimal : {".", ","}, optional
        The decimal mark. Like the date format, it is needed only where the table is ambiguous.
    encoding : str, optional
        The encoding of the files, such as "cp1250".

    Returns
    -------
    xarray.DataArray
        ``cases`` over ([time,] lat, lon) or ([time,] y, x), labelled by the centres of cells and
        the starts of steps. Any ``population``, ``expected``, ``controls`` and ``trials`` are its
        coordinates; ``.reset_coords()`` makes a Dataset of them all.

    Raises
    ------
    InputError
        If a value cannot be read or could be read in two ways, or the grid would be enormous.

    Warns
    -----
    UserWarning
        For rows left out. The attrs ``warnings``, ``rows_left_out`` and ``cases_left_out`` keep
        the account.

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
    if not isinstance(cell, Real) or not SMALLEST_CELL <= float(cell) < math.inf:
        raise InputError(
            f"--cell must be a positive number in the units of the coordinates, not {cell!r}."
        )
    if isinstance(like, str | os.PathLike):
        with open_netcdf(Path(like)) as opened:
            like = xr.Dataset(coords={name: opened[name].variable for name in opened.indexes})
    elif not isinstance(like, xr.DataArray | xr.Dataset | None):
        raise InputError(f"like is a {type(like).__name__}. Pass a grid or a netCDF file's path.")
    first, stop = period(start, end)

    if geo is not None:
        _refuse(
            "does not apply to SaTScan files, whose columns are fixed",
            time=time,
            count=count,
            y=y,
            x=x,
            expected=expected,
            trials=trials,
            census=census,
            census_time=census_time,
        )
        if not isinstance(table, str | os.PathLike):
            raise InputError("With --geo, give the cases as the path of a SaTScan case file.")
        study = read_satscan(
            Path(table),
            Path(geo),
            None if population is None else Path(population),
            None if controls is None else Path(controls),
            cartesian=cartesian,
            date_format=date_format,
            decimal=decimal,
            encoding=encoding,
        )
        dated = study.events[0].dates is not None
        timed = freq is not None or (dated and like is not None and "time" in like.dims)
    else:
        _refuse("is for SaTScan files and needs --geo", cartesian=cartesian or None)
        if isinstance(table, str | os.PathLike) and Path(table).suffix.lower() == ".cas":
            raise InputError(f"{table} is a SaTScan case file. Name its coordinates with --geo.")
        if (y is None) != (x is None):
            raise InputError("Projected coordinates need both --y and --x.")
        amounts = {"expected": expected, "controls": controls, "trials": trials}
        study = _read_tables(
            table,
            (lat, lon) if y is None or x is None else (y, x),
            time,
            {"cases": count} | {key: str(name) for key, name in amounts.items() if name},
            population=None if population is None else str(population),
            census=census,
            census_time=census_time,
            geographic=y is None,
            date_format=date_format,
            decimal=decimal,
            encoding=encoding,
        )
        timed = time is not None or freq is not None
    if study.geographic:
        _refuse("is for projected coordinates", units=units)

    frame = choose_frame(
        study, cell=float(cell), timed=timed, freq=freq, like=like, start=first, stop=stop
    )
    if cell != DEFAULT_CELL and not math.isclose(cell, frame.x.width, rel_tol=1e-6):
        raise InputError(f"--like has cells of {frame.x.width:g}, not {cell:g}. Leave out --cell.")
    cases = bin_study(study, frame, units)
    for note in cases.attrs.get("warnings", "").splitlines():
        warnings.warn(note, UserWarning, stacklevel=2)
    return cases


def _refuse(reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} {reason}. Leave it out.")


def _read_tables(
    table: TableLike,
    place: tuple[str, str],
    time: str | None,
    columns: dict[str, str | None],
    *,
    population: str | None,
    census: TableLike | None,
    census_time: str | None,
    geographic: bool,
    date_format: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Study:
    read = partial(read_records, geographic=geographic, decimal=decimal, date_format=date_format)
    opened = open_table(table, place, encoding)
    if census is not None:
        cases = read(opened, place, time, columns)
        column = {"population": population or "population"}
        people = read(open_table(census, place, encoding), place, census_time, column)
        return Study([cases], people, geographic)
    _refuse("needs --census", census_time=census_time)
    if columns["cases"] is None and (population or len(columns) > 1):
        raise InputError(
            "Without --count each row is one case, and a list of cases lacks the places that had "
            "none. Name the column of counts, or give the population as a --census table."
        )
    if population is None:
        return Study([read(opened, place, time, columns)], None, geographic)
    both = read(opened, place, time, {**columns, "population": population})
    cases = dataclasses.replace(both, amounts={name: both.amounts[name] for name in columns})
    people = dataclasses.replace(both, amounts={"population": both.amounts["population"]})
    return Study([cases], people, geographic)
