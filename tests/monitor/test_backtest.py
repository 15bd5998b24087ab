import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"window": 12, "warm_up": 2, "recurrence": 20, "n_sim": 39, "threads": 1}


def simulated(weeks, seed=0, cells=6):
    """Seasonal negative binomial counts along a line."""
    rng = np.random.default_rng(seed)
    mean = np.outer(np.exp(np.cos(np.arange(weeks) * 2 * np.pi / 52.18)), 2 + 3 * np.arange(cells))
    time = pd.date_range("2010-01-04", periods=weeks, freq="7D")
    counts = rng.poisson(mean * rng.gamma(8, 1 / 8, mean.shape))
    return xr.DataArray(counts, {"time": time, "x": range(cells)}, name="cases")


def test_later_data_changes_no_earlier_score_or_threshold():
    cases = simulated(120)
    altered = cases.copy()
    altered[90:] = 50 * altered[90:, ::-1].values
    whole, other, short = (geoscan.backtest(c, "endemic") for c in (cases, altered, cases[:90]))
    assert short.sizes["time"] == 90 - 52
    for each in (whole, other):
        xr.testing.assert_equal(each.sel(time=short.time), short)
    assert other.alert[90 - 52]


def test_the_rate_on_seasonal_negative_binomial_counts_is_near_the_stated_one():
    pasts = [geoscan.backtest(simulated(452, seed), "endemic", 20) for seed in range(4)]
    alerts = sum(int(past.alert.sum()) for past in pasts)
    # Alerts come in runs of up to two on average, so two steps count as one trial.
    assert_rate(alerts / 2, sum(past.sizes["time"] for past in pasts) // 2, 1 / 20, exact=True)
    assert all((past.alert == (past.score > past.threshold)).all() for past in pasts)


def test_a_step_is_the_prospective_scan_of_the_record_up_to_it():
    cases = simulated(70)
    cases[64:66, 1:3] *= 5
    step = geoscan.backtest(cases, "endemic", start=cases.time.values[65]).isel(time=0)
    blocks = geoscan.identify(cases[:66], "endemic", prospective=True, alpha=0.01)
    assert step.threshold == blocks.attrs["critical_value"]
    assert (step.score, step.observed) == (blocks.search_score[0], blocks.observed[0])


def test_an_outbreak_ends_with_its_excess_and_hides_no_later_one():
    cases = xr.full_like(simulated(11), 4)
    cases[3:5, 1:3], cases[9, 1:3] = 200, 20
    past = geoscan.backtest(cases, geoscan.Poisson(expected=4), **QUICK)
    assert past.outbreak.values.tolist() == [0, 1, 1, 0, 0, 0, 0, 2, 0]
    assert (past.alert == (past.score > past.threshold)).all()


@pytest.mark.parametrize(
    ("weeks", "start", "message"),
    [(40, None, "needs 52 steps"), (60, "2030", "No step is left"), (60, "soon", "cannot be read")],
)
def test_refusals(weeks, start, message):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.backtest(simulated(weeks), "endemic", start=start)


def test_the_command_reports_the_salmonella_outbreak(real_data, tmp_path):
    folder, out = real_data / "salm_newport", tmp_path / "past.nc"
    line = ["backtest", folder / "cases_wide.csv", "--geo", folder / "states.csv"]
    line += ["--model", "endemic", "--start", "2008", "--out", out, "--plot", tmp_path / "p.svg"]
    run = CliRunner().invoke(main, list(map(str, line)), catch_exceptions=False)
    past = xr.load_dataset(out)
    assert past.attrs["alert_rate"] <= 0.03
    assert past.alert.sel(time=slice("2011-11-07", "2011-11-21")).all()
    assert not past.alert.sel(time=slice("2011-12-20", "2012-06")).any()
    peak = max(json.loads(past.attrs["alerts"]), key=lambda alert: alert["search_score"])
    assert f"{peak['observed']:.0f} observed against" in run.stdout
    assert "Berlin" in run.stdout
    assert "threshold" in (tmp_path / "p.svg").read_text()
