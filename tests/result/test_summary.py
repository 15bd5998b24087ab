import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.result.description import model_text

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
FAILED = "The data varies more than the model allows"


def counts(size):
    """Two years in 20 places: negative binomial of this size, so Poisson if it is huge."""
    rng = np.random.default_rng(0)
    coords = {"time": pd.date_range("2022-01-03", periods=104, freq="7D")}
    coords |= {"place": range(20), "lat": ("place", rng.uniform(46, 48, 20))}
    coords |= {"lon": ("place", rng.uniform(17, 22, 20))}
    values = rng.negative_binomial(size, size / (size + 50), (104, 20))
    values[40:43, 7] += 100
    return xr.DataArray(values, coords, ("time", "place"), name="cases")


def scan(cases, **options):
    return cases.blockscan.identify("permutation", n_sim=39, shape="circle", **options)


@pytest.fixture(scope="module")
def doubted():
    return scan(counts(4).assign_attrs(warnings="Left out 2 rows without a date."))


def test_a_screenful_says_how_many_more_there_are(doubted):
    lines = doubted.blockscan.summary().splitlines()
    told = [int(line.split(":")[0][8:]) for line in lines if line.startswith("Cluster ")]
    assert doubted.sizes["block"] > 30
    assert len(lines) < 20
    assert told == [int(np.argmax(doubted["event"].values == event)) for event in range(5)]
    assert f"Not shown: {doubted.sizes['block'] - 5} more clusters" in lines[-2]


def test_a_failed_check_comes_first_and_a_note_last(doubted):
    lines = doubted.blockscan.summary().splitlines()
    assert "failed a check" in lines[0]
    assert lines[1].startswith(f"Warning: {FAILED}")
    assert lines[-1] == "Warning: Left out 2 rows without a date."
    assert not any("return period" in line or "tail fit" in line for line in lines)


def test_a_note_puts_nothing_in_doubt():
    summary = scan(counts(1e9).assign_attrs(warnings="Left out 1 row.")).blockscan.summary()
    assert "return period" in summary
    assert "doubt" not in summary


@pytest.mark.parametrize("prospective", [False, True])
def test_only_the_scan_that_failed_is_in_doubt(prospective):
    both = xr.concat([counts(4), counts(1e9), counts(4)], pd.Index([*"abc"], name="disease"))
    blocks = scan(both[:, :43], dims=["time", "place"], max_blocks=1, prospective=prospective)
    summary = blocks.blockscan.summary()
    assert summary.count(f"In 2 scans, first of disease=a: {FAILED}") == 1
    told = [line for line in summary.splitlines() if line.startswith("Cluster ")]
    assert len(told) == 3
    for line in told:
        rarity = "once in" in line or "return period" in line
        assert rarity == ("disease b" in line) == ("in doubt" not in line)


def test_the_reason_for_the_model_follows_the_headline(doubted, tmp_path):
    blocks = doubted.assign_attrs(model_reason="The counts vary 4 times as much, so <this>.")
    assert blocks.blockscan.summary().splitlines()[1] == blocks.attrs["model_reason"]
    counts(4).blockscan.report(blocks.isel(block=[0]), tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text().split("<body")[1]
    assert "4 times as much, so &lt;this&gt;." in page
    assert page.index("1 possible cluster") < page.index("there were") < page.index(FAILED)
    assert page.index(FAILED) < page.index("<img")
    assert "eturn period" not in page
    assert "Chance is unlikely" not in page


@pytest.mark.parametrize("gridded", [False, True])
def test_the_terminal(gridded, tmp_path):
    cases = counts(4)
    if gridded:
        values = cases.values.reshape(-1, 4, 5)
        cases = xr.DataArray(values, {"time": cases.time}, ("time", "y", "x"), name="cases")
    cases.to_netcdf(tmp_path / "a.nc")
    line = ["scan", str(tmp_path / "a.nc"), "--model", "permutation", "--n-sim", "39"]
    lines = CliRunner().invoke(main, line).output.splitlines()
    assert len(lines) <= 25
    assert lines[1].startswith(f"Warning: {FAILED}")
    assert lines[-1].endswith("--out blocks.csv or --report report.html.")


def test_an_alert_after_a_failed_check_has_no_recurrence():
    past = geoscan.backtest(counts(4)[20:43], "permutation", recurrence=20, warm_up=20, n_sim=39)
    summary = past.blockscan.summary()
    assert "in doubt, as the model failed a check" in summary
    assert "once in" not in summary


def test_a_name_of_two_words():
    assert model_text("negative_binomial") == "negative binomial model"


def test_the_one_place_of_a_series_goes_unsaid():
    coords = {"time": pd.date_range("2024-01-01", periods=10), "place": ["all"]}
    cases = xr.DataArray([[5]] * 8 + [[60]] * 2, coords, tuple(coords))
    text = geoscan.identify(cases, "poisson", n_sim=19, max_blocks=1).blockscan.summary()
    assert "2024-01-10" in text
    assert "place all" not in text
    assert "cells" not in text
