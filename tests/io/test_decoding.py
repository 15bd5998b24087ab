import netCDF4
import numpy as np
import pytest
import xarray as xr

from geoscan.coords.values.arrays import as_labelled
from geoscan.io.netcdf import open_netcdf

NAN = np.nan
PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(10)}


def write(path, kind, stored, attrs, file_format="NETCDF3_CLASSIC"):
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        file.createDimension("x", len(stored))
        variable = file.createVariable("v", kind, "x", fill_value=attrs.get("_FillValue"))
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        variable.set_auto_maskandscale(False)
        variable[:] = stored
    return path


@pytest.mark.parametrize(
    "opener",
    [
        open_netcdf,
        xr.load_dataset,
        lambda path: xr.open_dataset(path, chunks={"x": 2}),
        lambda path: xr.open_dataset(path, mask_and_scale=False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize(
    ("kind", "stored", "attrs", "expected"),
    [
        ("f4", [1, 9.96921e36, 3], {}, [1, NAN, 3]),
        ("i4", [1, -2147483647, 3], {}, [1, NAN, 3]),
        ("i1", [1, -127, 3], {}, [1, -127, 3]),
        ("i2", [1, -32767, -32766], PACKED, [10.1, NAN, -3266.6]),
        ("i2", [1, -9, -8], PACKED | {"_FillValue": -9, "missing_value": -8}, [10.1, NAN, NAN]),
        ("i2", [-1, 0, 7, 8], PACKED | {"valid_range": np.int16([0, 7])}, [NAN, 10, 10.7, NAN]),
        ("i2", [-1, 0, 7, 8], PACKED | {"valid_range": [10, 10.7]}, [NAN, 10, 10.7, NAN]),
        ("f8", [-1, 0, 5], {"valid_min": 0.0}, [NAN, 0, 5]),
        ("i1", [1, -56, -1], {"_Unsigned": "true", "valid_max": np.int8(-56)}, [1, 200, NAN]),
    ],
)
def test_missing_values_become_gaps(tmp_path, opener, kind, stored, attrs, expected):
    with opener(write(tmp_path / "v.nc", kind, stored, attrs)) as dataset:
        np.testing.assert_allclose(as_labelled(dataset.v), expected, rtol=1e-6)


def test_a_valid_range_does_not_outlive_arithmetic(tmp_path):
    kelvin = xr.load_dataset(write(tmp_path / "v.nc", "f4", [280], {"valid_min": 200.0})).v
    with xr.set_options(keep_attrs=True):
        assert as_labelled(kelvin - 273).values.tolist() == [7]


@pytest.mark.parametrize(
    ("units", "calendar", "counts", "expected"),
    [
        (
            "months since 1960-01-01",
            "standard",
            [0, 1, 14],
            ["1960-01-01", "1960-02-01", "1961-03-01"],
        ),
        ("months since 1960-01-01", "360", [0.5, 1.5], ["1960-01-16", "1960-02-16"]),
        ("years since 2000-07-01", "noleap", [0, 300], ["2000-07-01", "2300-07-01"]),
        ("days since 2262-01-01", "standard", [0, 365], ["2262-01-01", "2263-01-01"]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_time_units(tmp_path, units, calendar, counts, expected):
    time = ("time", counts, {"units": units, "calendar": calendar})
    xr.Dataset(coords={"time": time}).to_netcdf(tmp_path / "t.nc")
    with open_netcdf(tmp_path / "t.nc") as dataset:
        assert dataset.time.dt.strftime("%Y-%m-%d").values.tolist() == expected
