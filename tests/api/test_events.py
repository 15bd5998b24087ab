"""``events`` on simulated records, and on real ones where they are at hand."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan import InputError


def noise(steps=240, lat=range(-75, 90, 10), lon=range(0, 360, 15), seed=0, freq="MS"):
    coords = {"time": pd.date_range("1990", periods=steps, freq=freq), "lat": lat, "lon": lon}
    coords = {name: np.asarray(labels) for name, labels in coords.items()}
    values = np.random.default_rng(seed).standard_normal([len(c) for c in coords.values()])
    return xr.DataArray(values, coords, name="scores")


def footprint(data, events, block=0):
    return data.blockscan.mask(events.isel(block=[block]), footprint=True).values


def test_an_event_that_drifts_across_the_seam_is_one_event_with_its_own_outline():
    data, inside = noise(), np.zeros((240, 17, 24), bool)
    for k in range(10):
        inside[100 + k, 6:11, np.arange(17 + k, 22 + k) % 24] = True
    data += 4 * inside
    events = data.blockscan.events(top=5, n_sim=0)
    assert geoscan.similarity(footprint(data, events), inside) > 0.95
    assert events.lon_stop_index[0] > 24
    assert not any((footprint(data, events, k) & inside).any() for k in range(1, 5))
    assert (np.diff(events.severity) <= 0).all()
    assert "return_period" not in events


def test_severity_is_true_area_times_days_times_the_excess():
    data = 0 * noise()
    data[50, 7:10, 3:6] = data[150, 14:17, 3:6] = 3
    events = data.blockscan.events(top=2, threshold=2, n_sim=0)
    assert events.time_start_index.values.tolist() == [50, 150]
    np.testing.assert_allclose(events.severity, events.area_km2 * 365.25 / 12, rtol=1e-3)
    assert events.severity.units == "km2 day"
    assert (events.z.values.tolist(), events.n_cells.values.tolist()) == ([3, 3], [9, 9])


@pytest.mark.parametrize("lat", [range(-85, 90, 10), range(-90, 91, 10)])
def test_an_event_across_the_pole_is_one_event(lat):
    data = 0 * noise(24, lat)
    data[5, -3:, 2:4] = data[5, -3:, 14:16] = 3
    events = data.blockscan.events(n_sim=0)
    assert events.sizes["block"] == 1
    assert footprint(data, events).sum() == 12


def test_a_heatwave_and_the_warm_year_that_holds_it_are_both_listed_and_linked():
    data = noise(7300, [50, 51], [0, 1], freq="D")
    data[3000:3365] += 0.6
    data[3200:3210] += 4
    events = data.blockscan.events(top=4, n_sim=0)
    [wave] = np.flatnonzero(events.time_start_index == 3200)
    year = events.sel(block=events.parent[wave])
    assert 10 <= events.duration[wave] < 20
    assert 200 < year.duration < 500
    assert year.parent == -1


def test_both_directions_share_one_list():
    data = noise()
    data[30:33, 5:10, 5:10] += 3
    data[90:93, 5:10, 5:12] -= 4
    both = data.blockscan.events("both", top=2, n_sim=0)
    assert (both.time_start_index.values.tolist(), np.sign(both.z).values.tolist()) == (
        [90, 30],
        [-1, 1],
    )
    assert data.blockscan.events("low", top=1, n_sim=0).severity[0] == both.severity[0]


def test_a_compound_event_needs_every_variable_at_once():
    tas, pr = noise(), noise(seed=1)
    tas[20:24, 4:13, :12] += 5
    pr[60:64, 4:13, :12] -= 5
    tas[120:124, 6:11, 5:11] += 3
    pr[120:124, 6:11, 5:11] -= 3
    dataset = xr.Dataset({"tas": 280 + 2 * tas.assign_attrs(units="K"), "pr": 50 + 5 * pr})
    events = dataset.blockscan.events({"tas": "high", "pr": "low"}, top=3, n_sim=3)
    first = events.isel(block=0)
    assert (first.time_start_index, first.time_stop_index) == (120, 124)
    assert first.tas_mean_anomaly == pytest.approx(6, rel=0.2)
    assert first.pr_mean_anomaly == pytest.approx(-15, rel=0.2)
    assert json.loads(events.attrs["variables"]) == {"tas": "high", "pr": "low"}


def test_stations_with_gaps_have_events():
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(45, 55, 60), rng.uniform(5, 15, 60)
    values, north = rng.standard_normal((1000, 60)), lat > 51
    values[400:406, north] += 4
    values[rng.random(values.shape) < 0.1] = np.nan
    where = {"lat": ("station", lat), "lon": ("station", lon)}
    coords = {"time": pd.date_range("2000", periods=1000), **where}
    first = xr.DataArray(values, coords, ("time", "station")).blockscan.events(n_sim=0).sel(block=0)
    assert (first.time_start_index, first.time_stop_index) == (400, 406)
    assert sorted(map(int, json.loads(first.places.item()))) == np.flatnonzero(north).tolist()


def test_each_member_of_an_ensemble_has_its_own_events():
    data = xr.concat([noise(seed=seed) for seed in range(3)], "member")
    data[1:, 50:52, 5:10, 5:10] += np.array([3, 5]).reshape(2, 1, 1, 1)
    events = data.blockscan.events(top=2, n_sim=0)
    assert events.member.values.tolist() == [2, 1]
    assert events.parent.values.tolist() == [-1, -1]


def test_limits_on_size_hold_for_every_box():
    data = noise()
    data[30:50, 5:10, 5:10] += 3
    data[90, 5:10, 5:10] += 4
    short = data.blockscan.events(top=5, max_size={"time": 3}, n_sim=2)
    long = data.blockscan.events(top=5, min_size={"time": 4}, n_sim=0)
    assert (short.time_start_index[0], long.time_start_index[0]) == (90, 30)
    assert (short.time_stop_index - short.time_start_index).max() <= 3
    assert (long.time_stop_index - long.time_start_index).min() >= 4


def test_raw_values_are_standardised_and_can_be_followed_without_doing_so():
    data = noise()
    data[100:103, 5:10, 5:10] += 4
    raw = (280 + 2 * data).assign_attrs(units="K")
    events = raw.blockscan.events(n_sim=0)
    scores = raw.blockscan.anomalies()
    xr.testing.assert_equal(events, scores.blockscan.events(n_sim=0))
    xr.testing.assert_identical(raw.blockscan.track(events), scores.blockscan.track(events))
    assert events.mean_anomaly[0] == pytest.approx(8, rel=0.15)


def test_return_periods_of_noise_come_as_often_as_stated():
    """The count has a mean of 4 a record, and a variance of about 4 + 4 / 4 from 4 surrogates."""
    runs, counts = 40, []
    for seed in range(runs):
        events = noise(120, range(6), range(6), seed).blockscan.events(top=12, n_sim=4, seed=seed)
        counts.append((events.return_period >= 2.499).sum())
    assert np.mean(counts) == pytest.approx(4, abs=3 * np.sqrt(5 / runs))


def test_a_return_period_stops_where_the_record_does():
    data = noise(120)
    data[50, 4:12, 4:12] += 4
    first = data.blockscan.events(top=1, n_sim=19).isel(block=0)
    assert first.return_period == pytest.approx(100, rel=0.01)
    assert first.return_period_extrapolated
    assert data[40:58].blockscan.events(top=1, n_sim=2).return_period.isnull().all()
    undated = data.assign_coords(time=np.arange(120))
    assert undated.blockscan.events(top=1).return_period.isnull().all()


def test_files_memory_threads_and_a_cluster_give_one_catalogue(tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr("geoscan.core.source.SLAB_CELLS", 2000)
    raw = (280 + noise(360).where(lambda x: x.lat * x.lon < 9000)).assign_attrs(units="K")
    for year, part in raw.groupby(raw.time.dt.year // 10):
        part.to_netcdf(tmp_path / f"{year}.nc")
    held = raw.blockscan.anomalies().blockscan.events(top=6, n_sim=3, threads=1)
    lazy = geoscan.open_files(tmp_path / "*.nc", "scores").blockscan.anomalies()
    xr.testing.assert_equal(lazy.blockscan.events(top=6, n_sim=3, threads=2, memory="100kB"), held)
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        xr.testing.assert_equal(lazy.blockscan.events(top=6, n_sim=3, client=client), held)


def test_the_order_of_storage_does_not_matter():
    data = noise(100)
    turned = data.transpose("lon", "time", "lat").isel(lat=slice(None, None, -1))
    one, other = (each.blockscan.events(top=5, n_sim=2) for each in (data, turned))
    names = ["severity", "return_period", "time_start", "lat_south", "lon_west"]
    xr.testing.assert_equal(one[names], other[names])


def test_a_catalogue_survives_netcdf(tmp_path):
    data = noise(100)
    events = data.blockscan.events(top=3, n_sim=2)
    events.blockscan.to_file(tmp_path / "events.nc")
    stored = xr.load_dataset(tmp_path / "events.nc")
    assert stored.blockscan.summary() == events.blockscan.summary()
    assert (footprint(data, stored) == footprint(data, events)).all()


def test_an_empty_catalogue_says_why():
    with pytest.warns(geoscan.AssumptionWarning, match="No score passes the threshold of 9"):
        events = noise(30).blockscan.events(threshold=9)
    assert events.sizes["block"] == 0
    assert "No event" in events.blockscan.summary()


def test_a_record_of_gaps_is_refused():
    with pytest.raises(InputError, match="Every cell is missing"):
        (np.nan * noise(30)).blockscan.events()


@pytest.mark.filterwarnings("error::geoscan.AssumptionWarning")
def test_a_trend_is_named_and_the_advice_ends_the_warning():
    warming = noise() + np.linspace(280, 282, 240)[:, None, None]
    with pytest.warns(geoscan.AssumptionWarning, match="last third.*trend=True"):
        warming.blockscan.events(n_sim=0)
    assert "warnings" not in warming.blockscan.anomalies(trend=True).blockscan.events(n_sim=0).attrs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "up"}, "direction"),
        ({"top": 0}, "top=0"),
        ({"threshold": -2}, "direction='low'"),
        ({"n_sim": 2.5}, "n_sim"),
        ({"treshold": 2}, "threshold"),
        ({"memory": "lots"}, "memory"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        noise(30).blockscan.events(**options)


def test_a_map_without_time_and_variables_on_other_dims_are_refused():
    with pytest.raises(InputError, match="need a time dim"):
        noise(30).isel(time=0).blockscan.events()
    dataset = xr.Dataset({"a": noise(30), "b": noise(30).mean("lon")})
    with pytest.raises(InputError, match="share their cells"):
        dataset.blockscan.events({"a": "high", "b": "low"})
    with pytest.raises(InputError, match="direction of a"):
        dataset.blockscan.events({"a": "both", "b": "low"})


@pytest.mark.skipif("GEOSCAN_TEST_DATA" not in os.environ, reason="GEOSCAN_TEST_DATA is not set")
def test_the_known_events_of_real_records_are_listed():
    script = Path(__file__).parents[2] / "benchmarks" / "events.py"
    run = subprocess.run(
        [sys.executable, script, "--only", "known"], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "| known events |" in run.stdout
