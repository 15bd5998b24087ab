"""Reports of simulated data, each with warnings, are in a reader's words."""

import dataclasses
import html
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.models import MODELS
from geoscan.result import alerts
from geoscan.result.summary import table_of
from geoscan.scan.options import KEYWORDS
from geoscan.viz.diagnostics import SETTINGS
from geoscan.viz.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CODE = r"--[a-z]|\w=|\w\(|\w_\w|\b(?:True|False|None|alpha|sigma|dims|blockscan)\b"
JARGON = r"(?i)(?<!“)\bblocks?\b|\b(?:departure|spread|law|(?:above|below) normal)\b"


@pytest.fixture
def rising():
    time = pd.date_range("2000", periods=96, freq="MS")
    values = np.random.default_rng(0).standard_normal((96, 5, 5))
    values += (np.arange(96) / 24 + 3 * np.sin(np.arange(96) * np.pi / 6))[:, None, None]
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), "heat")


def field(rising, districts):
    model = geoscan.Gaussian(0, 0.5, correlation="none")
    return rising.blockscan.identify(model, n_sim=19, max_blocks=2, max_size={"time": 6})


def catalogue(rising, districts):
    scores = rising.blockscan.anomalies()
    return scores.blockscan.events(top=12, n_sim=3, max_size={"time": 2, "y": 2, "x": 2})


def no_events(rising, districts):
    return rising.blockscan.anomalies().blockscan.events(threshold=50, n_sim=3)


def skewed(rising, districts):
    return np.exp(rising).blockscan.identify(geoscan.Gamma(shape=9), n_sim=19, max_blocks=1)


def streams(rising, districts, **options):
    noisy = districts * np.random.default_rng(0).integers(1, 6, districts.shape)
    both = xr.concat([noisy, noisy], pd.Index(["flu", "rsv"], name="disease"))
    model = geoscan.Poisson(population="population")
    return both.blockscan.identify(model, n_sim=19, max_blocks=1, **options)


def joint(rising, districts):
    return streams(rising, districts, joint="disease", min_cases=3, direction="low")


def table(rising, districts):
    rows = districts.cumsum("time").to_dataframe().reset_index()
    rows[["time", "lat", "lon", "cases"]].to_csv("in.csv", index=False)
    line = "scan in.csv --time time --count cases --start 2024-01-08 --n-sim 19 --out b.nc"
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    return xr.load_dataset("b.nc")


@pytest.mark.parametrize("scan", [field, catalogue, no_events, skewed, streams, joint, table])
def test_a_report_names_no_keyword_or_flag(scan, rising, districts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = scan(rising, districts)
    assert re.search(CODE, found.attrs["warnings"])
    write_report(None, found, path := tmp_path / "report.html")
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    text = html.unescape(re.sub("<[^>]*>", " ", body))
    assert "Read with care" in text
    assert re.findall(f".{{0,30}}(?:{CODE}).{{0,30}}", text) == []
    assert re.findall(JARGON, text) == []
    assert re.search(r"random seed\s+0", text)


def test_every_keyword_that_shapes_a_result_has_words():
    names = {name for name, each in KEYWORDS.items() if not each.resource}
    names |= {field.name for model in MODELS.values() for field in dataclasses.fields(model)}
    plain = {"shape", "mean", "population", "expected", "trials", "controls", "strata"}
    assert names - SETTINGS.keys() <= plain


def test_a_cluster_keeps_its_number_and_a_group_takes_that_of_its_strongest(districts):
    districts[9:11, 16] += 25
    districts[0:2, 35] += 20
    blocks = districts.blockscan.identify(n_sim=19, max_blocks=3, shape="circle")
    assert blocks["event"].values.tolist() == [0, 0, 1]
    columns = table_of(blocks)
    assert (columns["cluster"], columns["group of"]) == (["0", "1", "2"], ["0", "0", ""])
    assert "Cluster 2: Town 35" in blocks.isel(block=[2]).blockscan.summary()
    assert "event" not in blocks.blockscan.summary().lower()


def test_a_backtest_tells_its_reference_a_capped_interval_and_the_footprint():
    values = np.random.default_rng(0).standard_normal((252, 5, 5))
    values[-1, 1:4, 1:4] += 12
    coords = {"time": pd.date_range("2000", periods=252, freq="MS")}
    coords |= {"lat": np.arange(5.0), "lon": np.arange(5.0)}
    heat = xr.DataArray(values, coords, ("time", "lat", "lon"), "heat")
    past = geoscan.backtest(heat, anomalies={"reference": "20Y"}, start="2020-11")
    text = past.blockscan.summary()
    assert "was judged against the climatology of the 20 years before" in text
    assert "by chance less than once in 2,400 steps" in text

    alert = json.loads(past.attrs["alerts"])[-1]
    alert |= {"recurrence_interval": 1234.5, "footprint_area_km2": 5e5, "regions": ["A", "B"]}
    assert alerts.told(alert).endswith(
        "by chance once in 1,234 steps; its whole footprint covers 500,000 km2 and reaches A and B "
        "(by the area covered)"
    )
