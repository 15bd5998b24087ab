"""``geoscan.places``: from counts by district to an array that can be scanned."""

from __future__ import annotations

import dataclasses
import datetime as dt
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from geoscan.coords.places import PLACE
from geoscan.errors import InputError
from geoscan.tables import is_raster
from geoscan.tables.columns.sources import TableLike
from geoscan.tables.columns.table import Table
from geoscan.tables.counting import count_study, no_cases
from geoscan.tables.districts.features import Features, open_features
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.districts.join import candidates_of, id_column
from geoscan.tables.districts.links import Links
from geoscan.tables.districts.study import read_districts
from geoscan.tables.like import Like
from geoscan.tables.recipe import ROW_TOTAL, Recipe
from geoscan.tables.records import RowReader
from geoscan.tables.reports import with_row_totals
from geoscan.tables.satscan import is_satscan, locations_in, read_locations, read_satscan


def places(
    table: TableLike,
    place: str | None = None,
    time: str | Sequence[str] | None = None,
    count: str | None = None,
    freq: str | None = None,
    geo: TableLike | None = None,
    geo_id: str | None = None,
    name: str | None = None,
    *,
    value: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    y: str | None = None,
    x: str | None = None,
    units: str | None = None,
    crs: Any = None,
    like: Like | None = None,
    extend: bool = False,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    population: str | os.PathLike[str] | None = None,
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
    network: TableLike | None = None,
    cumulative: bool = False,
    cartesian: bool = False,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
) -> xr.DataArray:
    """Count cases by district, or by any places that have boundaries, coordinates or links.

    Parameters
    ----------
    table : DataFrame or path
        The cases: a DataFrame, a CSV, Excel or Parquet file, a SaTScan case file, or a GIS file
        that holds the counts. It may be long, or have a column for each place or each step.
    place : str, optional
        The column of ids or names. By default, the one that matches ``geo``; without ``geo``,
        each position is a place, and a table without positions is one series.
    time : str or list of str, optional
        The column of dates, or the columns of the year and its week, month or quarter.
    count : str, optional
        The column with each row's number of cases. By default one called ``cases`` or ``count``,
        or else a row is one case.
    freq : str, optional
        The time step, as in :func:`geoscan.grid`. By default, that of the dates.
    geo : DataFrame, GeoDataFrame or path, optional
        The places: boundaries or points in any CRS (GeoJSON, GeoPackage, a shapefile, zipped or
        not), a table with coordinates, or a SaTScan coordinates file. A place without rows has
        zero cases. By default, the table's own coordinates.
    geo_id : str, optional
        The column of ids in ``geo``. By default, the one that matches the table.
    name : str, optional
        The column of names to show, in either. By default one called ``name``.
    value : str, optional
        A column of measurements, in place of ``count``. They are averaged in each place and step.
    lat, lon, y, x : str, optional
        The columns of coordinates, in either table. With ``y`` and ``x`` the scan is on a plane.
    units : str, optional
        The units of ``y`` and ``x``, such as "km".
    crs : optional
        The coordinate system of ``y`` and ``x``, or of a ``geo`` that states none or a wrong one.
    like : DataArray, Dataset or path, optional
        An earlier result, whose places and steps to use.
    population, expected, controls, trials : str, optional
        Columns of ``census``, the table or ``geo``; or SaTScan's population and control files.
    extend, start, end, census, census_time, covariates, suppressed, cumulative : optional
        As in :func:`geoscan.grid`. A census is joined by id, and may have a column for each year.
    where, by, reported, cartesian, date_format, decimal, encoding, sheet : optional
        As in :func:`geoscan.grid`.
    network : DataFrame or path, optional
        Links between the places, such as roads: the columns ``from`` and ``to``, or else the first
        two, and any ``length``. Nearness is then measured along them, both ways, and the places
        need no coordinates. Without lengths a link is as long as the straight line, or else 1.
    layer : str, optional
        The layer of a GIS file that has several.

    Returns
    -------
    xarray.DataArray
        ``cases`` over ([time,] [by,] place), with NaN where the table leaves a count unknown. Along
        ``place`` lie the ids as text and, where known, ``name``, ``lat``, ``lon``, ``y``, ``x``,
        ``boundary`` (WKT in WGS 84) and ``area_km2``. Any ``population``, ``expected``,
        ``controls`` and ``trials`` are coordinates too.

    Raises
    ------
    InputError
        If a value cannot be read or could be read in two ways, or the join looks wrong.

    Warns
    -----
    UserWarning
        For rows left out, ids without a match and negative corrections. The attr ``warnings``
        keeps them, and ``account`` says what became of every row and column.

    Examples
    --------
    >>> import geoscan
    >>> import pandas as pd
    >>> towns = pd.DataFrame({"code": ["01", "02"], "lat": [54.2, 53.5], "lon": [9.8, 10.0]})
    >>> table = pd.DataFrame({"code": [2, 2], "week": ["2024-W01", "2024-W03"], "n": [4, 1]})
    >>> cases = geoscan.places(table, place="code", time="week", count="n", geo=towns)
    >>> cases.sel(place="02").values.tolist()
    [4, 0, 1]
    """
    if is_raster(population):
        raise InputError(
            "A population raster is for a grid. Read the table with geoscan.grid (--cell), or "
            "give each place's population as a column of the table, of --geo or of a --census."
        )
    recipe = Recipe.of(locals())
    reader = RowReader(recipe)
    links = None if network is None else Links.read(network, recipe)
    like_dims = () if recipe.like is None else tuple(recipe.like.dims)
    only_steps = recipe.extend and len(like_dims) == 1 and PLACE not in like_dims
    known = None if recipe.like is None or only_steps else Gazetteer.like(recipe.like)
    unnamed = not (recipe.place or recipe.time or recipe.count or recipe.value)
    if is_satscan(
        table, ".cas", recipe, by_content=unnamed and (geo is not None or like is not None)
    ):
        if census is not None:
            raise InputError("SaTScan files take a --population file. Leave out --census.")
        cases = Path(str(table))
        known = known or _satscan_places(cases, geo, recipe, reader.notes)
        study = read_satscan(cases, known, reader)
    else:
        wanted = [name for name in (recipe.place, *recipe.time, recipe.count) if name]
        wanted = [*(name for name in wanted if name != ROW_TOTAL), *recipe.report_columns]
        own = open_features(table, wanted, recipe, recipe.sheet)
        other = None if geo is None else _open_geo(geo, recipe)
        if own.table.frame.empty:
            column = recipe.geo_id or recipe.place
            if known is None and other is not None and other.table.has(column):
                known = Gazetteer.of(other, str(column), recipe, reader.notes)
            if links:
                known = known or Gazetteer.of(links.as_places(), "place", recipe, [])
                known = links.under(known, reader)
            return no_cases(own.table, known, recipe)
        own = dataclasses.replace(own, table=with_row_totals(own.table, recipe))
        people = reader.open_census(census, [recipe.population or "population"])
        nodes = links.as_places() if links else None
        study, known = read_districts(own, other, people, known, reader, nodes)
    return count_study(study, links.under(known, reader) if links else known, reader)


def _satscan_places(
    cases: Path, geo: TableLike | None, recipe: Recipe, notes: list[str]
) -> Gazetteer:
    """Read the places of a SaTScan case file, from its coordinates file or from any other."""
    if geo is None:
        raise InputError(f"{cases} is a SaTScan case file. Name its coordinates with --geo.")
    if is_satscan(geo, ".geo", recipe):
        return read_locations(Path(str(geo)), recipe)
    layer = _open_geo(geo, recipe)
    ids = locations_in(cases, recipe)
    column = recipe.geo_id or id_column(layer.table, candidates_of(layer.table), ids, [])
    return Gazetteer.of(layer, column, recipe, notes)


def _open_geo(geo: TableLike, recipe: Recipe) -> Features:
    if not is_satscan(geo, ".geo", recipe):
        layer = open_features(geo, [recipe.geo_id] if recipe.geo_id else [], recipe, None)
        return dataclasses.replace(layer, table=dataclasses.replace(layer.table, role="geo"))
    found = read_locations(Path(str(geo)), recipe)
    return Features(Table(pd.DataFrame({"location": found.ids, **found.facts}), found.source))
