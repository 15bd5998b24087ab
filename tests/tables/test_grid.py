import doctest

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import geoscan
from geoscan.tables import grid as gridding


def table(**columns):
    return pd.DataFrame({"lat": 41.1, "lon": 12.1, **columns})


def days(cases):
    return cases["time"].dt.strftime("%Y-%m-%d").values.tolist()


@pytest.fixture
def line_list():
    rng = np.random.default_rng(0)
    day = np.datetime64("2021-03-01") + rng.integers(0, 60, 500).astype("m8[D]")
    return table(lat=rng.uniform(-2, 2, 500), lon=rng.uniform(10, 13, 500), day=day)


def test_docstring_example():
    outcome = doctest.testmod(gridding)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_agrees_with_a_histogram(line_list):
    cases = geoscan.grid(line_list, time="day", cell=0.25, freq="W")
    elapsed = (line_list["day"] - pd.Timestamp("2021-03-01")).dt.days
    edges = [np.arange(0, 64, 7), np.linspace(-2, 2, 17), np.linspace(10, 13, 13)]
    counts, _ = np.histogramdd([elapsed, line_list["lat"], line_list["lon"]], edges)
    np.testing.assert_array_equal(cases, counts)
    np.testing.assert_array_equal(cases["lat"], edges[1][:-1] + 0.125)
    assert cases["lat"].attrs["units"] == "degrees_north"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_point_on_an_edge_is_in_the_cell_above(dtype):
    cases = geoscan.grid(table(lat=(np.arange(-9, 10) / 10).astype(dtype)), cell=0.1)
    assert cases.values.ravel().tolist() == [1] * 19
    assert cases["lat"].values[12] == 0.35


@pytest.mark.parametrize(
    ("options", "labels", "counts"),
    [
        ({"freq": "M"}, ["2021-01-01", "2021-02-01", "2021-03-01"], [1, 0, 1]),
        ({"freq": "Q", "end": "2021-06"}, ["2021-01-01", "2021-04-01"], [2, 0]),
        ({"freq": "YS"}, ["2021-01-01"], [2]),
        ({"freq": "30D", "end": "2021-03-01"}, ["2021-01-31"], [2]),
        ({"freq": "20D", "start": "2021-01-30"}, ["2021-01-30", "2021-02-19"], [1, 1]),
    ],
)
def test_steps(options, labels, counts):
    cases = geoscan.grid(table(day=["2021-01-31", "2021-03-01"]), time="day", **options)
    assert (days(cases), cases.values.ravel().tolist()) == (labels, counts)


@pytest.mark.parametrize("freq", ["W", "W-SAT", "W-WED"])
def test_weeks_are_those_of_pandas(line_list, freq):
    weeks = line_list.groupby(line_list["day"].dt.to_period(freq).dt.start_time).size()
    cases = geoscan.grid(line_list, time="day", freq=freq).sum(["lat", "lon"])
    assert cases.to_series().to_dict() == weeks.to_dict()


def test_the_default_step_follows_the_dates():
    assert days(geoscan.grid(table(t=[2019, 2020]), time="t")) == ["2019-01-01", "2020-01-01"]
    weeks = geoscan.grid(table(t=["2020-W53", "2021-W01"]), time="t")
    assert days(weeks) == ["2020-12-28", "2021-01-04"]


@pytest.mark.parametrize(
    ("lon", "labels"),
    [
        ([179.5, -179.5], [179.5, 180.5]),
        ([179.5, 180.0, -180.0], [179.5, 180.5]),
        ([359.5, 0.5], [-0.5, 0.5]),
    ],
)
def test_points_either_side_of_a_seam_are_neighbours(lon, labels):
    cases = geoscan.grid(table(lon=lon), cell=1)
    assert cases["lon"].values.tolist() == labels
    assert cases.values.tolist() == [[1, len(lon) - 1]]


def test_the_globe_closes():
    cases = geoscan.grid(
        table(lat=np.linspace(-90, 90, 37), lon=np.linspace(-180, 180, 37)), cell=10
    )
    assert cases.shape == (18, 36)
    assert cases.sum() == 37


def test_like_shares_a_grid_and_reports_rows_outside(line_list):
    first = geoscan.grid(line_list, time="day", cell=0.2, freq="W")
    first = first.isel(lat=slice(None, None, -1))
    xr.testing.assert_equal(geoscan.grid(line_list, time="day", like=first), first)
    other = table(lat=[0.1, 9, 0.1], day=["2021-03-09", "2021-03-09", "2022-01-01"])
    with pytest.warns(UserWarning, match="outside the (grid|period)") as caught:
        second = geoscan.grid(other, time="day", like=first)
    xr.align(first, second, join="exact")
    assert second.sel(time="2021-03-08", lat=0.1, lon=12.1) == second.sum() == 1
    assert len(caught) == second.attrs["rows_left_out"] == 2


def test_every_case_is_counted_or_reported():
    rows = table(
        lat=[41.1, None, 41.1, 41.1], t=["2021", "2021", None, "2021"], n=[1, 20, 300, None]
    )
    with pytest.warns(UserWarning, match="Left out 1 row"):
        cases = geoscan.grid(rows, time="t", count="n")
    assert (cases.sum(), cases.attrs["cases_left_out"]) == (1, 320)
    assert cases.attrs["warnings"].splitlines() == [
        "Left out 1 row without a place (cases: 20), at row 1.",
        "Left out 1 row without a date (cases: 300), at row 2.",
        "Left out 1 row without a number of cases, at row 3.",
    ]


@pytest.mark.parametrize(
    ("column", "value"), [("lat", 80.0), ("lon", -100.0), ("day", pd.Timestamp("1900-01-01"))]
)
def test_an_outlier_is_named(line_list, column, value):
    line_list.loc[123, column] = value
    with pytest.raises(geoscan.InputError, match="at row 123 is far from the other rows"):
        geoscan.grid(line_list, time="day", cell=0.01)
    with pytest.warns(UserWarning, match="at row 123 is far from the other rows"):
        assert geoscan.grid(line_list, time="day", cell=1, freq="Y").sum() == 500


def test_a_stated_period_vouches_for_an_early_case(line_list):
    line_list.loc[123, "day"] = pd.Timestamp("2019-01-01")
    assert "warnings" not in geoscan.grid(line_list, time="day", start="2019").attrs


def test_an_enormous_grid_is_refused():
    with pytest.raises(geoscan.InputError, match=r"row 2\. .*--cell"):
        geoscan.grid(table(n=[5e5, 5e5, 5e15], e=[1, 2, 3]), y="n", x="e")
    rows = table(lat=[40, 45, 41], lon=[5, 15, 6], t=["2021-03-01", "2021-03-02", "9999-12-31"])
    with pytest.raises(geoscan.InputError, match="row 2"):
        geoscan.grid(rows, time="t")


def test_population_is_added_over_places_but_not_over_time():
    months = np.repeat(pd.date_range("2021-01-01", periods=24, freq="MS"), 2)
    panel = table(lat=[41.1, 41.2] * 24, t=months, n=1, pop=[100, 50] * 24)
    cases = geoscan.grid(panel, time="t", count="n", population="pop", freq="Y")
    assert cases.values.ravel().tolist() == [24, 24]
    assert cases["population"].values.tolist() == [[150]]
    monthly = geoscan.grid(panel, time="t", count="n", population="pop", freq="M")
    np.testing.assert_allclose(monthly["expected"][:2, 0, 0], np.array([31, 28]) * 48 / 730)


def test_a_census_is_interpolated_and_widens_the_grid():
    census = table(lat=[41.1, 41.1, 41.6], year=[2001, 2005, 2001], population=[100, 500, 70])
    cases = geoscan.grid(table(t=[2000, 2006]), time="t", census=census, census_time="year")
    np.testing.assert_allclose(cases["population"][:, 0, 0], [100, 100, 200, 300, 400, 500, 500])
    np.testing.assert_allclose(cases["population"][:, 1, 0], 70)
    assert float(cases["expected"].sum()) == pytest.approx(2)


def test_other_amounts_are_added_up():
    rows = table(n=[1, 2], tested=[10, 20], e=[0.5, 0.25])
    cases = geoscan.grid(rows, count="n", trials="tested", expected="e")
    assert (cases.item(), cases["trials"].item(), cases["expected"].item()) == (3, 30, 0.75)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"n": [1, 2], "p": 9}, {"count": "n", "population": "p"}, "row 0 is repeated"),
        ({"p": [9]}, {"population": "p"}, "--census"),
        (
            {"lat": [1, 2], "n": 1, "p": [9, None]},
            {"count": "n", "population": "p"},
            "row 1 has no",
        ),
        ({"lat": [41.1, 42]}, {"census": table(population=[5])}, "row 1, but their cell"),
        ({"n": [3], "m": 2}, {"count": "n", "trials": "m"}, "more cases than trials at row 0"),
        ({"t": [2020, 2021]}, {"time": "t", "freq": "M"}, "only the year"),
        ({"t": pd.date_range("2021", periods=5, freq="7D")}, {"time": "t"}, "Give --freq"),
        ({"t": [2020]}, {"time": "t", "freq": "fortnight"}, "Unknown --freq"),
        ({"t": [2020]}, {"time": "t", "start": "2021"}, "No row is dated"),
        ({"t": [2020]}, {"freq": "Y"}, "--time"),
        ({"t": [2020]}, {"cell": 0}, "--cell"),
        ({"t": [2020]}, {"y": "lat"}, "both --y and --x"),
        ({"cases": [1]}, {"count": "case"}, "Did you mean 'cases'"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.grid(table(**columns), **options)


@pytest.mark.parametrize("names", [{}, {"y": "lat", "x": "lon", "cell": 1}])
def test_rows_at_the_origin_have_no_place_unless_it_lies_among_the_others(line_list, names):
    line_list.loc[40:70, ["lat", "lon"]] = 0.0
    with pytest.warns(UserWarning, match=r"(0, 0|31 rows without a place) .*row 40"):
        assert geoscan.grid(line_list, **names).sum() == 469
    line_list.loc[line_list["lon"] > 0, "lon"] -= 11.5
    assert geoscan.grid(line_list, **names).sum() == 500


def test_covariates_adjust_the_expected_cases():
    rows = table(lat=[41.1, 41.1, 41.6, 41.6], age=[1, 2, 1, 2], n=[1, 3, 1, 9], p=[10, 10, 10, 30])
    cases = geoscan.grid(rows, count="n", population="p", covariates=["age"])
    np.testing.assert_allclose(cases["expected"].squeeze(), [4, 10])
    with pytest.raises(geoscan.InputError, match="--population"):
        geoscan.grid(rows, count="n", covariates="age")


def test_a_census_by_year_is_not_added_over_its_years():
    census = table(year=[2001, 2005], population=[100, 500])
    assert geoscan.grid(table(t=[2003]), time="t", census=census)["population"].item() == 300


@pytest.mark.parametrize(
    ("crs", "corner", "cell"), [(4326, (2, 10), 0.5), (32633, (3e5, -1e5), 5e4)]
)
def test_a_raster_serves_as_like(line_list, crs, corner, cell, tmp_path):
    y, x = corner[0] - cell * np.arange(13), corner[1] + cell * np.arange(10)
    coords = {"y": y - cell / 2, "x": x[:-1] + cell / 2, "crs": ((), 0, pyproj.CRS(crs).to_cf())}
    raster = xr.DataArray(np.ones((13, 9)), coords, ("y", "x"), attrs={"grid_mapping": "crs"})
    raster.reset_coords("crs", drop=True).to_dataset(name="people").assign(
        crs=coords["crs"]
    ).to_netcdf(tmp_path / "a.nc")
    move = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    east, north = move(line_list["lon"], line_list["lat"])
    counts = np.histogram2d(north, east, [np.append(y[-1] - cell, y[::-1]), x])[0][::-1]
    for like in raster, tmp_path / "a.nc":
        cases = geoscan.grid(line_list, like=like)
        xr.testing.assert_equal(cases, raster.copy(data=counts))
        assert cases.sum() == 500


def test_one_map_is_judged_against_the_population_that_it_was_read_with():
    rng, centres = np.random.default_rng(0), np.arange(10) / 2 + 0.25
    people = xr.DataArray(rng.lognormal(6, 1.5, (10, 10)), {"lat": centres, "lon": centres})
    risk = np.full((10, 10), 0.01)
    risk[2:5, 2:5] *= 3
    table = people.copy(data=rng.poisson(risk * people)).to_dataframe("n").reset_index()
    cases = geoscan.grid(table, count="n", population=people)
    blocks = cases.blockscan.identify(n_sim=99)
    named = cases.blockscan.identify(geoscan.Poisson(population=people), n_sim=99)
    assert blocks.sizes["block"] == 1
    np.testing.assert_allclose(blocks.expected, named.expected)
    assert (cases + 0.5).blockscan.identify(n_sim=19).attrs["model"] == "gaussian"
