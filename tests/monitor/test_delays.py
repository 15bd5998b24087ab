"""Replays of counts that are reported late. All data here is simulated."""

import json

import numpy as np
import pandas as pd
import pytest

import geoscan

QUICK = {"window": 20, "recurrence": 50, "n_sim": 99, "threads": 1}
READING = {"time": "onset", "reported": "reported", "freq": "W", "place": "town"}
FIRST = pd.Timestamp("2022-01-03")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def reports(weeks=70, towns=4):
    """40% of each week's cases are known at its end. Town 0 has an outbreak in week 66."""
    week, town, delay = np.indices((weeks, towns, 3)).reshape(3, -1)
    mean = 50 * np.array([0.4, 0.35, 0.25])[delay] * np.where((week == 66) & (town == 0), 3, 1)
    dates = {"onset": week, "reported": week + delay}
    table = pd.DataFrame({key: FIRST + pd.to_timedelta(7 * at, "D") for key, at in dates.items()})
    counts = np.random.default_rng(0).poisson(mean)
    table = table.assign(town=town, lat=50 + town**1.1 / 10, lon=9, people=1000, cases=counts)
    return table[week + delay < weeks]


def week(number):
    return FIRST + pd.Timedelta(weeks=number)


@pytest.mark.parametrize("model", ["endemic", "poisson", "permutation"])
def test_a_step_is_judged_from_what_was_reported_by_its_end(model):
    table, options = reports(), {"start": week(64)} | ({} if model == "endemic" else QUICK)
    whole, then = (
        geoscan.backtest(geoscan.places(rows, population="people", **READING), model, **options)
        for rows in (table, table[table.reported <= week(66)])
    )
    for name in ("score", "threshold", "nowcast", "observed", "expected"):
        np.testing.assert_allclose(whole[name][:3], then[name], rtol=1e-9)
    assert then.alert.values.tolist() == [False, False, True]
    assert 15 < then.expected[-1] < 35, "only 40% of the usual 50 cases are due"
    assert then.total[-1] < then.nowcast_low[-1] < then.total[-1] / 0.4 < then.nowcast_high[-1]


def test_a_monitor_fed_each_export_gives_the_backtest(tmp_path):
    table = reports()
    monitor = geoscan.Monitor(tmp_path, model="endemic", table=READING, start=week(64))
    alerts = [a for n in range(64, 70) for a in monitor.update(table[table.reported <= week(n)])]
    past = geoscan.backtest(geoscan.places(table, **READING), "endemic", start=week(64))
    assert alerts[0]["nowcast"] > alerts[0]["observed"]
    keys = ("time", "outbreak", "places", "observed", "expected", "nowcast")
    told = json.loads(past.attrs["alerts"])
    assert [[a[key] for key in keys] for a in alerts] == [[a[key] for key in keys] for a in told]


def test_an_outbreak_goes_on_while_its_latest_days_are_unreported(real_data):
    cases = geoscan.places(
        real_data / "hus_2011/cases.csv", time="hospitalised", reported="reported"
    )
    past = geoscan.backtest(cases, geoscan.Poisson(expected=0.2), start="2011-05-25", **QUICK)
    assert past.alert.sel(time=slice("2011-06-02")).all()


def test_a_window_too_short_for_the_delays_is_warned_of():
    cases = geoscan.places(reports(), population="people", **READING)
    for window, warned in (2, True), (8, False):
        past = geoscan.backtest(cases, "poisson", start=week(66), **QUICK | {"window": window})
        assert ("window is short" in past.attrs.get("warnings", "")) == warned
