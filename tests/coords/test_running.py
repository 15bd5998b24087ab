import numpy as np
import pytest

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
