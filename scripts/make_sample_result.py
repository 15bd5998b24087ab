"""Write the stored result that later releases must still open.

Run it from the repository's root before a format is first released, and never after.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import geoscan
from geoscan.io.results import write_result
from geoscan.result.provenance import FORMAT_VERSION


def simulated_field() -> xr.DataArray:
    """Return noise on a global grid and a 360-day calendar, with a block across the seam."""
    coords = {
        "time": xr.date_range("2300", periods=8, freq="MS", calendar="360_day", use_cftime=True),
        "lat": np.arange(50.0, -1, -10),
        "lon": np.arange(0.0, 360, 30),
    }
    values = np.random.default_rng(0).standard_normal((8, 6, 12))
    values[2:5, 1:3, [-2, -1, 0]] += 6
    return xr.DataArray(values, coords, name="simulated", attrs={"units": "K"})


if __name__ == "__main__":
    model = geoscan.Gaussian(0, 1, correlation="none")
    blocks = simulated_field().blockscan.identify(model, top=2, n_sim=99)
    write_result(blocks, Path(f"tests/data/result_format_{FORMAT_VERSION}.nc"))
