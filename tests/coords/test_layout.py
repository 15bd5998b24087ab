import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geoscan import InputError
from geoscan.coords.layout import Layout
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.lazy import lazy_variable


def series(labels, dim="time"):
    return xr.DataArray(np.zeros(len(labels)), {dim: labels}, dim)


def test_time_goes_first_whatever_its_name(quiet_field):
    data = quiet_field.rename(time="day").transpose("lat", "lon", "day")
    layout = Layout.of(data, periodic="lon")
    grid = layout.domain
    assert (grid.dims, grid.periodic) == (("day", "lat", "lon"), (False, False, True))
    assert grid.has_time
    assert grid.place((6, 2, 2)) == "lat=41.5, lon=12, day=2021-03-07"
    source = pickle.loads(pickle.dumps(layout.source(data.variable, {})))
    np.testing.assert_array_equal(source.read(2, 5), quiet_field.values[2:5, ::-1])


def test_only_the_slab_asked_for_is_computed():
    computed = []

    def note(chunk, block_id=None):
        computed.append(block_id[1])
        return chunk

    lazy = dask.array.zeros((3, 8), chunks=(3, 2)).map_blocks(note, meta=np.empty((0, 0)))
    data = xr.DataArray(lazy, dims=("x", "time"))
    assert Layout.of(data).source(data.variable, {}).read(2, 4).shape == (2, 3)
    assert computed == [1]


def test_a_file_is_read_only_where_a_slab_needs_it():
    values, asked = np.arange(12.0).reshape(3, 4), []

    def read(key):
        asked.append(np.arange(4)[key[1]].tolist())
        return values[key[0]][:, key[1]]

    variable = lazy_variable({"lon": 3, "time": 4}, float, read)
    data = as_labelled(xr.DataArray(variable, {"lon": [0, 10, 350], "time": [5, 1, 4, 2]}))
    slab = Layout.of(data).source(data.variable, {}).read(1, 4)
    np.testing.assert_array_equal(slab, [[11, 3, 7], [np.nan] * 3, [10, 2, 6]])
    assert asked == [[2, 3]]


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
    assert Layout.of(series(labels)).domain.steps_per_year == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 3, 2], "2 follows 3"),
        ([1, 2, 2], "repeats the label 2"),
        ([1, np.nan, 2], "no label at position 1"),
    ],
)
def test_disordered_labels_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        Layout.of(series(labels, "depth"))


def test_longitudes_may_cross_the_dateline():
    assert Layout.of(series([160, 170, 180, -170], "lon")).shape == (4,)


@pytest.mark.parametrize(
    ("names", "attrs"),
    [
        (("Valid_Time", "LATITUDE", "Longitude"), ({}, {}, {})),
        (("date", "Y", "X"), ({}, {}, {})),
        (("c", "b", "a"), ({"axis": "T"}, {"units": "degrees_N"}, {"standard_name": "longitude"})),
    ],
)
def test_axes_are_found_by_name_or_metadata(names, attrs):
    coords = {name: (name, [1, 2], each) for name, each in zip(names, attrs, strict=True)}
    data = xr.DataArray(np.zeros((2, 2, 2)), coords, names).expand_dims(member=2).T
    assert Layout.of(data).dims == (names[0], "member", *names[1:])


def test_two_latitudes_are_listed():
    north = (("y", "x"), np.eye(2), {"units": "degrees_north"})
    with pytest.raises(InputError, match="latitude: 'lat_t', 'lat_u'"):
        Layout.of(xr.DataArray(np.eye(2), {"lat_t": north, "lat_u": north}, ("y", "x")))


@pytest.mark.parametrize(
    ("lon", "wraps"),
    [
        (np.arange(0, 360, 10), True),
        (np.arange(-180, 181, 10), True),
        (np.arange(4320, dtype="f4") / np.float32(12), True),
        (np.arange(0, 350, 10), False),
        ([0, 187.5], False),
    ],
)
def test_only_a_closed_circle_wraps(lon, wraps):
    assert Layout.of(series(lon, "lon")).domain.periodic == (wraps,)
    assert Layout.of(series(lon, "lon"), periodic=None).domain.periodic == (False,)


def test_two_dated_dims_are_listed():
    dates = pd.date_range("2020", periods=2)
    with pytest.raises(InputError, match="'issued', 'valid'"):
        Layout.of(xr.DataArray(np.eye(2), {"issued": dates, "valid": dates}))
