import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geoscan import InputError
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout
from geoscan.coords.sizes import size_limits
from geoscan.coords.time import dates
from geoscan.coords.time.periods import reference_steps, strata_codes
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.wording import label_text, span_text

DAYS = pd.date_range("2021-03-01", periods=60)
MONTHS = pd.date_range("2020-01", periods=30, freq="MS")


def series(time):
    return xr.DataArray(np.zeros(len(time)), {"time": time})


@pytest.mark.parametrize(
    "time",
    [
        DAYS,
        MONTHS,
        MONTHS + pd.Timedelta(days=14),
        pd.date_range("2020", periods=30, freq="ME"),
        pd.date_range("2020", periods=30, freq="QS"),
        pd.date_range("1990", periods=30, freq="YS"),
        pd.date_range("2020", periods=30, freq="28D"),
        pd.DatetimeIndex([month + pd.Timedelta(days=d) for month in MONTHS for d in (0, 10, 20)]),
        pd.timedelta_range(0, periods=30, freq="6h"),
        pd.Index(range(1990, 2020)),
    ],
)
def test_missing_steps_become_gaps_and_others_do_not(time):
    assert Layout.of(series(time)).shape == (len(time),)
    order = Layout.of(series(time.delete([3, 7, 8]))).time.order
    assert np.flatnonzero(order < 0).tolist() == [3, 7, 8]


def test_dates_written_as_numbers_have_no_gap_at_new_year():
    assert Layout.of(series([202051, 202052, 202101, 202102])).shape == (4,)


@pytest.mark.parametrize(
    ("calendar", "days"),
    [("standard", 59), ("noleap", 59), ("all_leap", 60), ("360_day", 60), ("julian", 60)],
)
def test_months_of_every_calendar_past_2262(white, tmp_path, calendar, days):
    data = series(xr.date_range("2299", periods=24, freq="MS", calendar=calendar, use_cftime=True))
    data[12:14] = 9
    blocks = data.drop_isel(time=5).blockscan.identify(white, n_sim=0, top=1)
    assert (blocks.time_start[0], blocks.time_end[0]) == (data.time[12], data.time[13])
    assert (blocks.duration[0], blocks.attrs["n_missing_steps"]) == (days, 1)
    blocks.to_netcdf(tmp_path / "b.nc")
    coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "b.nc", decode_times=coder), blocks)


def test_a_gap_keeps_bursts_apart(white):
    data = series(DAYS)
    data[[19, 40]] = 9
    blocks = data.drop_isel(time=range(20, 40)).blockscan.identify(white, max_size="7D", n_sim=19)
    assert blocks.n_cells.values.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (DAYS[[0, 1, 2, 1, 0]], "repeats the labels 2021-03-01, 2021-03-02"),
        (DAYS.insert(2, pd.NaT), "no label at position 2"),
        (DAYS.insert(0, pd.Timestamp("1900")), "between 1900-01-01 and 2021-03-01"),
    ],
)
def test_unusable_times_are_named(time, message):
    with pytest.raises(InputError, match=message):
        Layout.of(series(time))


def test_the_present_is_the_latest_step_wherever_it_is_stored(planted_field, white):
    blocks = planted_field[::-1].blockscan.identify(white, prospective=True, top=1, n_sim=19)
    assert (blocks.time_start == planted_field.time[-1]).all()
    assert "once in" in blocks.blockscan.summary()


def test_dates_may_be_an_auxiliary_coordinate(white):
    data = series(np.zeros(60)).rename(time="time_counter")
    data = data.assign_coords(time_centered=("time_counter", DAYS))
    data[10:13] = 9
    blocks = data.blockscan.identify(white, n_sim=19)
    assert "time_centered 2021-03-11 to 2021-03-13" in blocks.blockscan.summary()
    assert data.blockscan.mask(blocks).sum() == 3


def test_strata_and_reference_count_the_engines_steps():
    data = series(DAYS.delete([1, 2])[::-1])
    layout = Layout.of(data)
    weekday = strata_codes("weekday", data, layout)
    assert weekday.shape == (60,)
    assert np.flatnonzero(weekday == weekday[3]).tolist() == list(range(3, 60, 7))
    named = strata_codes(data.time.dt.strftime("%b").sortby("time"), data, layout)
    assert named.tolist() == strata_codes("month", data, layout).tolist() == [0] * 31 + [1] * 29
    assert reference_steps(slice("2021-03-02", "2021-03"), layout) == (3, 31)
    assert reference_steps((2021, None), layout) == (0, 60)
    for period, message in ((("1990", "1991"), "holds no step"), (("x", "y"), "cannot be read")):
        with pytest.raises(InputError, match=message):
            reference_steps(period, layout)


def limits(time, least, most):
    coords = {"time": time, "lat": np.arange(70, 59.9, -0.5), "lon": np.arange(0, 30, 0.5)}
    data = xr.DataArray(np.zeros((len(time), 21, 60)), coords)
    layout = Layout.of(data)
    return size_limits(layout, geometry_of(data, layout), least, most)


@pytest.mark.parametrize(
    ("time", "size", "least", "most"),
    [
        (DAYS, "28D", (28, 1, 1), (28, 21, 60)),
        (DAYS[::7], "30D", (5, 1, 1), (4, 21, 60)),
        (MONTHS, "1year", (12, 1, 1), (12, 21, 60)),
        (MONTHS, "90D", (4, 1, 1), (2, 21, 60)),
        (DAYS, {"lon": "5deg"}, (1, 1, 10), (60, 21, 10)),
        (DAYS, "300km", (1, 6, 11), (60, 5, 10)),  # cells of 55.6 by at most 27.8 km
    ],
)
def test_sizes_with_units(time, size, least, most):
    assert limits(time, size, None)[0] == least
    assert limits(time, None, size)[1] == most


@pytest.mark.parametrize(
    ("size", "message"),
    [("6h", "one cell spans"), ({"time": "5km"}, "no known size"), ("3 paces", "such as '28D'")],
)
def test_unusable_sizes(size, message):
    with pytest.raises(InputError, match=message):
        limits(DAYS, None, size)


def bounded(edges, labels):
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    time = ("time", labels, {"bounds": "edges"})
    dataset = xr.Dataset({"v": ("time", np.zeros(len(labels))), "edges": (("time", "two"), bounds)})
    dataset = dataset.assign_coords(time=time)
    return with_cell_metadata(dataset.v, dataset)


def period(data, first, last):
    return span_text(*Layout.of(data).time.period(np.arange(first, last + 1)))


@pytest.mark.parametrize("stamp", [slice(None, -1), slice(1, None)])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_bounds_decide_the_dates_of_a_step(stamp, calendar):
    edges = xr.date_range("2001", periods=21, freq="MS", calendar=calendar)
    data = bounded(edges, edges[stamp])[::-1]
    layout = Layout.of(data)
    assert period(data, 8, 11) == "2001-09-01 to 2001-12-31"
    assert reference_steps(("2001-09", "2001-12"), layout) == (8, 12)
    assert [date.month for date in dates.as_index(layout.time.step_dates)[-2:]] == [2, 1]


def test_steps_that_meet_leave_no_gap_however_long_they_are():
    edges = DAYS[[0, 1, 2, 3, 10, 17, 18]]
    assert Layout.of(bounded(edges, edges[:-1])).shape == (6,)


def test_bounds_within_the_day_and_bounds_left_behind():
    edges = DAYS + pd.Timedelta(hours=9)
    assert period(bounded(edges, DAYS[1:]), 0, 1) == "2021-03-01T09:00 to 2021-03-03T09:00"
    assert period(bounded(edges, DAYS[1:] + pd.Timedelta(days=365)), 0, 0) == "2022-03-02"


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (DAYS + pd.Timedelta(hours=12), "2021-03-02 to 2021-03-03"),
        (DAYS[::7], "2021-03-08 to 2021-03-21"),
        (MONTHS + pd.Timedelta(days=14), "2020-02-01 to 2020-03-31"),
        (pd.date_range("2020", periods=9, freq="QE"), "2020-04-01 to 2020-09-30"),
        (MONTHS[::3] + pd.Timedelta(days=14), "2020-03-01 to 2020-08-31"),
        (pd.date_range("2020", periods=9, freq="YE"), "2021-01-01 to 2022-12-31"),
        (pd.date_range("2020", periods=9, freq="6h"), "2020-01-01T06:00 to 2020-01-01T12:00"),
        (DAYS.strftime("%Y-%m-%d").tolist(), "2021-03-02 to 2021-03-03"),
    ],
)
def test_the_period_of_steps_without_bounds(time, expected):
    assert period(as_labelled(series(time)), 1, 2) == expected


@pytest.mark.parametrize(
    "codes", [[20210130.5, 20210131.5, 20210201.5], [2021013122, 2021013123, 2021020100]]
)
def test_days_and_hours_written_as_numbers_have_no_gap_at_a_months_end(codes):
    assert Layout.of(series(codes)).shape == (3,)


def test_durations_are_worded_in_their_largest_whole_unit():
    steps = pd.to_timedelta(["0h", "1h", "36h", "48h", "90min", "1.5s"])
    words = "0 hours, 1 hour, 36 hours, 2 days, 90 minutes, 1.5 seconds"
    assert ", ".join(map(label_text, steps.values)) == words
