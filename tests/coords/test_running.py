import itertools

import numpy as np
import pytest
import xarray as xr

import geoscan
from geoscan.coords.values.running import running_total_warnings


def doubts(data):
    return running_total_warnings(data, "time", np.argsort(data["time"].values))


@pytest.fixture
def rain(quiet_field):
    return quiet_field.copy(data=np.maximum(quiet_field, 0))


def test_running_totals_are_named_however_they_are_stored(rain):
    totals = rain.cumsum("time").assign_coords(time=rain["time"])
    for stored in totals, totals[::-1], totals.transpose(), totals.where(totals["lon"] > 15):
        assert "running totals" in doubts(stored)[0]


def test_amounts_and_warming_are_not(rain, quiet_field):
    warming = quiet_field / 100 + np.linspace(280, 290, 12)[:, None, None]
    for data in rain, rain + np.linspace(0, 1, 12)[:, None, None], warming, rain * np.nan, rain[:3]:
        assert doubts(data) == []


def showers(steps, cells, wet, seed=0):
    """Simulated hourly rain, which falls on all cells or none."""
    rng = np.random.default_rng(seed)
    values = rng.gamma(0.7, 1, (steps, cells)) * (rng.random((steps, 1)) < wet)
    time = xr.date_range("2021-01-01", periods=steps, freq="h")
    return xr.DataArray(values, {"time": time}, ("time", "x"))


def accumulated(amounts, periods):
    totals = amounts.to_pandas().groupby(periods).cumsum()
    return amounts.copy(data=totals)


def follow(advice, data):
    return eval(advice.partition("each step: ")[2].removesuffix("."), {"data": data})


@pytest.mark.parametrize("period", [2, 3, 6, 24, 168])
@pytest.mark.parametrize(("cells", "wet"), [(1, 1), (40, 0.3)])
def test_totals_that_restart_are_named_and_the_remedy_gives_the_amounts(period, cells, wet):
    amounts = showers(700, cells, wet)
    totals = accumulated(amounts, (np.arange(700) + 1) // period)
    (advice,) = doubts(totals)
    assert f"every {period} steps" in advice
    np.testing.assert_allclose(follow(advice, totals)[1:], amounts[1:], atol=1e-9)
    jitter = np.random.default_rng(0).uniform(0, 2e-5 * float(totals.max()), totals.shape)
    assert doubts(totals + jitter) == doubts(totals[::-1].T) == [advice]


@pytest.mark.parametrize("lengths", [[31, 28, 31, 30, 31], [9, 40, 17, 5, 33], [365, 200]])
def test_totals_that_restart_at_no_fixed_period(lengths):
    amounts = showers(sum(lengths), 5, 0.6)
    totals = accumulated(amounts, np.repeat(range(len(lengths)), lengths))
    (advice,) = doubts(totals)
    assert np.isclose(follow(advice, totals), amounts)[1:].mean() > 0.99


def test_rain_cycles_and_epidemics_do_not_restart():
    for seed, cells, steps in itertools.product(range(5), (1, 30), (20, 400)):
        noise, step = showers(steps, cells, 1, seed), np.arange(steps)[:, None]
        sun = [np.maximum(np.cos(step * 2 * np.pi / n), 0) * (5 + noise.values) for n in (2, 4, 24)]
        epidemic = np.random.default_rng(seed).poisson(np.exp(7 * np.sin(step / 9)), noise.shape)
        weekdays = 100 + 10 * (step % 7) + noise.values
        batches = 9 * noise.values * (step % 7 == 0)
        for values in *sun, weekdays, batches, showers(steps, cells, 0.05, seed), noise, epidemic:
            assert not any("start again" in text for text in doubts(noise.copy(data=values)))


def test_anomalies_warn_before_they_hide_the_totals():
    with pytest.warns(geoscan.AssumptionWarning, match="every 24 steps"):
        accumulated(showers(240, 4, 1), np.arange(240) // 24).blockscan.anomalies()
