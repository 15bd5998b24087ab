"""Every marker of a gap, through files, opened arrays and what xarray does to them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from geoscan import InputError
from geoscan.coords.values import lazy
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.diagnostics import value_warnings
from geoscan.io.netcdf import open_netcdf

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")

NAN = np.nan
TENTHS = {"scale_factor": np.float32(0.1), "add_offset": np.float32(10)}
UNSIGNED = {"_Unsigned": "true"}
LAND = {"flag_values": np.int16([251, 254]), "flag_meanings": "pole land"}
OPENERS = {
    "file": open_netcdf,
    "loaded": xr.load_dataset,
    "dask": lambda path: xr.open_dataset(path, chunks={"x": 2}),
    "raw": lambda path: xr.open_dataset(path, mask_and_scale=False),
}
#: The stored type, the stored values, the attributes, and what the values stand for.
STORED = [
    ("f4", [1, 9.96921e36, 3], {}, [1, NAN, 3]),
    ("i4", [1, -2147483647, 3], {}, [1, NAN, 3]),
    ("i1", [1, -127, 3], {}, [1, -127, 3]),
    ("i2", [1, -32767, -32766], TENTHS, [10.1, NAN, -3266.6]),
    ("i2", [1, -9, -8], TENTHS | {"_FillValue": -9, "missing_value": -8}, [10.1, NAN, NAN]),
    ("i2", [-1, 0, 7, 8], TENTHS | {"valid_range": np.int16([0, 7])}, [NAN, 10, 10.7, NAN]),
    ("i2", [-1, 0, 7, 8], TENTHS | {"valid_range": [10, 10.7]}, [NAN, 10, 10.7, NAN]),
    ("i2", [-1, 0, 8], {"scale_factor": -2.0, "valid_range": np.int16([0, 7])}, [NAN, 0, NAN]),
    ("f8", [-1, 0, 5], {"valid_min": 0.0}, [NAN, 0, 5]),
    ("f4", [0.1, 0.3, 0.4], {"valid_range": [0.1, 0.3]}, [0.1, 0.3, NAN]),
    ("f4", [1, 200], {"valid_range": "0, 100"}, [1, NAN]),
    ("f4", [1, -999.9], {"missing_value": -999.9}, [1, NAN]),
    ("f8", [1, -999.9], {"missing_value": np.float32(-999.9)}, [1, NAN]),
    ("f4", [1, 1e20], {"missing_value": 1e20}, [1, NAN]),
    ("f4", [1, -3.4028235e38], {"NoDataValue": -3.40282e38}, [1, NAN]),
    ("f4", [1, -9999], {"missing_value": "-9999.f"}, [1, NAN]),
    ("f4", [1, 2], {"missing_value": "n/a"}, [1, 2]),
    ("f4", [1, -9999.9], {"CodeMissingValue": "-9999.9"}, [1, NAN]),
    ("i2", [1, -9, -8], {"missing_value": np.int16([-9, -8])}, [1, NAN, NAN]),
    ("i2", [1, -9990], {"scale_factor": 0.1, "missing_value": -999.0}, [0.1, NAN]),
    ("f4", [1, -999], {"scale_factor": 0.1, "nodata": -999}, [0.1, NAN]),
    ("i1", [1, -56, -1], UNSIGNED | {"valid_max": np.int8(-56)}, [1, 200, NAN]),
    ("i1", [1, -56, -1], UNSIGNED | {"missing_value": np.int8(-1)}, [1, 200, NAN]),
    ("i1", [1, -56, -1], {"_Unsigned": "True", "missing_value": np.int16(255)}, [1, 200, NAN]),
    ("i1", [1, -56, -1], {"valid_range": np.int16([0, 254])}, [1, 200, NAN]),
    ("i1", [1, -56, -1], TENTHS | {"valid_range": np.int8([0, -2])}, [10.1, 30, NAN]),
    ("i2", [1, -2, -1], {"valid_max": np.int32(65535), "_FillValue": -1}, [1, 65534, NAN]),
    ("i2", [1, -32767, -32766], UNSIGNED, [1, NAN, 32770]),
    ("i4", [1, -2147483647, -2], UNSIGNED, [1, NAN, 2**32 - 2]),
    ("i2", [1, 254, 251], LAND, [1, NAN, NAN]),
    ("i1", [9, -2], UNSIGNED | {"scale_factor": 0.01, "flag_values": np.int8(-2)}, [0.09, NAN]),
    ("i2", [0, 1, 255], {"flag_values": np.int16([0, 1, 255])}, [0, 1, NAN]),
]


def write(path, kind, stored, attrs):
    stored = np.asarray(stored)
    dims = ("time", "y", "x")[-stored.ndim :]
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        for dim, size in zip(dims, stored.shape, strict=True):
            file.createDimension(dim, size)
        variable = file.createVariable("v", kind, dims, fill_value=attrs.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable[:] = stored
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
    return path


@pytest.mark.parametrize(("kind", "stored", "attrs", "expected"), STORED)
def test_markers_become_gaps_however_the_file_is_opened(tmp_path, kind, stored, attrs, expected):
    path = write(tmp_path / "v.nc", kind, stored, attrs)
    for name, opener in OPENERS.items():
        with opener(path) as dataset:
            once = as_labelled(dataset.v)
            for found in (once, as_labelled(once), as_labelled(once.compute())):
                np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_rasters_nodata_and_scale(tmp_path, masked):
    rioxarray = pytest.importorskip("rioxarray")
    raster = xr.DataArray(np.int16([[10, -9999], [20, 30]]), dims=("y", "x"))
    raster.rio.write_nodata(-9999).assign_attrs(scale_factor=0.5).rio.to_raster(tmp_path / "r.tif")
    with rioxarray.open_rasterio(tmp_path / "r.tif", masked=masked) as opened:
        for data in (opened, opened.where(opened.x > 0), opened.astype("f8")):
            np.testing.assert_array_equal(as_labelled(data)[0], [[5, NAN], [10, 15]])


@pytest.mark.parametrize(("files", "offset"), [(2, 30.0), (2, 4.123), (9, 30.004), (9, 30.0)])
def test_files_joined_by_xarray_do_not_share_a_valid_range(tmp_path, files, offset):
    rng = np.random.default_rng(0)
    for k in range(files):
        attrs = {"scale_factor": 0.01, "valid_range": np.int16([-500, 500])}
        attrs["add_offset"] = offset if k == 1 else 0.0
        write(tmp_path / f"{k}.nc", "i2", rng.integers(-500, 500, (4, 5, 5)), attrs)
    with xr.open_mfdataset(f"{tmp_path}/*.nc", combine="nested", concat_dim="time") as joined:
        if as_labelled(joined.v).isnull().any():  # on the first file's steps, and few
            assert (files, offset) == (9, 30)
            assert "were left out" in value_warnings(joined.v)[0]


def test_values_unpacked_by_hand_are_not_unpacked_again():
    attrs = {"scale_factor": 0.5, "_FillValue": -9999}
    data = xr.DataArray(np.array([3, -9999]) * 0.5, attrs=attrs)
    np.testing.assert_array_equal(as_labelled(data), [1.5, NAN])


@pytest.fixture
def coded(tmp_path):
    """Counts with a corner of 999, which the valid range leaves out."""
    counts = np.random.default_rng(0).poisson(20, (6, 8, 8))
    counts[:, :2, :2] = 999
    attrs = {"valid_range": np.int16([0, 500])}
    return xr.load_dataarray(write(tmp_path / "v.nc", "i2", counts, attrs))


@pytest.mark.parametrize(
    "operation",
    [
        lambda data: data.where(data.y < 9),
        lambda data: data.astype("f4"),
        lambda data: data.fillna(0).chunk(),
        lambda data: data.coarsen(time=2).mean(keep_attrs=True),
        lambda data: xr.concat([data, data], "time"),
    ],
)
def test_codes_outside_the_range_stay_gaps_when_the_encoding_is_lost(coded, operation):
    data = operation(coded)
    gaps = as_labelled(data).isnull()
    assert gaps[:, :2, :2].all()
    assert gaps.sum() == 4 * data.sizes["time"]
    assert value_warnings(data) == []


def test_a_large_array_in_memory_is_judged_by_every_step(monkeypatch):
    monkeypatch.setattr(lazy, "SAMPLE_CELLS", 64)
    values = np.random.default_rng(0).standard_normal((40, 8, 8))
    values[7, 3, 3] = -9999
    assert "-9999" in value_warnings(values)[0]
    assert as_labelled(xr.DataArray(values, attrs={"valid_min": -50})).isnull().sum() == 1


@pytest.fixture
def kelvin(tmp_path):
    values = np.random.default_rng(0).standard_normal((6, 8, 8)) + 273.15
    return xr.load_dataarray(write(tmp_path / "v.nc", "f4", values, {"valid_range": [0, 280.0]}))


def test_a_valid_range_does_not_outlive_arithmetic(kelvin):
    with xr.set_options(keep_attrs=True):
        for changed in (kelvin - 273.15, kelvin + 100):
            assert as_labelled(changed).notnull().all()
            assert value_warnings(changed) == []
        warmer = kelvin + 5
    assert as_labelled(warmer).notnull().all()
    assert "were scanned" in value_warnings(warmer)[0]
    kelvin -= 273.15
    assert as_labelled(kelvin).notnull().all()
    assert "valid range" in value_warnings(kelvin)[0]


def test_a_range_that_cuts_through_the_data_is_obeyed_and_questioned(kelvin, tmp_path):
    path = write(tmp_path / "w.nc", "f4", kelvin.values - 273.15, kelvin.attrs)
    with open_netcdf(path) as dataset:
        assert as_labelled(dataset.v).min() >= 0
        assert "were left out" in value_warnings(dataset.v)[0]
    kelvin += 5
    assert as_labelled(kelvin).max() <= 280
    assert "were left out" in value_warnings(kelvin)[0]


def draw(kind):
    rng = np.random.default_rng(0)
    if kind == "counts":
        return rng.poisson(20, 600).astype(float)
    return rng.gamma(0.5, 300, 600) if kind == "rain" else rng.normal(280, 5, 600)


@pytest.mark.parametrize(
    ("kind", "codes", "cells"),
    [
        ("heat", [-9999], 1),
        ("heat", [-9999], 500),
        ("heat", [-9999, -8888], 30),
        ("heat", [-10272.15], 30),
        ("heat", [1e20], 1),
        ("heat", [3276.7], 30),
        ("rain", [-99.9], 30),
        ("rain", [9999], 1),
        ("counts", [-1], 30),
        ("counts", [255], 30),
        ("counts", [-999, 999], 30),
    ],
)
def test_an_undeclared_code_is_named_until_it_is_declared(kind, codes, cells):
    values = draw(kind)
    values[: cells * len(codes)] = np.repeat(codes, cells)
    listed = ", ".join(f"{code:.7g}" for code in codes)
    assert f"holds {listed}," in value_warnings(values)[0]
    declared = xr.DataArray(values, attrs={"missing_value": listed})
    assert value_warnings(declared) == []
    assert as_labelled(declared).isnull().sum() == cells * len(codes)


@pytest.mark.parametrize(
    ("kind", "value", "cells"),
    [("counts", 99, 1), ("counts", 400, 8), ("rain", 0, 300), ("rain", 999, 4), ("heat", 330, 20)],
)
def test_outbreaks_and_dry_days_are_no_codes(kind, value, cells):
    values = draw(kind)
    values[:cells] = value
    assert value_warnings(values) == []


def test_packed_flags_are_named_once_the_packing_is_forgotten(tmp_path):
    ice = np.r_[np.arange(251), [254] * 9]
    data = xr.load_dataarray(write(tmp_path / "v.nc", "i2", ice, LAND | {"scale_factor": 0.01}))
    assert value_warnings(data) == []
    assert "2.54" in value_warnings(data.where(data.x > 0))[0]


@pytest.mark.parametrize(
    ("attrs", "warned"),
    [({"flag_values": [0, 1]}, 0), ({"flag_values": [0, 1, 2]}, 1), ({"flag_masks": [1, 2]}, 1)],
)
def test_classes_are_kept_and_more_than_two_are_questioned(attrs, warned):
    data = xr.DataArray([0, 1, 1], attrs=attrs)
    assert as_labelled(data).values.tolist() == [0, 1, 1]
    assert len(value_warnings(data)) == warned


@pytest.mark.parametrize(
    "attrs",
    [{"valid_range": [1]}, {"valid_range": [5.0, 1]}, {"scale_factor": "x"}, {"scale_factor": 0}],
)
def test_unusable_markers_are_refused(attrs):
    with pytest.raises(InputError, match="Correct or remove"):
        as_labelled(xr.DataArray([1.0, 2.0], attrs=attrs))
