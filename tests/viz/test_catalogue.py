"""The words, figures and report of a catalogue, on simulated records."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from matplotlib import pyplot

import geoscan

MONTHS = pd.date_range("1991", periods=240, freq="MS")


@pytest.fixture(scope="module")
def sea():
    """A warm patch that drifts east across the antimeridian for five months."""
    coords = {"time": MONTHS, "lat": np.arange(-27.0, 28, 6), "lon": np.arange(-180.0, 180, 10)}
    values = np.random.default_rng(0).normal(20, 0.5, (240, 10, 36))
    data = xr.DataArray(values, coords, name="sst", attrs={"units": "degC"})
    for k in range(5):
        east = (data.lon - 160 - 10 * k + 180) % 360 - 180
        data[149 + k] += 3 * (np.hypot(data.lat, east) < 25)
    return data


@pytest.fixture(scope="module")
def found(sea):
    regions = {"<i>Date line</i>": shapely.box(150, -30, 180, 30)}
    return sea.blockscan.events(top=3, n_sim=3, regions=regions, exposure=xr.ones_like(sea[0]))


def drawn(figure, gid):
    return figure.findobj(lambda artist: artist.get_gid() == gid)


def test_the_summary_tells_when_where_how_far_how_large_and_how_rare(found):
    found = found.assign(
        return_period=("block", [43.2, 0.5, np.nan]), parent=("block", [-1, 0, -1])
    )
    found["return_period_extrapolated"] = ("block", [True, False, False])
    title, heading, account, *rest = found.blockscan.summary().splitlines()
    assert title == "The 3 most severe events of high sst."
    assert re.match(
        r"Event 0: \w+ to \w+ 2003 \(\d months\); <i>Date line</i>; .*°E to .*°W", heading
    )
    assert f"{found.mean_anomaly[0]:.3g} °C above the climatological mean" in account
    assert f"covers {found.footprint_area_km2[0] / 1e6:.3g} million km2" in account
    assert account.endswith(f"{found.exposure[0]:.0f} people exposed. Return period over 43 years.")
    assert rest[1].endswith("Return period about 6 months. Part of event 0.")
    assert "Return period" not in rest[3]
    assert "cannot support" in rest[4]
    assert found.isel(block=1).blockscan.summary().startswith("1 event of high sst.\nEvent 1")


def test_a_length_is_told_in_the_years_of_the_calendar():
    time = xr.date_range("2000", periods=60, freq="YS", calendar="360_day", use_cftime=True)
    scores = xr.DataArray(np.zeros(60), {"time": time})
    scores[20:26] = 4
    assert "2020 to 2025 (6 years)" in scores.blockscan.events(top=1, n_sim=0).blockscan.summary()


def test_an_event_is_drawn_whole_with_its_track_from_west_to_east(sea, found):
    figure = sea.blockscan.plot(found.sel(block=0), ax=pyplot.subplots()[1])
    (track,), (swath,) = drawn(figure, "track-0"), drawn(figure, "swath-0")
    x, y = track.get_data()
    np.testing.assert_allclose(x % 360, np.arange(160, 201, 10), atol=5)
    np.testing.assert_allclose(y, 0, atol=5)
    assert np.ptp(swath.get_paths()[0].vertices[:, 0]) < 130


def test_an_event_at_the_pole_is_drawn_round_it():
    coords = {"time": MONTHS[:30], "lat": np.arange(-90.0, 91, 10), "lon": np.arange(0.0, 360, 10)}
    scores = xr.DataArray(np.random.default_rng(0).normal(0, 0.3, (30, 19, 36)), coords)
    scores[10:13, -3:] += 4
    figure = scores.blockscan.plot(scores.blockscan.events(top=1, n_sim=0))
    (footprint,) = drawn(figure, "footprint-0")
    km = np.hypot(*footprint.get_paths()[0].vertices.T)
    np.testing.assert_allclose(km[km > 100], 2 * 6371 * np.sin(np.radians(25 / 2)), rtol=0.01)


def test_the_timeline_has_each_event_at_its_dates(sea, found):
    figure = sea.blockscan.plot(found)
    (bars,) = drawn(figure, "events")
    (starts, stops), (heights, _) = np.array(bars.get_segments()).T
    days = [found[name].values.astype("M8[D]").astype(float) for name in ("time_start", "time_end")]
    np.testing.assert_allclose([starts, stops], days, atol=16)
    np.testing.assert_allclose(heights / heights[0], found.severity / found.severity[0])
    assert all(drawn(figure, f"footprint-{number}") for number in range(3))
    with pytest.raises(geoscan.InputError, match="take 7 panels"):
        sea.blockscan.plot(found, ax=pyplot.subplots(2)[1])


def test_the_report_keeps_names_as_text(sea, found, tmp_path):
    sea.blockscan.report(found.isel(block=[0]), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3
    assert "&lt;i&gt;Date line" in page
    assert "<i>" not in page


def test_a_map_file_has_the_footprints_cut_at_the_antimeridian(found, tmp_path):
    found.blockscan.to_file(tmp_path / "e.geojson")
    first = json.loads((tmp_path / "e.geojson").read_text())["features"][0]
    shape = shapely.geometry.shape(first["geometry"])
    assert shapely.contains_xy(shape, [145, 175, -175, -145, 0], 1).tolist() == [1, 1, 1, 1, 0]
    assert shape.area < 0.95 * 90 * 48  # its corners are round
    assert not {"footprint", "outline"} & set(first["properties"])


def test_stations_series_and_empty_catalogues_are_shown(sea, tmp_path):
    near = sea.sel(lon=slice(130, 170)).stack(station=("lat", "lon")).reset_index("station")
    for data, where in ((near, "stations within"), (sea[:, 5, 0], "°N")):
        events = data.blockscan.events(top=1, n_sim=0)
        assert where in events.blockscan.summary()
        assert data.blockscan.plot(events).axes
    with pytest.warns(geoscan.AssumptionWarning, match="threshold"):
        events = near.blockscan.events(threshold=50, n_sim=0)
    near.blockscan.report(events, tmp_path / "r.html")
    assert "<h1>No event of sst" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert not near.blockscan.mask(events, footprint=True).any()
    assert near.blockscan.plot(events).axes


def test_a_compound_event_has_a_track_and_a_row_for_each_variable(sea):
    both = xr.Dataset({"sst": sea, "oxygen": (300 - 10 * sea).assign_attrs(units="umol/kg")})
    events = both.blockscan.events({"sst": "high", "oxygen": "low"}, top=1, n_sim=0)
    track = both.blockscan.track(events, 0)
    for name in ("mean_anomaly", "peak_anomaly"):
        np.testing.assert_allclose(track[f"oxygen_{name}"], -10 * track[f"sst_{name}"], rtol=1e-3)
    assert len(drawn(both.blockscan.plot(events), "footprint-0")) == 2
    assert re.search("sst was .* above .* oxygen was .* below", events.blockscan.summary())


def test_what_needs_a_test_or_other_scores_is_refused(sea, found):
    scores = sea.blockscan.anomalies()
    for call in (scores.blockscan.uncertainty, scores.blockscan.table):
        with pytest.raises(geoscan.InputError, match="catalogue"):
            call(found)
    with pytest.raises(geoscan.InputError, match="catalogue"):
        found.blockscan.plot_null()
    with pytest.raises(geoscan.InputError, match="trend=True"):
        sea.blockscan.anomalies(trend=True).blockscan.track(found)
