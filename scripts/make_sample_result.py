"""Write the stored results that later releases must still open.

Run it from the repository's root before a format is first released. Earlier samples stay.
"""

from pathlib import Path

import numpy as np
import shapely
import xarray as xr

import geoscan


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


def simulated_districts() -> xr.DataArray:
    """Return weekly counts in 6 x 6 square districts, with an outbreak in three for three weeks."""
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(np.arange(36), 6)
    south, west = 50 + rows / 10, 8 + columns / 10
    squares = shapely.box(west, south, west + 0.1, south + 0.1)
    population = rng.integers(5000, 30_000, 36).astype(float)
    risk = np.full((8, 36), 4e-4)
    risk[3:6, 13:16] *= 6
    coords = {
        "time": ("time", xr.date_range("2024-01-01", periods=8, freq="7D"), {"step": "7D"}),
        "place": [f"{at:03}" for at in range(36)],
        "name": ("place", [f"Gebiet Ä{at}" for at in range(36)]),
        "lat": ("place", south + 0.05),
        "lon": ("place", west + 0.05),
        "boundary": ("place", shapely.to_wkt(squares)),
        "population": ("place", population),
    }
    return xr.DataArray(rng.poisson(risk * population), coords, ("time", "place"), "simulated")


if __name__ == "__main__":
    blocks = geoscan.identify(simulated_districts(), top=2, n_sim=99)
    path = Path(f"tests/data/result_format_{blocks.attrs['format_version']}.nc")
    if not path.exists():
        blocks.blockscan.to_file(path)
