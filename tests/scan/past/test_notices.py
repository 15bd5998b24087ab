"""Changes of level, and what Endemic says of them and of its rate. Counts are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEEKS, CHANGE = pd.date_range("2015-01-05", periods=170, freq="7D"), 130


def record(risk):
    """Twelve places along a line, with a season."""
    rng = np.random.default_rng(0)
    mean = 10 * np.exp(0.5 * np.cos(2 * np.pi * np.arange(len(WEEKS)) / 52.18))[:, None] * risk
    counts = rng.poisson(mean * rng.gamma(20, 1 / 20, mean.shape))
    return xr.DataArray(counts, {"time": WEEKS, "x": range(12)}, name="cases")


def flat():
    return np.ones((len(WEEKS), 12))


def said(result):
    return result.attrs.get("warnings", "").splitlines()


@pytest.mark.parametrize(
    ("before", "places", "words"),
    [
        (0.1, np.s_[:], "long outbreak"),
        (4, np.s_[:], "still coming in"),
        (0.0, np.s_[1::2], "at x=1 and 5 more of the 12"),
    ],
)
def test_a_change_is_told_and_half_a_year_later_a_doubling_alerts(before, places, words):
    risk = flat()
    risk[:CHANGE, places] = before
    risk[CHANGE + 26 : CHANGE + 29] = 2
    past = geoscan.backtest(record(risk), "endemic", start=WEEKS[CHANGE])
    (notice,) = [each for each in said(past) if "level has changed" in each]
    assert f"from {WEEKS[CHANGE]:%Y-%m-%d}" in notice
    assert words in notice
    assert past.alert[26:29].any()
    first = next(a for a in json.loads(past.alerts) if a["time"] >= f"{WEEKS[CHANGE + 26]:%F}")
    assert first["observed"] / first["expected"] == pytest.approx(2, rel=0.3)


def test_an_outbreak_of_ten_weeks_is_no_change_and_one_event():
    risk = flat()
    risk[CHANGE : CHANGE + 10, :4] = 5
    past = geoscan.backtest(record(risk), "endemic")
    assert past.alert.sel(time=WEEKS[CHANGE : CHANGE + 10]).all()
    assert not any("level" in each for each in said(past))
    assert not said(geoscan.identify(record(risk), "endemic"))


@pytest.mark.parametrize(("growth", "words"), [(1, "level has changed"), (1.2, "being learnt")])
def test_a_long_outbreak_is_not_learnt_in_silence(growth, words):
    risk = flat()
    risk[CHANGE:, :4] = 5 * growth ** np.arange(len(WEEKS) - CHANGE)[:, None]
    cases = record(risk)
    assert geoscan.backtest(cases, "endemic", start=WEEKS[CHANGE]).alert[:12].all()
    now = geoscan.identify(cases[: CHANGE + 20], "endemic", prospective=True, alpha=0.01)
    for result in (now, geoscan.identify(cases, "endemic")):
        assert any(words in each for each in said(result))


def test_later_data_changes_nothing_that_was_said_before():
    risk = flat()
    risk[:CHANGE] = 0.2
    whole, short = (geoscan.backtest(record(risk)[:n], "endemic") for n in (None, CHANGE + 20))
    xr.testing.assert_equal(whole.sel(time=short.time), short)


def test_too_many_alerts_are_told_in_steps_and_in_outbreaks():
    risk = flat()
    for number, week in enumerate(range(60, 170, 12)):
        risk[week : week + 2, number] = 20
    cases = record(risk)
    past = geoscan.backtest(cases, "endemic")
    (notice,) = said(geoscan.identify(cases, "endemic", prospective=True, alpha=0.01))
    assert f"{int(past.alert.sum())} of the 118 steps" in notice
    assert f"in {past.n_outbreaks} outbreaks" in notice
    assert "as ranks" in notice
    assert not said(geoscan.backtest(record(flat()), "endemic"))


def test_the_pneumococcal_rise_alerts_after_the_changes_in_reporting(real_data):
    folder = real_data / "respinow"
    rows = pd.read_csv(folder / "latest_data-pneumococcal.csv").query("age_group == '00+'")
    columns = {"time": "date", "place": "location", "count": "value"}
    regions = geoscan.places(rows[rows.location != "DE"], geo=folder / "regions.csv", **columns)
    for cases in (regions, regions.sum("place")):
        past = geoscan.backtest(cases, "endemic", start="2021")
        assert past.alert.sel(time=slice("2022-12", "2023-01")).any()
        assert any("level has changed: from 2021" in each for each in said(past))
