"""Endemic through identify. All counts here are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan import Endemic
from geoscan.result.regions import members

WEEKS = 120


def seasonal(shape=(12,), weeks=WEEKS, seed=0, level=8.0):
    """Negative binomial counts with a season, at places along a line or on a grid."""
    rng = np.random.default_rng(seed)
    season = np.exp(np.cos(2 * np.pi * np.arange(weeks) / 52.18)).reshape(-1, *[1] * len(shape))
    mean = level * rng.lognormal(0, 0.4, shape) * season
    dims = {0: (), 1: ("place",), 2: ("y", "x")}[len(shape)]
    coords = {"time": pd.date_range("2015-01-05", periods=weeks, freq="7D")}
    if len(shape) == 1:
        along = np.arange(shape[0])
        coords |= {"place": [f"p{k:02}" for k in along], "lat": ("place", 50 + along**1.1 / 10)}
        coords |= {"lon": ("place", np.full(shape, 9.0))}
    counts = rng.poisson(mean * rng.gamma(20, 1 / 20, mean.shape))
    return xr.DataArray(counts, coords, ("time", *dims), "cases")


def latest(cases, model="endemic", **options):
    return geoscan.identify(cases, model, prospective=True, alpha=0.01, **options)


def test_a_long_outbreak_is_one_block_with_its_places_and_weeks():
    cases = seasonal()
    usual = float(cases[95:104, 3:6].sum())
    cases[95:104, 3:6] *= 5
    blocks = geoscan.identify(cases, Endemic())
    assert members(blocks) == [["p03", "p04", "p05"]]
    assert (int(blocks.time_start_index[0]), int(blocks.time_stop_index[0])) == (95, 104)
    assert float(blocks.observed[0]) == 5 * usual
    assert float(blocks.expected[0]) == pytest.approx(usual, rel=0.3)


def test_a_box_of_a_grid_gets_its_exact_edges_across_a_seam():
    cases = seasonal((9, 12), weeks=70)
    cases[-2:, 2:7, [10, 11, 0, 1, 2]] *= 4
    block = latest(cases, periodic="x").isel(block=0)
    edges = [int(block[f"{dim}_{end}_index"]) for dim in "yx" for end in ("start", "stop")]
    assert edges == [2, 7, 10, 15]


def test_a_single_series_with_weekdays():
    days = pd.date_range("2022-01-03", periods=120)
    counts = np.random.default_rng(0).poisson(np.where(days.day_of_week > 4, 20, 200))
    cases = xr.DataArray(counts, {"time": days}, name="cases")
    monday, sunday = cases[:113].copy(), cases[:112].copy()
    sunday[-1] = 80
    assert latest(monday).sizes["block"] == 0
    assert float(latest(sunday).expected[0]) == pytest.approx(20, rel=0.2)


def test_relative_ignores_a_rise_seen_everywhere():
    cases = seasonal(level=60)
    cases[-2:] *= 4
    assert latest(cases).observed.sum() == cases[-2:].sum()
    assert latest(cases, Endemic(relative=True)).sizes["block"] == 0
    cases[-2:, :2] *= 4
    assert members(latest(cases, Endemic(relative=True))) == [["p00", "p01"]]


def test_last_years_outbreak_does_not_raise_the_baseline():
    cases = seasonal().sum("place")
    cases[-1] *= 4
    scarred = cases.copy()
    scarred[-56:-50] *= 10
    clean, after = (latest(each).isel(block=0) for each in (cases, scarred))
    assert float(after.expected) == pytest.approx(float(clean.expected), rel=0.1)


def test_a_population_that_grows_explains_its_cases():
    cases = seasonal()
    people = xr.ones_like(cases, dtype=float)
    cases[-2:, 4] *= 6
    people[-2:, 4] *= 6
    assert members(latest(cases)) == [["p04"]]
    assert latest(cases, Endemic(population=people)).sizes["block"] == 0


def test_gaps_are_neither_falls_nor_rises():
    cases = seasonal().astype(float)
    cases[:90, 0] = cases[-1, 5:] = cases[-4] = np.nan
    assert latest(cases, direction="both").sizes["block"] == 0
    cases[-3:, 1:3] = 0
    assert set(members(latest(cases, direction="low", top=1))[0]) >= {"p01", "p02"}


def test_limits_on_a_block_hold():
    cases = seasonal()
    cases[-3:] *= 4
    small = latest(cases, max_share=0.25, max_size={"time": 2}, top=2)
    assert max(map(len, members(small))) <= 3
    assert int((small.time_stop_index - small.time_start_index).max()) <= 2
    assert latest(cases, min_cases=10**6).sizes["block"] == 0


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda c: c[:40], "endemic", "needs 52 steps of history .* has 40 with data. Add 13"),
        (lambda c: c[0], "endemic", "no time dim"),
        (lambda c: c - 1000, "endemic", "negative count"),
        (lambda c: c.sum("place"), Endemic(relative=True), "single series"),
    ],
)
def test_refusals(change, model, message):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.identify(change(seasonal()), model)


def test_more_tests_at_the_same_positivity_raise_no_alert():
    trials = seasonal(level=200)
    trials[-2:, 4:6] *= 5
    rng = np.random.default_rng(1)
    cases = trials.copy(data=rng.binomial(trials, 0.1))
    assert members(latest(cases)) == [["p04", "p05"]]
    assert latest(cases, Endemic(trials=trials)).sizes["block"] == 0
    cases[-1, 8:10] = rng.binomial(trials[-1, 8:10], 0.3)
    blocks = latest(cases.assign_coords(trials=trials, population=xr.ones_like(trials)))
    assert members(blocks) == [["p08", "p09"]]
    assert float(blocks.expected[0]) == pytest.approx(0.1 * float(trials[-1, 8:10].sum()), rel=0.1)


def test_no_more_cases_are_expected_than_there_are_trials():
    positivity = np.minimum(0.3 * 1.02 ** np.arange(70), 1)
    cases = seasonal((), weeks=70).copy(data=np.round(500 * positivity))
    cases[-1] = 100
    blocks = latest(cases, Endemic(trials=500), direction="low", max_size={"time": 1})
    assert float(blocks.expected[0]) == pytest.approx(500)


def test_trials_hold_the_cases_and_replace_a_population():
    with pytest.raises(geoscan.InputError, match="more cases than trials"):
        latest(seasonal(), Endemic(trials=3))
    with pytest.raises(geoscan.InputError, match="Drop one"):
        Endemic(population=10, trials=10)
