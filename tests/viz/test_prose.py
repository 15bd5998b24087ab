import json

import numpy as np
import pytest
import xarray as xr

import geoscan
from geoscan.result.description import Description
from geoscan.viz import prose

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


@pytest.mark.parametrize(
    ("freq", "calendar", "steps", "words"),
    [
        ("D", "standard", (2, 5), "3 to 5 January 2003"),
        ("D", "standard", (2, 3), "3 January 2003"),
        ("D", "360_day", (28, 32), "29 January to 2 February 2003"),
        ("MS", "standard", (10, 14), "November 2003 to February 2004"),
        ("YS", "standard", (1, 3), "2004 to 2005"),
        ("h", "standard", (5, 8), "05:00 to 07:00 on 1 January 2003"),
    ],
)
def test_dates_are_as_fine_as_the_steps(white, freq, calendar, steps, words):
    time = xr.date_range("2003-01-01", periods=40, freq=freq, calendar=calendar)
    series = xr.DataArray(np.zeros(40), {"time": time})
    series[slice(*steps)] = 9
    assert Description.of(series.blockscan.identify(white, n_sim=0, top=1)).when == words


def test_touching_blocks_are_told_as_one_group(districts):
    districts[9:11, 16] += 25
    districts[0:2, 35] += 20
    blocks = districts.blockscan.identify(n_sim=19, max_blocks=3, shape="circle")
    assert prose.title(blocks, "cases") == "3 significant clusters of cases, in 2 groups"
    finding, chance = prose.opening(blocks, "cases")
    assert finding.startswith("In Town 14 and Town 15, from 12 February to 3 March 2024, there")
    assert "2 clusters that touch, 12 February to 17 March 2024" in chance
    lines = blocks.blockscan.summary().splitlines()
    assert lines[1] == "Clusters 0 and 1 touch, 2024-02-12 to 2024-03-17."
    assert lines[2].startswith(
        "Cluster 0: Town 14 and Town 15 (2 places); time 2024-02-12 to 2024-03-03"
    )
    assert "(extrapolated)" in lines[2]


def test_namesakes_are_named_once(districts):
    cases = districts.assign_coords(name=("place", ["Ansbach"] * 36))
    assert Description.of(cases.blockscan.identify(n_sim=0, top=1)).where == "Ansbach (2 places)"


@pytest.mark.parametrize("on_places", [True, False])
def test_an_alert_is_worded_as_its_block_is(districts, on_places):
    cases = districts.isel(time=slice(9))
    if not on_places:
        cases = xr.DataArray(
            cases.values.reshape(9, 6, 6), {"time": cases.time}, ("time", "y", "x")
        )
    past = geoscan.backtest(cases, "poisson", recurrence=20, warm_up=8, n_sim=199)
    alert = Description.of_alert(json.loads(past.attrs["alerts"])[0])
    blocks = cases.blockscan.identify("poisson", prospective=True, n_sim=199, max_blocks=1)
    block = Description.of(blocks)
    assert "time 2024-02-12 to 2024-03-03" in alert.extent
    assert (alert.extent, alert.effect()) == (block.extent, block.effect())
    assert f"{alert.extent}: {alert.effect()}" in past.blockscan.summary()
    assert f"Cluster 0: {block.extent}" in blocks.blockscan.summary()


def test_an_alert_on_measurements_tells_their_mean_shift(white):
    series = xr.DataArray([0.0] * 9 + [8.0], {"time": np.arange(10)})
    summary = geoscan.backtest(series, white, recurrence=20).blockscan.summary()
    assert "time 9 (1 cell): on average 8 above the expected value; by chance" in summary
