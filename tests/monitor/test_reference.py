"""Measurements judged against a reference."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import geoscan
from geoscan.monitor import history

QUICK = {"threads": 1, "progress": False}
LATEST = {"reference": "10Y", "trend": True}


def months(years=13, seed=0, side=6):
    """Simulated monthly temperatures from 2001, with a spell of 4 K in the last spring."""
    time = pd.date_range("2001", periods=12 * years, freq="MS")
    shocks = np.random.default_rng(seed).standard_normal((len(time), side, side))
    values = 285 + 8 * np.cos(np.arange(len(time)) * np.pi / 6)[:, None, None] + shocks
    values[-10:-6, 1:4, 2:5] += 4
    coords = {"time": time, "lat": 40.0 + np.arange(side), "lon": 1.0 * np.arange(side)}
    return xr.DataArray(values, coords, name="t", attrs={"units": "K"})


def replayed(record, anomalies=LATEST, **options):
    return geoscan.backtest(record, anomalies=anomalies, **QUICK | options)


def log(past):
    return json.loads(past.attrs["alerts"])


def test_one_spell_is_one_event_that_begins_goes_on_and_ends():
    people = xr.ones_like(months().isel(time=0, drop=True)).drop_attrs() * 1000
    past = replayed(months(), start="2013-01", exposure=people, recurrence=120)
    own = [each for each in log(past) if each["outbreak"] == past.outbreak.sel(time="2013-05")]
    assert [each["status"] for each in own] == ["new", *["continuing"] * 3, "ended"]
    assert {each["since"] for each in own} == {"2013-03-01"}
    assert (own[-1]["until"], own[-1]["time"]) == ("2013-06-01", "2013-09-01")
    assert not past.alert.sel(time="2013-09")
    last = own[3]
    assert [last[k] for k in ("lat_start", "lat_end", "lon_start", "lon_end")] == [41, 43, 2, 4]
    assert last["mean_anomaly"] == pytest.approx(4, abs=0.6)
    assert last["exposure"] >= 9000
    assert 120 < last["recurrence_interval"] <= 1200, "ten years tell of a hundred at most"


@pytest.mark.parametrize("reference", ["10Y", ("2001", "2011-06"), "stored"])
def test_monitor_fed_file_by_file_gives_the_backtest(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "FILE_STEPS", 17)
    record, inbox = months(), tmp_path / "in"
    anomalies = {"reference": reference, "trend": True}
    if reference == "stored":
        record[:120].blockscan.climatology().to_netcdf(anomalies := tmp_path / "normal.nc")
    inbox.mkdir()
    alerts = []
    for number, steps in enumerate([slice(60), slice(60, 133), *map(list, zip(range(133, 156)))]):
        record[steps].to_netcdf(path := inbox / f"{number:02}.nc")
        monitor = geoscan.Monitor(tmp_path / "state", anomalies=anomalies, start="2012", **QUICK)
        alerts += monitor.poll(inbox, settle=0)
        path.unlink()
        assert number < 2 or monitor.scans == 1
    assert len(alerts) >= 5
    assert alerts == log(replayed(record, anomalies, start="2012"))


def test_backtest_never_looks_ahead():
    record = months()
    changed = record.copy()
    changed[-8:] += 50 * np.random.default_rng(1).standard_normal(changed[-8:].shape)
    one, other = (replayed(each).isel(time=slice(-8)) for each in (record, changed))
    xr.testing.assert_equal(one, other)
    assert one.time[0] == np.datetime64("2011")


def test_state_keeps_only_the_years_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "FILE_STEPS", 12)
    record = months(16, side=5)
    monitor = geoscan.Monitor(tmp_path, anomalies="3Y", recurrence=30, start="2015", **QUICK)
    monitor.update(record[:-12])
    monitor.update(record[-12:])
    names = [path.name for path in (tmp_path / "history").iterdir()]
    assert sum(name.startswith("steps") for name in names) == 5
    assert sorted(name[:8] for name in names if name.startswith("fit")) == ["fit-2015", "fit-2016"]


@pytest.mark.parametrize(("error", "refitted"), [(0.05, False), (500, True)])
def test_revision_of_an_old_step_counts(error, refitted, tmp_path):
    record = months()
    first = record.copy()
    first[100] += error
    monitor = geoscan.Monitor(tmp_path, anomalies=LATEST, start="2013", **QUICK)
    monitor.update(first[:-11])
    monitor.update(record[[100]])
    alerts = monitor.update(record[-11:])
    expected = log(replayed(record, start="2013-02"))
    assert [each["time"] for each in alerts] == [each["time"] for each in expected]
    assert (alerts == expected) == refitted


def test_late_step_with_the_event_alerts(tmp_path):
    record = months()[:-12]
    record[-2, 1:4, 1:4] += 6
    record[-1, 1:4, 1:4] -= 1
    monitor = geoscan.Monitor(tmp_path, anomalies=LATEST, start="2012-10", **QUICK)
    assert not monitor.update(record.drop_isel(time=-2))
    assert [each["time"] for each in monitor.update(record[[-2]])] == ["2012-11-01"]
    assert not monitor.update(record[-3:])


def test_too_little_history_is_told_and_mended_by_earlier_years(tmp_path):
    record = months()
    monitor = geoscan.Monitor(tmp_path, anomalies="30Y", **QUICK)
    assert not monitor.update(record[84:-10])
    assert "needs 10 years before 2013" in monitor.notes[0]
    assert "has 5 years" in monitor.notes[0]
    monitor.update(record[:84])
    assert monitor.update(record[-10:-8])
    with pytest.raises(geoscan.InputError, match=r"at least 365 steps.*Lower recurrence to 120"):
        replayed(record, recurrence=365)
    with pytest.raises(geoscan.InputError, match="the reference runs to 2020"):
        replayed(record, {"reference": ("2001", "2020")})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"anomalies": {"reference": "thirty"}}, "latest years"),
        ({"anomalies": {"reference": ("1991", None)}}, "has ended"),
        ({"anomalies": "1Y"}, "too short"),
        ({"anomalies": "30Y", "model": "poisson"}, "Drop the model"),
        ({"anomalies": "30Y", "penalty": "none"}, "takes no penalty"),
        ({"anomalies": {"climatology": "nowhere.nc"}}, "no file"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, words, tmp_path):
    with pytest.raises(geoscan.InputError, match=words):
        geoscan.Monitor(tmp_path, **arguments)


def test_rate_holds_on_autocorrelated_weather():
    rng, time = np.random.default_rng(0), pd.date_range("2001", "2024-12-31")
    shocks = rng.standard_normal((len(time), 1, 1)) + 0.5 * rng.standard_normal((len(time), 3, 3))
    heat = xr.DataArray(lfilter([1], [1, -0.8], shocks, axis=0), {"time": time}, ("time", "y", "x"))
    past = replayed(heat, {"reference": "10Y"}, recurrence=50)
    # The alerts come in events, so it is their number that sets the error of the rate.
    assert abs(np.log(past.attrs["alert_rate"] * 50)) < 3 * np.sqrt(2 / past.attrs["n_outbreaks"])
    assert past.attrs["n_outbreaks"] > 25


def test_record_that_leaves_its_climatology_is_warned_of():
    record = months(34, side=5)
    record += 0.08 * np.arange(len(record))[:, None, None] / 12
    with pytest.warns(geoscan.AssumptionWarning, match="moving away"):
        replayed(record, {"reference": ("2001", "2010")}, start="2034", recurrence=20)


def test_window_that_fits_its_own_climatology_is_warned_of():
    with pytest.warns(geoscan.AssumptionWarning, match="more often than stated"):
        replayed(months(3), True, start="2003-12", n_sim=99)


@pytest.mark.filterwarnings("ignore:The data has a seasonal cycle")
def test_local_noise_waits_for_its_steps(tmp_path):
    model = geoscan.Gaussian(correlation="local")
    monitor = geoscan.Monitor(tmp_path, model=model, window=40, recurrence=20, n_sim=19, **QUICK)
    monitor.update(months(4)[:20])
    assert not monitor.scans
    assert "20 steps, not the" in monitor.notes[-1]
    monitor.update(months(4)[20:40])
    assert monitor.scans


def test_stations_may_be_added(tmp_path):
    grid = months().stack(station=("lat", "lon")).reset_index("station")
    stations = grid.assign_coords(station=[f"s{k}" for k in range(36)])
    (alert, *_) = log(replayed(stations, start="2013-04"))
    assert set(alert["places"]) == {f"s{6 * y + x}" for y in (1, 2, 3) for x in (2, 3, 4)}
    kept = history.StoredHistory(tmp_path)
    kept.take(stations[:100, 1:])
    kept.take(stations[100:])
    held = kept.steps(slice(0, 156))
    assert held[:100, 0].isnull().all()
    np.testing.assert_array_equal(held[:, 1:], stations[:, 1:])


@pytest.mark.skipif("GEOSCAN_TEST_DATA" not in os.environ, reason="needs GEOSCAN_TEST_DATA")
def test_august_2003_is_one_event():
    path = Path(os.environ["GEOSCAN_TEST_DATA"], "fields", "eobs_saar.nc")
    heat = xr.load_dataset(path)["tx"].sel(time=slice("2003"))
    with warnings.catch_warnings(action="error"):
        past = replayed(heat, {"reference": "30Y", "trend": True}, start="2003-07-25")
    days = past.sel(time=slice("2003-08-05", "2003-08-12"))
    assert days.alert.all()
    assert len(set(days.outbreak.values)) == 1
    assert 10 < days.mean_anomaly.max() < 14


def test_only_steps_that_the_climatology_has_seen_are_warned_of():
    normal = months().sel(time=slice("2012-03")).blockscan.climatology()
    assert "warnings" not in replayed(months(), normal, start="2012-04").attrs
    with pytest.warns(geoscan.AssumptionWarning, match="steps that are now judged"):
        replayed(months(), normal, start="2012-03")


def story(alerts):
    return [(each["time"][:7], each["outbreak"], each["status"]) for each in alerts]


def test_cold_after_heat_is_another_event():
    record = months()
    record[-6:-4, 1:4, 2:5] -= 6
    alerts = log(replayed(record, start="2013", direction="both"))
    assert {(each["outbreak"], each["z"] > 0) for each in alerts} == {(1, True), (2, False)}
    assert [each["outbreak"] for each in alerts if each["status"] == "ended"] == [1, 2]


@pytest.mark.parametrize(("missing", "events"), [(3, 1), (7, 2)])
def test_an_event_outlasts_only_a_short_gap(missing, events):
    record = months(14)
    record[-22:-10, 1:4, 2:5] += 5
    record = record[:-10].drop_isel(time=range(147, 147 + missing))
    alerts = log(replayed(record, start="2013-03"))
    assert [each["status"] for each in alerts].count("new") == events
    assert [each["status"] for each in alerts].count("ended") == events - 1


def test_steps_that_waited_are_judged_when_their_history_comes(tmp_path):
    record, monitor = months(), geoscan.Monitor(tmp_path, anomalies=LATEST, **QUICK)
    assert not monitor.update(record[-12:])
    alerts = monitor.update(record[:-12])
    assert story(alerts) == story(log(replayed(record, start="2013"))) != []


@pytest.mark.parametrize("days", [["2013-01-01", "2013-01-02"], ["2012-12-16"]])
def test_steps_of_another_length_or_stamp_are_refused(days, tmp_path):
    record, monitor = months(), geoscan.Monitor(tmp_path, anomalies=LATEST, start="2012", **QUICK)
    monitor.update(record[:-12])
    with pytest.raises(geoscan.InputError, match="closer to another"):
        monitor.update(record[: len(days)].assign_coords(time=pd.to_datetime(days)))
    assert monitor.update(record[-12:])


def test_a_mistyped_year_drops_no_history(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "FILE_STEPS", 12)
    record = months(16, side=4)
    monitor = geoscan.Monitor(tmp_path, anomalies="15Y", start="2016-12", **QUICK)
    monitor.update(record)
    kept = {*tmp_path.glob("history/steps-*")}
    monitor.update(record[[0]].assign_coords(time=pd.to_datetime(["2021-01-01"])))
    assert monitor.scans == 1
    assert kept <= {*tmp_path.glob("history/steps-*")}


@pytest.mark.parametrize(("first", "short"), [("2001", False), ("1991", True)])
def test_a_period_that_the_record_lacks_years_of_is_told(first, short, tmp_path):
    monitor = geoscan.Monitor(tmp_path, anomalies={"reference": (first, "2012")}, **QUICK)
    monitor.update(months()[:-11])
    assert any("fewer years" in note for note in monitor.notes) == short
