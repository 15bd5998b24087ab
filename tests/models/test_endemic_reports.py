"""Endemic under reporting delays. All counts here are simulated."""

import json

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


def test_counts_that_all_come_at_once_are_judged_as_without_delays():
    cases = triangle((1, 0, 0), np.s_[70:73, :2])
    delayed, plain = (geoscan.backtest(each, "endemic") for each in (cases, cases.sum("delay")))
    for name in ("score", "threshold", "observed", "expected"):
        np.testing.assert_allclose(delayed[name], plain[name])


def test_a_step_sees_no_later_report():
    cases = triangle(outbreak=np.s_[70:73, :2])
    then = cases[:72].where(xr.DataArray(np.arange(72), dims="time") + cases.delay < 72)
    step, blocks = geoscan.backtest(cases, "endemic").sel(time=WEEKS[71]), latest(then)
    assert step.threshold == blocks.attrs["critical_value"]
    assert (step.score, step.observed) == (blocks.search_score[0], blocks.observed[0])


def test_an_outbreak_alerts_when_its_late_reports_come():
    cases = triangle((0, 0, 0.7, 0.3), np.s_[70, :2])
    first = json.loads(geoscan.backtest(cases, "endemic", start=WEEKS[70]).alerts)[0]
    assert (first["time"], first["x_stop_index"]) == (f"{WEEKS[72]:%F}", 2)
    assert first["expected"] == pytest.approx(70, rel=0.15)


def test_the_late_reports_of_an_outbreak_do_not_raise_the_baseline():
    cases = triangle(outbreak=np.s_[-9:-5, :2], times=10)
    cases[-1, :2] *= 3
    assert float(latest(cases, max_size={"time": 1}).expected[0]) == pytest.approx(40, rel=0.15)


def test_the_backlog_of_a_pause_in_reporting_raises_no_alert():
    cases = triangle((0.4, 0.4, 0.2, 0, 0, 0, 0))
    for week in range(72, 78):  # what was due in weeks 74 to 77 comes in week 78
        due = [delay for delay in range(3) if 74 <= week + delay < 78]
        cases[week, :, 78 - week] += cases[week, :, due].sum("delay")
        cases[week, :, due] = 0
    assert not geoscan.backtest(cases, "endemic", start=WEEKS[74], direction="both").alert.any()
    cases[-1, :2] *= 3
    assert float(latest(cases).expected[0]) == pytest.approx(40, rel=0.15)


def test_reports_that_are_usually_withdrawn_are_expected():
    cases = triangle((1, 0.2), np.s_[-1, :2]) * [1, -1]
    assert float(latest(cases).expected[0]) == pytest.approx(100, rel=0.1)


def test_positivity_with_delays_is_refused():
    with pytest.raises(geoscan.InputError, match="trials have none"):
        latest(triangle(), geoscan.Endemic(trials=1000))
