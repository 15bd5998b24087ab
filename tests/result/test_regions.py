import pytest
import xarray as xr

from geoscan import InputError


def test_a_block_across_two_seams_is_whole(planted_field, quiet_field, white):
    shifts = {"lat": -3, "lon": -8}
    rolled = planted_field.roll(shifts)
    blocks = rolled.blockscan.identify(white, periodic=["lat", "lon"], max_blocks=1)
    assert (int(blocks.lon_start_index[0]), int(blocks.lon_stop_index[0])) == (12, 17)
    assert (float(blocks.lon_start[0]), float(blocks.lon_end[0])) == (22, 12)
    assert (rolled.blockscan.select(blocks).values == planted_field.values[4:8, 2:5, 6:11]).all()
    expected = (planted_field != quiet_field).roll(shifts)
    xr.testing.assert_equal(rolled.blockscan.mask(blocks), expected)
    assert "lon 22 to 12 (wrapping)" in blocks.blockscan.summary()


def test_blocks_keep_their_numbers_when_filtered(planted_field, white):
    blocks = planted_field.blockscan.identify(white, top=3)
    second = planted_field.blockscan.select(blocks, 1)
    rest = blocks.isel(block=[1, 2])
    xr.testing.assert_identical(planted_field.blockscan.select(rest, 1), second)
    assert planted_field.T.blockscan.mask(blocks.isel(block=1)).sum() == second.size
    with pytest.raises(InputError, match="no block 0"):
        planted_field.blockscan.select(rest, 0)


@pytest.mark.parametrize(
    "change", [lambda a: a[1:], lambda a: a.sortby("lat"), lambda a: a.mean("time")]
)
def test_another_grid_is_refused(planted_field, white, change):
    blocks = planted_field.blockscan.identify(white)
    with pytest.raises(InputError, match="same grid"):
        change(planted_field).blockscan.mask(blocks)
