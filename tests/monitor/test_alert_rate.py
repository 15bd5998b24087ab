import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan

from rates import assert_rate


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
def test_null_steps_alert_no_more_often_than_stated(tmp_path):
    runs, n_sim = 100, 1999
    times = pd.date_range("2020-01-01", periods=2 * runs)
    counts = np.random.default_rng(0).poisson(3, (len(times), 3, 3))
    cases = xr.DataArray(counts, {"time": times}, ("time", "y", "x"), name="cases")
    settings = {"window": 2, "warm_up": 1, "recurrence": 4, "n_sim": n_sim, "threads": 1}
    monitor = geoscan.Monitor(tmp_path, model=geoscan.Poisson(expected=3), **settings)
    alerted = pd.to_datetime([alert["time"] for alert in monitor.update(cases)])
    # The windows of every other step share no data.
    assert_rate(times[1::2].isin(alerted).sum(), runs, 1 / 4, exact=True, shared=n_sim)
