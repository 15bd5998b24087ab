"""The New York leukaemia data that ships with the package."""

from __future__ import annotations

from importlib import resources

import xarray as xr

from geoscan.io.netcdf import open_netcdf


def load_ny_leukaemia() -> xr.Dataset:
    """Return ``cases`` and ``population`` over (y, x), and the census tracts behind them."""
    resource = resources.files("geoscan") / "data" / "ny_leukaemia.nc"
    with resources.as_file(resource) as path, open_netcdf(path) as dataset:
        return dataset.load()


def places_in(data: xr.Dataset, block: xr.Dataset) -> list[str]:
    """Name the places with a tract in one block, most cases first."""
    tracts = data[["tract_name", "tract_cases", "tract_x", "tract_y"]].to_dataframe()
    inside = tracts["tract_name"] != ""
    for dim in ("x", "y"):
        start, end = float(block[f"{dim}_start"]), float(block[f"{dim}_end"])
        inside &= tracts[f"tract_{dim}"].between(start, end)
    cases = tracts[inside].groupby("tract_name")["tract_cases"].sum()
    return [str(name) for name in cases.sort_values(ascending=False).index]
