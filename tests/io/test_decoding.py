import numpy as np
import pytest
import xarray as xr

import geoscan
from geoscan.coords.values.arrays import as_labelled
from geoscan.io.netcdf import open_netcdf

ORIGIN = "hours since 2000-01-01"


def saved(path, counts, **attrs):
    values = np.zeros(len(counts))
    values[1] = 9
    xr.Dataset({"v": ("time", values)}, {"time": ("time", counts, attrs)}).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("units", "calendar", "counts", "expected"),
    [
        ("months since 1960-01-01", "standard", [0, 1, 14], "1960-01-01 1960-02-01 1961-03-01"),
        ("months since 1960-01-01", "360", [0.5, 1.5], "1960-01-16 1960-02-16"),
        ("months since 1960-01", "noleap", [0, 1], "1960-01-01 1960-02-01"),
        ("years since 2000-07-01", "noleap", [0, 300], "2000-07-01 2300-07-01"),
        ("yr since 1850", "", [0, 1], "1850-01-01 1851-01-01"),
        ("common_years since 1-1-1", "365_day", [0, 5], "0001-01-01 0006-01-01"),
        ("days since 2262-01-01", "Gregorian", [0, 365], "2262-01-01 2263-01-01"),
        ("hours since 1-1-1 00:00:0.0", "", [17067072, 17067096], "1948-01-01 1948-01-02"),
        ("days since 0000-01-01", "standard", [0, 60], "0000-01-01 0000-03-01"),
        ("months since 0000-01-01 00:00:00", "julian", [0, 11], "0000-01-01 0000-12-01"),
        ("days since 0000-00-00", "", [730486, 730487], "2000-01-01 2000-01-02"),
        ("days since 0000-01-01", "360_day", [0, 360], "0000-01-01 0001-01-01"),
        ("days since -0100-01-01", "noleap", [0, 365], "-0100-01-01 -0099-01-01"),
        ("weeks since 2000-01-03", "", [0, 2], "2000-01-03 2000-01-17"),
        ("3 hours since 20000101", "", [0, 3], "2000-01-01 2000-01-01T09:00:00"),
        ("Days after 2000-1-1T00:00:00Z", "", [0, 1], "2000-01-01 2000-01-02"),
        ("d @ 2000-01-01 00:00 UTC", "tai", [0, 1], "2000-01-01 2000-01-02"),
        ("h since 1999-12-31 18:00:00 -6", "noleap", [0, 24], "2000-01-01 2000-01-02"),
        ("min since 2000-01-01 5:30:00 530", "", [0, 1440], "2000-01-01 2000-01-02"),
        ("min since 2000-01-01 11:00:00+11:00", "", [0, 1440], "2000-01-01 2000-01-02"),
        ("s since 2016-12-31", "utc", [0, 86401], "2016-12-31 2017-01-01"),
        ("s since 2017-01-01", "utc", [-86401, 0], "2016-12-31 2017-01-01"),
        ("milliseconds since 1970-01-01", "", [0, 86_400_000], "1970-01-01 1970-01-02"),
        (
            "days since 1900-01-01",
            "",
            np.float32([36524, 36524 + 1 / 24]),
            "2000-01-01 2000-01-01T01:00:00",
        ),
        ("day as %Y%m%d.%f", "", [20210131, 20210201.25], "2021-01-31 2021-02-01T06:00:00"),
        ("day as %Y%m%d.%f", "360_day", [20210230, 20210301], "2021-02-30 2021-03-01"),
        ("month as %Y%m.%f", "", [202112, 202201], "2021-12-01 2022-01-01"),
        ("year as %Y.%f", "", [2021, 2022], "2021-01-01 2022-01-01"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_time_units_in_files_and_in_undecoded_arrays(tmp_path, units, calendar, counts, expected):
    path = saved(tmp_path / "t.nc", counts, units=units, calendar=calendar)
    with open_netcdf(path) as dataset:
        found = [label.isoformat().removesuffix("T00:00:00") for label in dataset.indexes["time"]]
    assert found == expected.split()
    raw = as_labelled(xr.load_dataset(path, decode_times=False).v)
    assert raw.date.values.tolist() == dataset.time.values.tolist()


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "days since 0000-01-01"},
        {"units": "days since 1-7-15", "calendar": "none"},
        {"units": ORIGIN, "calendar": "126 kyr B.P.", "month_lengths": [34] * 6 + [27] * 6},
    ],
)
def test_unusual_calendars_are_scanned_and_their_results_saved(tmp_path, white, attrs):
    path = saved(tmp_path / "t.nc", [0, 1, 3, 4], **attrs)
    blocks = geoscan.scan_files(path, "v", white, n_sim=0, top=1)
    blocks.to_netcdf(tmp_path / "b.nc")
    again = xr.load_dataset(tmp_path / "b.nc")
    assert (again.time_start.item(), again.attrs["n_missing_steps"]) == (
        blocks.time_start.item(),
        1,
    )


@pytest.mark.parametrize(
    ("counts", "attrs", "cause"),
    [
        ([0, 1], {"units": ORIGIN, "calendar": "gregorain"}, "'gregorain' is unknown"),
        ([0, 1], {"units": "metres since 2000-01-01"}, "no unit of time"),
        ([0, 1], {"units": "days since 2000-02-30"}, "invalid day"),
        ([-1, 0], {"units": "years since 1-1-1"}, "before the year 1"),
        ([0, 9.969209968386869e36], {"units": ORIGIN}, "a step has no time"),
    ],
)
def test_unreadable_times_are_refused_by_name(tmp_path, counts, attrs, cause):
    with pytest.raises(geoscan.InputError, match=f"'time'.*{cause}"):
        open_netcdf(saved(tmp_path / "t.nc", counts, **attrs))


def test_a_bad_time_that_labels_nothing_does_not_spoil_the_file(tmp_path):
    variables = {"v": ("x", [1, 2]), "run": ((), 0, {"units": "days since 2000-02-30"})}
    xr.Dataset(variables).to_netcdf(tmp_path / "t.nc")
    with open_netcdf(tmp_path / "t.nc") as dataset:
        assert dataset.run.item() == 0


def test_bounds_take_the_units_of_their_time_decoded_or_not(tmp_path, white):
    time = ("time", [1, 2, 3], {"units": "months since 2001-08-01", "bounds": "edges"})
    variables = {"v": ("time", [0.0, 9, 0]), "edges": (("time", "two"), [[0, 1], [1, 2], [2, 3]])}
    dataset, options = xr.Dataset(variables, {"time": time}), {"n_sim": 0, "top": 1}
    dataset.to_netcdf(tmp_path / "t.nc")
    for blocks in (
        geoscan.scan_files(tmp_path / "t.nc", "v", white, **options),
        dataset.blockscan.identify("v", white, **options),
    ):
        assert str(blocks.first_day.values[0])[:10] == "2001-09-01"
        assert str(blocks.last_day.values[0])[:10] == "2001-09-30"


def test_wrf_files_join_by_their_text_times(tmp_path, white):
    dims = ("Time", "south_north", "west_east")
    lon, lat = np.meshgrid([10.0, 11, 12], [40.0, 41, 42])
    for day in (1, 2):
        values = np.zeros((1, 3, 3))
        values[0, 1, 1] = 9 * (day == 2)
        variables = {"T2": (dims, values), "XLAT": (dims, [lat]), "XLONG": (dims, [lon])}
        variables["Times"] = ("Time", np.array([f"2021-03-0{day}_00:00:00"], "S19"))
        xr.Dataset(variables).to_netcdf(tmp_path / f"{day}.nc", format="NETCDF3_CLASSIC")
    blocks = geoscan.scan_files(tmp_path / "*.nc", "T2", white, n_sim=0, top=1)
    assert blocks.date_start == np.datetime64("2021-03-02")
    assert float(blocks.lat_centre[0]) == pytest.approx(41, abs=0.01)
