"""Write the samples of the batch and monitor formats from simulated counts.

Run it once for each new format version. The samples of earlier versions stay as they are.
"""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geoscan
from geoscan.cli import main
from geoscan.jobs import records
from geoscan.monitor import state

DATA = Path(__file__).parents[1] / "tests" / "data"

values = np.full((4, 8), 2)
values[2:, 3] = 20
coords = {"time": pd.date_range("2024-01-01", periods=4), "x": range(8)}
cases = xr.DataArray(values, coords, name="cases")

batch = DATA / f"batch_format_{records.FORMAT_VERSION}"
monitor = DATA / f"monitor_format_{state.FORMAT_VERSION}"
if not batch.exists():
    batch.mkdir()
    with contextlib.chdir(batch):
        cases.to_netcdf("counts.nc", format="NETCDF3_CLASSIC")
        flags = ["--expected", "2", "--n-sim", "19", "--out", "out"]
        main(["batch", "counts.nc", *flags], standalone_mode=False)
        for name in (".lock", "blocks.csv", "files.csv"):
            Path("out", name).unlink(missing_ok=True)
if not monitor.exists():
    geoscan.Monitor(monitor, "cases", geoscan.Poisson(expected=2), window=3).update(cases)
    (monitor / ".lock").unlink(missing_ok=True)
