import dataclasses

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan.scan import engine


def edges(blocks, dims, row=0):
    return [
        (int(blocks[f"{dim}_start_index"][row]), int(blocks[f"{dim}_stop_index"][row]))
        for dim in dims
    ]


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "time", "lat")])
def test_finds_the_planted_block_in_any_dim_order(planted_field, white, order):
    blocks = planted_field.transpose(*order).blockscan.identify(white)
    assert edges(blocks, planted_field.dims) == [(4, 8), (2, 5), (6, 11)]
    assert blocks.significant[0]


def test_numpy_and_dask_give_the_same_blocks(planted_field, white):
    expected = planted_field.blockscan.identify(white)
    xr.testing.assert_identical(planted_field.chunk(time=5).blockscan.identify(white), expected)
    for array in (planted_field.values, dask.array.from_array(planted_field.values, chunks=5)):
        plain = geoscan.identify(array, white)
        assert edges(plain, ["dim_0", "dim_1", "dim_2"]) == edges(expected, planted_field.dims)
        np.testing.assert_array_equal(plain.z, expected.z)


def test_masked_cells_are_gaps(planted_field, white):
    values = planted_field.values.copy()
    values[5, 3, 8] = 1e20
    blocks = geoscan.identify(np.ma.masked_greater(values, 1e10), white)
    assert blocks.n_cells[0] == 4 * 3 * 5 - 1


def test_booleans_are_scanned():
    flags = np.zeros(200, dtype=bool)
    flags[50:70] = True
    assert edges(geoscan.identify(flags, "poisson"), ["dim_0"]) == [(50, 70)]


def test_a_baseline_may_be_a_name_a_coordinate_or_an_array(outbreak):
    named = outbreak.blockscan.identify("cases", geoscan.Poisson(population="pop"))
    assert edges(named, ["time", "y", "x"]) == [(5, 8), (1, 4), (3, 7)]
    cases = outbreak.set_coords("pop").cases
    for population in ("pop", outbreak["pop"].T[::-1], outbreak["pop"].values):
        blocks = cases.blockscan.identify(geoscan.Poisson(population=population))
        xr.testing.assert_equal(blocks, named)


def test_size_limits_follow_their_dims(planted_field, white):
    blocks = planted_field.transpose("lon", "lat", "time").blockscan.identify(
        white, max_size={"lon": 2}, min_size={"time": 6}, max_blocks=1
    )
    assert blocks.lon_stop_index[0] - blocks.lon_start_index[0] <= 2
    assert blocks.time_stop_index[0] - blocks.time_start_index[0] >= 6


def test_prospective_blocks_reach_the_present(planted_field, white):
    blocks = planted_field.T.blockscan.identify(white, prospective=True, top=1)
    assert (blocks.time_stop_index == 12).all()
    plain = geoscan.identify(planted_field.values, white, prospective=True, top=1)
    assert (plain.dim_0_stop_index == 12).all()


def test_other_dims_are_scanned_one_by_one(planted_field, quiet_field, white):
    both = xr.concat([quiet_field, planted_field], "age").assign_coords(age=["young", "old"])
    blocks = both.blockscan.identify(white, dims=planted_field.dims, top=1, max_blocks=1)
    assert blocks.age.values.tolist() == ["old", "young"]
    assert blocks.z[0] == planted_field.blockscan.identify(white).z[0]
    assert blocks.attrs["global_p_value"].tolist() == blocks.p_value.values[::-1].tolist()
    assert both.blockscan.select(blocks, 0).shape == (1, 4, 3, 5)


def test_an_empty_scan_leaves_the_others(planted_field, white):
    both = xr.concat([planted_field * np.nan, planted_field], "age")
    with pytest.warns(geoscan.AssumptionWarning, match="age=0: Every cell is missing"):
        blocks = both.blockscan.identify(white, dims=planted_field.dims, n_sim=19, max_blocks=1)
    assert blocks.age.values.tolist() == [1]
    assert blocks.attrs["n_sim"].tolist() == [0, 19]
    assert "Found 1 significant event" in blocks.blockscan.summary()


def test_a_looped_dim_may_share_a_name_with_a_statistic(planted_field, white):
    data = planted_field.expand_dims(z=[850])
    blocks = data.blockscan.identify(white, dims=planted_field.dims)
    assert blocks.z_start[0] == 850
    assert blocks.z[0] == planted_field.blockscan.identify(white).z[0]


def test_an_error_says_which_scan_and_which_cell(planted_field, white):
    planted_field[6, 1, 2] = np.inf
    with pytest.raises(geoscan.InputError, match=r"scan of lon=12: .*time=2021-03-07, lat=44\.5"):
        planted_field.blockscan.identify(white, dims=["time", "lat"], n_sim=19)


def test_auto_may_not_mix_models(outbreak):
    mixed = xr.concat([outbreak.cases, outbreak.cases - 0.5], "kind")
    with pytest.raises(geoscan.InputError, match="Name the model"):
        mixed.blockscan.identify(dims=["time", "y", "x"], n_sim=19)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.array(["a", "b"]), "not real numbers"),
        (np.ones(4, dtype=complex), "not real numbers"),
        (np.empty((3, 0)), "'dim_1' has length 0"),
        (3.0, "single value"),
        ([[1, 2], [3]], "same length"),
        (xr.Dataset({"a": ("x", [1, 2])}), "Name the one to scan"),
        (xr.DataArray(np.eye(2)).stack(cell=["dim_0", "dim_1"]), "unstack"),
        (xr.DataArray([1, 2], [pd.period_range("2020", periods=2, freq="M")]), "to_timestamp"),
        (xr.DataArray([1, 2], [pd.interval_range(0, 2)]), "intervals"),
        (xr.DataArray([1, 2], [pd.date_range("2020", periods=2, tz="UTC")]), "tz_convert"),
    ],
)
def test_unusable_data_is_refused(data, message):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.identify(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nsim": 99}, "Did you mean 'n_sim'"),
        ({"model": "poison"}, "Did you mean 'poisson'"),
        ({"model": geoscan.Poisson}, r"Call it: Poisson\(\)"),
        ({"model": geoscan.Poisson(population="pop")}, "not a coordinate"),
        ({"dims": ["time", "latt"]}, "Did you mean 'lat'"),
        ({"dims": []}, "dims is empty"),
        ({"periodic": True}, "must name dims"),
        ({"dims": "lat", "periodic": "lon"}, "Choose from: lat"),
        ({"dims": "lat", "prospective": True}, "needs a time dim"),
        ({"max_size": 3}, "for each dim"),
        ({"max_size": {"time": 2.5}}, "whole number of cells"),
        ({"min_size": {"time": 13}}, "only 12"),
        ({"min_size": {"lat": 4}, "max_size": {"lat": 3}}, "above max_size"),
        ({"memory": "lots"}, "such as '256MB'"),
        ({"progress": "yes"}, "True, False or None"),
    ],
)
def test_bad_options_are_refused(quiet_field, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        quiet_field.blockscan.identify(**options)


def test_warnings_are_raised_at_the_caller_and_kept(planted_field, white, monkeypatch):
    run = engine.run
    monkeypatch.setattr(
        engine, "run", lambda *args: dataclasses.replace(run(*args), warnings=("Heavy tails.",))
    )
    with pytest.warns(geoscan.AssumptionWarning, match="Heavy tails") as caught:
        blocks = planted_field.blockscan.identify(white)
    assert caught[0].filename == __file__
    assert blocks.blockscan.summary().endswith("Warning: Heavy tails.")


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress_goes_to_stderr_when_forced(planted_field, white, capsys, progress, shown):
    planted_field.blockscan.identify(white, progress=progress, cache=False)
    out, err = capsys.readouterr()
    assert out == ""
    assert ("%" in err) == shown


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
@pytest.mark.parametrize("correlation", ["none", "shared"])
def test_el_nino_of_1997_ranks_first(real_data, correlation):
    sst = xr.load_dataset(real_data / "sst_pacific" / "sst_anom_1970_2003.nc").sst_anom
    scaled = sst / sst.std("time") if correlation == "none" else sst.blockscan.anomalies()
    model = geoscan.Gaussian(correlation=correlation)
    blocks = scaled.blockscan.identify(model, n_sim=0, top=1, max_blocks=1)
    block = blocks.isel(block=0)
    assert block.time_start <= np.datetime64("1997-12-01") <= block.time_end
    assert block.lat_start <= 0 <= block.lat_end
    assert block.lon_start <= 240 <= block.lon_end
    assert (block.z < 10) == (correlation == "shared")


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
def test_marine_heatwave_of_2011_ranks_first(real_data):
    sst = xr.load_dataset(real_data / "oisst_wa" / "oisst_short.nc").oisst_short
    block = sst.blockscan.anomalies().blockscan.identify(n_sim=0, top=1).isel(block=0)
    assert block.time_start <= np.datetime64("2011-02-28") <= block.time_end
