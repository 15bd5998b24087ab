"""What a release stored opens whole and carries on. All data here is simulated.

``python tests/release/test_stored.py FOLDER``, run against a released copy, writes its samples.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

DATA = Path(__file__).parents[1] / "data"
SAMPLES = sorted(DATA.glob("stored_*"))
WATCHERS = sorted(DATA.glob("stored_*/watcher"))
MODELS = ("poisson", "permutation", "endemic")
#: The monitor has seen this many weeks, the last two of them in the outbreak.
SEEN = 72
COLUMNS = {"count": "cases", "time": "date", "population": "population"}
BATCH = ["batch", "cases.csv", "--n-sim", "19", "--out", "batch"]
BATCH += [word for flag, column in COLUMNS.items() for word in (f"--{flag}", column)]

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def weekly_table():
    rng, place = np.random.default_rng(0), np.tile(np.arange(8), 76)
    week = np.repeat(np.arange(76), 8)
    mean = (6 + place) * np.where((week >= 70) & (place < 2), 6, 1)
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2023-01-02") + pd.to_timedelta(7 * week, "D"),
            "place": [f"district {at}" for at in place],
            "lat": 50 + place**1.1 / 10,
            "lon": 9.0,
            "population": 1000 * (6 + place),
            "cases": rng.poisson(mean),
        }
    )


def cases():
    return geoscan.places(weekly_table(), **COLUMNS)


def monitor(state):
    return geoscan.Monitor(state, model="endemic", table=COLUMNS)


def heat():
    values = np.random.default_rng(0).normal(15, 1, (60, 3, 3))
    values[50:54, :2, :2] += 5
    time = pd.date_range("2020", periods=60, freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), name="t")


def watcher(state):
    return geoscan.Monitor(state, anomalies={"reference": "4Y"}, recurrence=40)


def assert_logged(log, unbroken):
    logged = list(map(json.loads, Path(log).read_text().splitlines()))
    for old, new in zip(logged, unbroken, strict=True):
        for key, value in old.items():
            assert new[key] == (pytest.approx(value) if isinstance(value, float) else value), key


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def _stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))


@pytest.mark.usefixtures("_stored")
def test_a_monitor_of_tables_carries_on():
    table = weekly_table()
    unbroken = monitor("fresh").update(table)
    later = monitor("monitor").update(table[8 * SEEN :])
    assert later[0]["status"] == "continuing"
    assert len(unbroken) > len(later)
    assert_logged("monitor/alerts.jsonl", unbroken)


@pytest.mark.parametrize("sample", WATCHERS, ids=lambda path: path.parent.name)
def test_a_monitor_with_a_reference_carries_on(sample, tmp_path):
    later = watcher(shutil.copytree(sample, tmp_path / "copy")).update(heat()[52:])
    assert {each["status"] for each in later if each["outbreak"] == 1} == {"continuing", "ended"}
    assert_logged(tmp_path / "copy/alerts.jsonl", watcher(tmp_path / "fresh").update(heat()))


@pytest.mark.usefixtures("_stored")
def test_a_batch_of_tables_carries_on():
    (path,) = Path("batch/results").glob("*.nc")
    before = xr.load_dataset(path)
    run = CliRunner().invoke(main, BATCH, catch_exceptions=False)
    assert "0 failed" in run.stdout
    assert pd.read_csv("batch/blocks.csv").observed.tolist() == before.observed.values.tolist()


@pytest.mark.usefixtures("_stored")
@pytest.mark.parametrize("model", MODELS)
def test_a_result_serves_its_data(model):
    blocks, data = xr.load_dataset(f"{model}.nc"), cases()
    assert "district 0 and district 1" in blocks.blockscan.summary()
    assert data.blockscan.select(blocks, 0).sum() == blocks.observed[0]
    assert data.blockscan.table(blocks).query("block == 0").observed.sum() == blocks.observed[0]
    edges = data.blockscan.uncertainty(blocks)
    assert edges.core.any()
    assert (edges.reach >= data.blockscan.mask(blocks.isel(block=0))).all()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        monitor("monitor").update(weekly_table()[: 8 * SEEN])
        watcher("watcher").update(heat()[:52])
        weekly_table()[-8 * 12 :].to_csv("cases.csv", index=False)
        main(BATCH, standalone_mode=False)
        for name in MODELS:
            cases().blockscan.identify(name, n_sim=99).blockscan.to_file(f"{name}.nc")
        for path in [*Path().rglob(".lock"), *Path("batch").glob("*.csv")]:
            path.unlink()
