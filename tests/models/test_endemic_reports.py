"""Endemic under reporting delays. All counts here are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEEKS = pd.date_range("2015-01-05", periods=90, freq="7D")


def triangle(shares=(0.4, 0.3, 0.2, 0.1), outbreak=np.s_[:0], times=3):
    """Six places that each expect 50 cases a week, as they were known at the last."""
    mean = np.full((len(WEEKS), 6), 50.0)
    mean[outbreak] *= times
    counts = np.random.default_rng(0).poisson(mean[..., None] * shares)
    reported = np.add.outer(np.arange(len(WEEKS)), np.arange(len(shares))) < len(WEEKS)
    coords = {"time": WEEKS, "x": range(6), "delay": range(len(shares))}
    return xr.DataArray(np.where(reported[:, None], counts, np.nan), coords, name="cases")


def latest(cases, model="endemic", **options):
    return geoscan.identify(cases, model, prospective=True, alpha=0.01, **options)


def test_the_latest_week_expects_what_is_usually_known():
    cases = triangle(outbreak=np.s_[-1, 2:4])
    block = latest(cases).isel(block=0)
    assert float(block.observed) == float(cases[-1, 2:4].sum())
    assert float(block.expected) == pytest.approx(0.4 * 100, rel=0.1)


@pytest.mark.parametrize("prospective", [True, False])
def test_incomplete_weeks_are_no_deficit(prospective):
    options = {"direction": "low", "prospective": prospective, "alpha": 0.01}
    assert geoscan.identify(triangle().sum("delay"), "endemic", **options).sizes["block"]
    assert not geoscan.identify(triangle(), "endemic", **options).sizes["block"]


def test_the_late_reports_of_an_outbreak_do_not_raise_the_baseline():
    cases = triangle(outbreak=np.s_[-9:-5, :2], times=10)
    cases[-1, :2] *= 3
    assert float(latest(cases, max_size={"time": 1}).expected[0]) == pytest.approx(40, rel=0.15)


def test_reports_that_are_usually_withdrawn_are_expected():
    cases = triangle((1, 0.2), np.s_[-1, :2]) * [1, -1]
    assert float(latest(cases).expected[0]) == pytest.approx(100, rel=0.1)


def test_positivity_with_delays_is_refused():
    with pytest.raises(geoscan.InputError, match="trials have none"):
        latest(triangle(), geoscan.Endemic(trials=1000))
