"""``geoscan events`` on simulated files."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main


def run(*words, code=0):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.output


@pytest.fixture
def climate(tmp_path, monkeypatch):
    """Raw values with a season, and a hot and dry summer in the west."""
    monkeypatch.chdir(tmp_path)
    months, rng = pd.date_range("1991", periods=240, freq="MS"), np.random.default_rng(0)
    season = 10 * np.cos(2 * np.pi * np.arange(240) / 12)[:, None, None]
    tas, pr = rng.normal(15 - season, 1, (240, 8, 10)), rng.gamma(8, 8, (240, 8, 10))
    tas[149:152, 2:7, 1:5] += 6
    pr[149:152, 2:7, 1:5] /= 6
    coords = {"time": months, "lat": np.arange(40.0, 48), "lon": np.arange(10.0)}
    dims = tuple(coords)
    data = xr.Dataset(
        {"tas": (dims, tas, {"units": "degC"}), "pr": (dims, pr, {"units": "mm"})}, coords
    )
    data.to_netcdf("climate.nc")
    return data


def test_a_raw_file_gives_the_catalogue_that_python_gives(climate, tmp_path):
    shape = shapely.geometry.mapping(shapely.box(-1, 39, 5, 49))
    feature = {"type": "Feature", "properties": {"name": "West"}, "geometry": shape}
    (tmp_path / "west.geojson").write_text(json.dumps(feature))
    xr.ones_like(climate.pr[0]).drop_attrs().to_netcdf("people.nc")
    overlays = {"regions": "west.geojson", "exposure": "people.nc"}
    flags = ["--var", "tas", "--top", 2, "--n-sim", 3, *(f"--{k}={v}" for k, v in overlays.items())]
    outs = [f"--out=e.{end}" for end in ("nc", "csv", "gpkg", "labels.nc")]
    text = run("events", "climate.nc", *flags, *outs)
    assert "Event 0: June to August 2003 (3 months); West; " in text
    found = climate.blockscan.events("tas", top=2, n_sim=3, **overlays)
    xr.testing.assert_equal(xr.load_dataset("e.nc"), found)
    assert found.exposure[0] >= 20
    assert not {"footprint", "outline"} & set(pd.read_csv("e.csv"))
    labels = climate.tas.blockscan.labels(found, footprint=True)
    np.testing.assert_array_equal(xr.load_dataset("e.labels.nc").footprint, labels)
    assert "west.geojson" in run("events", "climate.nc", *flags, "--out=west.geojson", code=2)


def test_compound_events_may_come_from_a_file_for_each_variable_and_period(climate):
    for name in climate:
        climate[name][:100].to_netcdf(f"{name}_1.nc")
        climate[name][100:].to_netcdf(f"{name}_2.nc")
    flags = ["--var", "tas=high,pr=low", "--top", 1, "--n-sim", 0, "--trend"]
    text = run("events", "*_?.nc", *flags, "--out", "e.nc")
    assert "high tas with low pr" in text
    found = climate.blockscan.anomalies(trend=True).blockscan.events(
        {"tas": "high", "pr": "low"}, top=1, n_sim=0
    )
    xr.testing.assert_allclose(xr.load_dataset("e.nc").severity, found.severity)
    run("report", "e.nc", "climate.nc", "--trend", "--out", "e.labels.nc")
    assert (xr.load_dataset("e.labels.nc").footprint[150, 2:7, 1:5] == 0).all()
    assert "trend=True" in run("report", "e.nc", "climate.nc", "--out", "e.html", code=2)


def test_a_cluster_and_little_memory_give_the_same_catalogue(climate):
    distributed = pytest.importorskip("distributed")
    words = ["events", "climate.nc", "--var", "tas", "--top", 2, "--n-sim", 3]
    settings = {"n_workers": 1, "processes": False, "protocol": "tcp", "silence_logs": 50}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster:
        remote = run(*words, "--scheduler", cluster.scheduler_address, "--memory", "1MB")
    assert remote == run(*words)


def test_a_trend_that_fills_the_list_is_named_with_its_remedy(climate):
    climate.tas.values += np.linspace(0, 2, 240)[:, None, None]
    climate.tas.to_netcdf("warming.nc")
    assert run("events", "warming.nc", "--n-sim", 0).count("--trend") == 1
    assert "Warning" not in run("events", "warming.nc", "--n-sim", 0, "--trend")


def test_a_table_of_stations_is_read(climate):
    table = climate.tas[120:].to_dataframe().reset_index()
    table.assign(id="s" + table.lat.astype(str) + table.lon.astype(str)).to_csv(
        "t.csv", index=False
    )
    flags = ["--place", "id", "--time", "time", "--value", "tas", "--top", 1, "--n-sim", 0]
    assert "Event 0: June to August 2003" in run("events", "t.csv", *flags)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--var tas --var pr", "--var tas=high --var pr=low"),
        ("--var tas=high --direction low", "Leave out --direction"),
        ("--var tas=high --var pr=dry", "direction of pr"),
        ("--var tas --regions absent.shp", "absent.shp"),
        ("--var tas --out e.places.csv", "places"),
        ("", "tas"),
    ],
)
def test_bad_flags_are_named(climate, flags, text):
    assert text in run("events", "climate.nc", *flags.split(), code=2)
