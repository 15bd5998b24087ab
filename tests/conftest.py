import os
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan

os.environ["MPLBACKEND"] = "agg"  # no test may open a window


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GEOSCAN_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def interruptible():
    """A shell starts background jobs with SIGINT ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which may not be shipped with the project."""
    folder = os.environ.get("GEOSCAN_TEST_DATA")
    if not folder:
        pytest.skip("set GEOSCAN_TEST_DATA to the folder of real data sets")
    return Path(folder)


@pytest.fixture
def white():
    return geoscan.Gaussian(0, 1, correlation="none")


@pytest.fixture
def quiet_field():
    """White noise over time, a descending latitude and longitude."""
    coords = {
        "time": pd.date_range("2021-03-01", periods=12),
        "lat": np.arange(45.0, 40.0, -0.5),
        "lon": np.arange(10.0, 24.0),
    }
    values = np.random.default_rng(1).standard_normal((12, 10, 14))
    return xr.DataArray(values, coords, tuple(coords), name="heat", attrs={"units": "K"})


@pytest.fixture
def planted_field(quiet_field):
    """The same with one block, strong enough for its edges to be certain."""
    field = quiet_field.copy()
    field[4:8, 2:5, 6:11] += 5
    return field


@pytest.fixture
def outbreak():
    """Counts over an uneven population, with five times the risk in one block."""
    rng = np.random.default_rng(2)
    pop = rng.integers(500, 3000, (9, 11)).astype(float)
    risk = np.full((8, 9, 11), 0.004)
    risk[5:8, 1:4, 3:7] *= 5
    return xr.Dataset(
        {"cases": (("time", "y", "x"), rng.poisson(risk * pop)), "pop": (("y", "x"), pop)},
        {"time": pd.date_range("2021-03-07", periods=8, freq="7D"), "y": range(9), "x": range(11)},
    )
