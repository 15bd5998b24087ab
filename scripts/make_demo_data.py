"""Bin the New York leukaemia tracts into the sample grid that ships with the package.

Usage: python scripts/make_demo_data.py geoscan/data/tracts.csv geoscan/data/ny_leukaemia.nc
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

CELL_KM = 2.0
ATTRS = {
    "title": "Leukaemia in upstate New York",
    "source": "Waller, Turnbull, Clark and Nasca (1994), through the R package spData; CC0.",
    "license": "CC0-1.0",
    "comment": "Each census tract is counted in the cell that holds its X and Y. "
    "Case counts are fractional in the source.",
}


def binned(tracts: pd.DataFrame) -> xr.Dataset:
    """Sum cases and population by cell, and note the cell of each tract."""
    cells = {dim: np.floor(tracts[dim.upper()].to_numpy() / CELL_KM).astype(int) for dim in "yx"}
    data = xr.Dataset(attrs=ATTRS)
    for dim, cell in cells.items():
        centres = (np.arange(cell.min(), cell.max() + 1) + 0.5) * CELL_KM
        data.coords[dim] = (dim, centres, {"units": "km", "axis": dim.upper()})
        about = {"units": "km", "long_name": f"{dim} of the tract's cell"}
        data[f"tract_{dim}"] = ("tract", (cell + 0.5) * CELL_KM, about)
    index = tuple(cell - cell.min() for cell in cells.values())
    for name, column in (("cases", "TRACTCAS"), ("population", "POP8")):
        total = np.zeros((data.sizes["y"], data.sizes["x"]))
        np.add.at(total, index, tracts[column].to_numpy())
        data[name] = (("y", "x"), total, {"long_name": f"{name} ({column})"})
    data["tract_cases"] = ("tract", tracts["TRACTCAS"].to_numpy())
    data["tract_name"] = ("tract", tracts["AREANAME"].fillna("").to_numpy(dtype=str))
    return data


def main() -> None:
    """Read the table and write the grid."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracts", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    data = binned(pd.read_csv(args.tracts))
    encoding = {name: {"zlib": True} for name in data.data_vars}
    encoding["tract_name"]["dtype"] = "S1"
    data.to_netcdf(args.out, engine="netcdf4", encoding=encoding)


if __name__ == "__main__":
    main()
