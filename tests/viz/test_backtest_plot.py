"""A backtest's figure shows the nowcast, where there are delays."""

import numpy as np
import pandas as pd
import xarray as xr

import geoscan
from geoscan.viz.backtest import plot_backtest


def test_the_nowcast_and_its_interval_are_drawn():
    counts = np.random.default_rng(0).poisson([20, 20, 10], (70, 3))
    weeks = pd.date_range("2023-01-02", periods=70, freq="7D")
    past = geoscan.backtest(xr.DataArray(counts, {"time": weeks, "delay": range(3)}), "endemic")
    above = plot_backtest(past, shown=False).axes[0]
    (line,) = (line for line in above.lines if line.get_label() == "nowcast")
    np.testing.assert_array_equal(line.get_ydata(), past["nowcast"])
    band = above.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*past["nowcast_low"].values, *past["nowcast_high"].values}
    plain = past.drop_vars(["nowcast", "nowcast_low", "nowcast_high"])
    assert not plot_backtest(plain, shown=False).axes[0].collections
