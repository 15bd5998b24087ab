"""Simulated tables of counts by district and week, and the two ways to read them."""

import warnings

import numpy as np
import pandas as pd

import geoscan

CODES = [f"K{n:02}" for n in range(1, 25)]
TOWNS = pd.DataFrame(
    {
        "kreis": CODES,
        "lat": 50.25 + np.arange(24) // 6 / 2,
        "lon": 8.25 + np.arange(24) % 6 / 2,
        "einwohner": 40_000,
    }
)
WEEKS = pd.date_range("2022-10-03", periods=26, freq="7D")


def draw(mean, seed=0):
    """Return Poisson counts over (week, district)."""
    return np.random.default_rng(seed).poisson(mean, (len(WEEKS), len(CODES)))


def rows(counts, dates=WEEKS, **columns):
    """Return a long table of counts over (date, district), with the districts' positions."""
    step, town = np.indices(np.shape(counts)).reshape(2, -1)
    table = TOWNS.iloc[town, :3].reset_index(drop=True)
    return table.assign(datum=dates[step], **columns, wert=np.ravel(counts))


def stacked(column, layers):
    """Return a long table with the counts of each value of a column."""
    return pd.concat([rows(n, **{column: name}) for name, n in layers.items()], ignore_index=True)


def by_place(table, **options):
    options = {"place": "kreis", "time": "datum", "count": "wert", "geo": TOWNS} | options
    return _quietly(geoscan.places, table, options)


def on_grid(table, **options):
    return _quietly(geoscan.grid, table, {"time": "datum", "count": "wert"} | options)


def _quietly(read, table, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return read(table, **options)


def flat(cases):
    """Return an array of either reader over (week, district)."""
    return cases.values.reshape(-1, len(CODES))


def said(cases):
    return cases.attrs.get("warnings", "")
