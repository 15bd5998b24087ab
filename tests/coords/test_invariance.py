"""One field gives the same blocks on the Earth however it is stored."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoscan

LONGITUDES = {
    "global": np.arange(0.0, 360, 30),
    "greenwich": np.arange(-25.0, 35, 5),
    "dateline": np.arange(155.0, 215, 5),
}
PHYSICAL = ["z", "score", "p_value", "n_cells", "observed", "duration", "area_km2"]
PHYSICAL += ["lat_south", "lat_north", "lon_west", "lon_east", "lat_centre", "lon_centre"]


def scan(data):
    sigma = 1 + 0.2 * np.cos(np.radians(data.lon))
    model = geoscan.Gaussian(0, sigma, correlation="none")
    return data.blockscan.identify(model, top=3, max_blocks=3, n_sim=19)


@functools.cache
def original(region):
    """A field that lacks one day, with a block across the seam or the middle, and its scan."""
    values = np.random.default_rng(3).standard_normal((7, 5, 12))
    values[2:5, 1:3, [-2, -1, 0] if region == "global" else [4, 5, 6]] += 6
    time = pd.date_range("2021-03-01", periods=8).delete(3)
    data = xr.DataArray(
        values, {"time": time, "lat": np.arange(5) * 10.0, "lon": LONGITUDES[region]}
    )
    return data, scan(data)


@st.composite
def layouts(draw):
    region = draw(st.sampled_from(list(LONGITUDES)))
    data, _ = original(region)
    if region == "global":
        data = data.roll(lon=draw(st.integers(0, 11)), roll_coords=True)
    west = draw(st.sampled_from([0, -180, 20]))
    data = data.assign_coords(lon=(data.lon - west) % 360 + west)
    if draw(st.booleans()):
        data = data.sortby("lon")  # a regional grid may now be in two pieces
    if region == "global" and draw(st.booleans()):
        data = xr.concat([data, data[..., :1].assign_coords(lon=data.lon.values[:1] + 360)], "lon")
    if draw(st.booleans()):
        data = data.isel(time=draw(st.permutations(range(7))))
    data = data.isel({dim: slice(None, None, -1) for dim in data.dims if draw(st.booleans())})
    return region, data.transpose(*draw(st.permutations(data.dims)))


@settings(max_examples=40, deadline=None)
@given(layouts())
def test_blocks_and_scores_do_not_depend_on_the_layout(case):
    region, data = case
    plain, expected = original(region)
    blocks = scan(data)
    xr.testing.assert_allclose(blocks[PHYSICAL], expected[PHYSICAL], rtol=1e-12)
    np.testing.assert_array_equal(blocks.attrs["null_maxima"], expected.attrs["null_maxima"])
    for block in range(3):
        cells = plain.blockscan.select(expected, block).values
        assert sorted(data.blockscan.select(blocks, block).values.flat) == sorted(cells.flat)
    inside = np.isin(data, plain.values[plain.blockscan.mask(expected)])
    np.testing.assert_array_equal(data.blockscan.mask(blocks), inside)


def test_a_block_across_the_seam_is_one_block():
    block = original("global")[1].isel(block=0)
    assert (block.lon_start, block.lon_end, block.n_cells) == (300, 0, 18)
    assert (block.lon_start_index, block.lon_stop_index) == (10, 13)
    assert (block.lon_west, block.lon_east, block.duration) == (-75, 15, 4)


@pytest.mark.parametrize("step", [1, -1])
def test_without_wrapping_the_seam_is_the_arrays_own(white, step):
    data = original("global")[0].roll(lon=6, roll_coords=True)[..., ::step]
    blocks = data.blockscan.identify(white, periodic=None, n_sim=0, top=1)
    assert blocks.n_cells[0] == 18
    blocks = original("global")[0][..., ::step].blockscan.identify(
        white, periodic=None, n_sim=0, top=3
    )
    assert (blocks.lon_stop_index <= 12).all()


def test_a_closing_longitude_with_other_values_is_refused(white):
    data = xr.DataArray(np.arange(13.0), {"lon": np.arange(0, 361, 30)})
    with pytest.raises(geoscan.InputError, match="lon=0 and lon=360 are the same meridian"):
        data.blockscan.identify(white)


def test_a_curvilinear_grid_may_be_flipped_transposed_and_rolled(white):
    data = original("global")[0]
    lat, lon = xr.broadcast(data.lat, data.lon)
    coords = {"nav_lat": (("j", "i"), (lat + np.sin(np.radians(lon))).values)}
    coords |= {"nav_lon": (("j", "i"), (lon + lat / 5).values), "time": data.time}
    mesh = xr.DataArray(data.values, coords, ("time", "j", "i"))
    expected, found = (
        each.blockscan.identify(white, top=3, n_sim=19)[[*PHYSICAL, "outline"]]
        for each in (mesh, mesh.roll(i=5, roll_coords=True)[:, ::-1, ::-1].T)
    )
    assert expected.n_cells[0] == 18
    xr.testing.assert_allclose(found, expected, rtol=1e-12)
