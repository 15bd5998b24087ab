import re

import numpy as np
import pytest
import xarray as xr

import geoscan
from geoscan.result.dataset import options_used


def test_labels_slice_out_the_block_and_the_sums_match(planted_field, white):
    blocks = planted_field.blockscan.identify(white)
    block = blocks.isel(block=0)
    cut = planted_field.sel(
        {d: slice(block[f"{d}_start"].values, block[f"{d}_end"].values) for d in planted_field.dims}
    )
    xr.testing.assert_identical(cut, planted_field.blockscan.select(blocks, 0))
    assert block.n_cells == cut.size
    assert float(block.observed) == pytest.approx(float(cut.sum()))
    assert float(block.mean_shift) == pytest.approx(float(cut.mean()))


def test_p_values_follow_from_the_stored_maxima(planted_field, white):
    blocks = planted_field.blockscan.identify(white, top=3, n_sim=199)
    beaten = (blocks.attrs["null_maxima"] >= blocks.search_score.values[:, None]).sum(axis=1)
    np.testing.assert_allclose(blocks.p_value, (1 + beaten) / 200)


def test_the_stored_options_rerun_the_scan(planted_field):
    blocks = planted_field.blockscan.identify(
        "gaussian", top=2, seed=7, max_size={"lat": 4}, periodic="lon", n_sim=np.int64(39)
    )
    xr.testing.assert_identical(planted_field.blockscan.identify(**options_used(blocks)), blocks)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    "options", [{"top": 2}, {"top": 1, "n_sim": 0}, {"top": 1, "dims": ["time", "lon"]}]
)
def test_survives_netcdf_and_dataframe(planted_field, white, tmp_path, calendar, options):
    time = xr.date_range("2021-03-01", periods=12, calendar=calendar)
    data = planted_field.assign_coords(time=time)
    blocks = data.blockscan.identify(white, **options)
    blocks.to_netcdf(tmp_path / "blocks.nc")
    reopened = xr.load_dataset(tmp_path / "blocks.nc")
    xr.testing.assert_identical(reopened, blocks)
    xr.testing.assert_identical(data.blockscan.mask(reopened), data.blockscan.mask(blocks))
    assert reopened.blockscan.summary() == blocks.blockscan.summary()
    assert len(blocks.to_dataframe()) == blocks.sizes["block"]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_an_empty_result_is_still_a_result(quiet_field, planted_field, white, tmp_path, calendar):
    time = xr.date_range("2021-03-01", periods=12, calendar=calendar)
    data = quiet_field.assign_coords(time=time) * 0.1
    blocks = data.blockscan.identify(white)
    assert blocks.sizes == {"block": 0}
    assert list(blocks) == list(planted_field.blockscan.identify(white))
    blocks.to_netcdf(tmp_path / "blocks.nc")
    reopened = xr.load_dataset(tmp_path / "blocks.nc")
    xr.testing.assert_identical(reopened, blocks)
    assert reopened.blockscan.summary().startswith("Found no significant event in heat")
    assert not data.blockscan.mask(reopened).any()
    with pytest.raises(geoscan.InputError, match="top=1"):
        data.blockscan.select(blocks, 0)


def test_summary_says_where_how_much_and_how_sure(outbreak):
    blocks = outbreak.blockscan.identify("cases", geoscan.Poisson(population="pop"), max_blocks=1)
    head, line, note = blocks.blockscan.summary().splitlines()
    assert "ignore the search" in note
    assert head.startswith("Found 1 significant cluster of cases at the 5% level (Poisson model")
    assert "time 2021-04-11 to 2021-04-25, y 1 to 3, x 3 to 6 (36 cells)" in line
    assert f"{int(outbreak.cases[5:8, 1:4, 3:7].sum()):,} observed" in line
    assert "; 21 days." in line
    assert re.search(r"p = 0.001, about \S+ by a tail fit, significant", line)


def test_summary_does_not_call_untested_blocks_insignificant(planted_field, white):
    text = (-planted_field).blockscan.identify(white, direction="low", n_sim=0, top=1)
    assert "K below the expected value" in text.blockscan.summary()
    assert "not significant" not in text.blockscan.summary()


def test_summary_of_another_dataset_is_refused(outbreak):
    with pytest.raises(geoscan.InputError, match="not a result of identify"):
        outbreak.blockscan.summary()
