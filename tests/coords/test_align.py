import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan import InputError
from geoscan.coords.align import align


def test_labels_decide_the_order(outbreak):
    shuffled = outbreak["pop"].isel(x=np.random.default_rng(0).permutation(11))
    np.testing.assert_array_equal(align(shuffled, outbreak.cases, "population"), outbreak["pop"])


def test_plain_arrays_broadcast_in_the_users_order(outbreak):
    cases = outbreak.cases.transpose("x", "y", "time")
    assert align(np.ones(8), cases, "expected").dims == ("time",)
    assert align(np.ones((11, 1, 1)), cases, "expected").dims == ("x",)
    assert align(2.0, cases, "expected").dims == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pop: pop.isel(x=slice(1, None)), "lacks 1 of the 11 labels of 'x', first x=0"),
        (lambda pop: pop.assign_coords(x=pop.x + 0.5), "lacks 11 of the 11"),
        (lambda pop: pop.reindex(x=range(12)), "has 12 labels"),
        (lambda pop: pop.assign_coords(x=[0] * 11), "repeat"),
        (lambda pop: pop.rename(x="lon"), "dim 'lon' that the data lacks"),
        (lambda pop: pop.drop_vars("x")[:, 1:], "10 cells along 'x'"),
        (lambda pop: pop.values.T, "does not broadcast"),
        (lambda pop: pop.astype(str), "not real numbers"),
    ],
)
def test_a_baseline_on_another_grid_is_refused(outbreak, change, message):
    with pytest.raises(InputError, match=f"population .*{message}"):
        align(change(outbreak["pop"]), outbreak.cases, "population")


def test_rounding_a_flip_and_the_other_longitudes_are_tolerated():
    coords = {"lat": np.arange(5) / 10 + 40.05, "lon": np.arange(-3, 4) / 10}
    data = xr.DataArray(np.arange(35.0).reshape(5, 7), coords)
    other = data.assign_coords(lat=data.lat.astype("f4"), lon=(data.lon % 360).astype("f4"))
    other = other.sortby("lon")[::-1].rename(lat="latitude", lon="longitude")
    np.testing.assert_array_equal(align(other, data, "sigma"), data)
    with pytest.raises(InputError, match="lacks 5 of the 5"):
        align(data.assign_coords(lat=data.lat + 0.001), data, "sigma")


def test_a_curvilinear_baseline_is_matched_by_its_latitudes():
    lat, lon = np.mgrid[:3, :4].astype(float)
    coords = {"lat": (("y", "x"), lat + lon / 9), "lon": (("y", "x"), lon)}
    data = xr.DataArray(lat * 4 + lon, coords, ("y", "x"))
    np.testing.assert_array_equal(align(data[::-1], data, "sigma"), data)
    with pytest.raises(InputError, match="differ from the data's"):
        align(data.assign_coords(lat=data.lat + 1), data, "sigma")


def test_censuses_are_interpolated_and_held(outbreak):
    times = outbreak.time.values
    growth = xr.DataArray([3.0, 1.0], {"time": times[[5, 1]]})
    by_hand = xr.DataArray([1, 1, 1.5, 2, 2.5, 3, 3, 3], {"time": times})
    found, expected = (
        outbreak.cases.blockscan.identify(
            geoscan.Poisson(population=outbreak["pop"] * factor), n_sim=0, top=1
        )
        for factor in (growth, by_hand)
    )
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("field", "steps"), [("expected", [0, 4]), ("population", [0, 1, 2, 3, 4, 5, 6])]
)
def test_nothing_else_is_interpolated(outbreak, field, steps):
    baseline = outbreak["pop"].expand_dims(time=pd.Index(outbreak.time.values[steps]))
    with pytest.raises(InputError, match="not on the data's grid"):
        outbreak.cases.blockscan.identify(geoscan.Poisson(**{field: baseline}))
