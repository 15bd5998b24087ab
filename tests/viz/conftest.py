import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr


@pytest.fixture
def districts():
    """Simulated weekly cases in 6 by 6 square districts, with an outbreak in two of them."""
    rows, columns = np.divmod(np.arange(36), 6)
    south, west = 50 + 0.2 * rows, 7 + 0.3 * columns
    cases = np.random.default_rng(0).poisson(8, (12, 36))
    cases[6:9, [14, 15]] += 30
    along = {
        "place": [f"{k:02}" for k in range(36)],
        "name": [f"Town {k}" for k in range(36)],
        "lat": south + 0.1,
        "lon": west + 0.15,
        "boundary": shapely.to_wkt(shapely.box(west, south, west + 0.3, south + 0.2)),
        "population": np.full(36, 1000),
    }
    time = pd.date_range("2024-01-01", periods=12, freq="7D")
    coords = {name: ("place", values) for name, values in along.items()}
    coords["time"] = ("time", time, {"step": "7D"})
    return xr.DataArray(cases, coords, ("time", "place"), "cases")
