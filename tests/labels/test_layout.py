import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geoscan import InputError
from geoscan.labels.layout import Layout


def series(labels, dim="time"):
    return xr.DataArray(np.zeros(len(labels)), {dim: labels}, dim)


def test_time_goes_first_whatever_its_name(quiet_field):
    data = quiet_field.rename(time="day").transpose("lat", "lon", "day")
    layout = Layout.of(data, periodic="lon")
    grid = layout.grid()
    assert (grid.dims, grid.periodic) == (("day", "lat", "lon"), (False, False, True))
    assert grid.has_time
    assert grid.place((6, 7, 2)) == "lat=41.5, lon=12, day=2021-03-07"
    source = pickle.loads(pickle.dumps(layout.source(data.variable, {})))
    np.testing.assert_array_equal(source.read(2, 5), quiet_field.values[2:5])


def test_only_the_slab_asked_for_is_computed():
    computed = []

    def note(chunk, block_id=None):
        computed.append(block_id[1])
        return chunk

    lazy = dask.array.zeros((3, 8), chunks=(3, 2)).map_blocks(note, meta=np.empty((0, 0)))
    data = xr.DataArray(lazy, dims=("x", "time"))
    assert Layout.of(data).source(data.variable, {}).read(2, 4).shape == (2, 3)
    assert computed == [1]


def test_a_baseline_without_time_is_static(outbreak):
    source = Layout.of(outbreak.cases).source(outbreak["pop"].T.variable, {})
    assert source.static
    np.testing.assert_array_equal(source.read(3, 5)[1], outbreak["pop"])


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (pd.date_range("2000", periods=30, freq="MS"), 12),
        (pd.date_range("2000", periods=30, freq="7D"), 365.2425 / 7),
        (xr.date_range("2000", periods=30, calendar="360_day", use_cftime=True), 360),
        (np.arange(30), None),
    ],
)
def test_steps_per_year(labels, expected):
    assert Layout.of(series(labels)).grid().steps_per_year == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 3, 2], "2 follows 3"),
        ([1, 2, 2], "repeats the label 2"),
        (pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-01"]), "2020-01-01 follows"),
    ],
)
def test_disordered_labels_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        Layout.of(series(labels))


def test_longitudes_may_cross_the_dateline():
    assert Layout.of(series([160, 170, 180, -170], "lon")).shape == (4,)


def test_prospective_refuses_time_that_runs_backwards(quiet_field):
    with pytest.raises(InputError, match="runs backwards"):
        Layout.of(quiet_field[::-1]).require_present()


def test_two_dated_dims_are_listed():
    dates = pd.date_range("2020", periods=2)
    with pytest.raises(InputError, match="'issued', 'valid'"):
        Layout.of(xr.DataArray(np.eye(2), {"issued": dates, "valid": dates}))
