from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan import InputError
from geoscan.cli import main
from geoscan.coords import raster
from geoscan.coords.align import align


def centres(low, width, size):
    return low + (np.arange(size) + 0.5) * width


@pytest.fixture
def people():
    coords = {"lat": centres(58, 0.1, 40), "lon": centres(-2, 0.1, 50)}
    return xr.DataArray(np.random.default_rng(0).gamma(2, 500, (40, 50)), coords, name="people")


@pytest.fixture
def cells(people):
    return people.coarsen(lat=5, lon=5).sum()


def areas(array, width):
    north, south = (np.sin(np.radians(array.lat + side * width / 2)) for side in (1, -1))
    return 6371.0088**2 * (north - south) * np.radians(width)


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p,
        lambda p: p[::-1].T.rename(lat="latitude", lon="longitude"),
        lambda p: p.assign_coords(lon=p.lon % 360).sortby("lon"),
        lambda p: p.assign_coords(lat=p.lat.astype("f4"), lon=p.lon.astype("f4")),
        lambda p: p.expand_dims(band=[1]),
        lambda p: (p / areas(p, 0.1)).assign_attrs(units="Persons per square kilometer"),
        lambda p: (p / areas(p, 0.1) / 100).assign_attrs(units="people/ha"),
        lambda p: (p / areas(p, 0.1) / 1e6).assign_attrs(units="m-2"),
    ],
)
def test_pixels_are_added_up(people, cells, change, monkeypatch):
    monkeypatch.setattr(raster, "BAND", 333)
    for data in (cells, cells[::-1], cells[2:5, [0, 1, 4, 5]]):
        np.testing.assert_allclose(align(change(people), data, "population"), data, rtol=1e-4)


def test_a_larger_raster_of_the_same_cells_is_cropped(people):
    part = people[3:9, 5:30]
    np.testing.assert_allclose(align(people, part, "population"), part)


def test_a_density_on_the_same_cells_is_weighted_by_their_areas(people):
    density = (people / areas(people, 0.1)).assign_attrs(units="km-2")
    np.testing.assert_allclose(align(density, people, "population"), people)


def test_straddling_pixels_are_shared_by_area_all_round_the_globe():
    fine = xr.DataArray(
        np.ones((45, 90)), {"lat": centres(-90, 4, 45), "lon": np.arange(0, 360, 4)}
    )
    data = xr.DataArray(
        np.ones((18, 36)), {"lat": centres(-90, 10, 18), "lon": centres(-180, 10, 36)}
    )
    found = align(fine * areas(fine, 4), data, "population")
    np.testing.assert_allclose(found, data * areas(data, 10))


def test_a_plane_in_other_units():
    def plane(width, size, units):
        coords = {dim: (dim, centres(0, width, size), {"units": units}) for dim in "yx"}
        return xr.DataArray(np.ones((size, size)), coords)

    np.testing.assert_allclose(align(plane(400, 10, "m"), plane(1, 4, "km"), "population"), 6.25)


def test_missing_pixels_hold_nobody(people, cells):
    people[:7, :5] = -99999
    found = align(people.assign_attrs(_FillValue=-99999), cells, "population")
    assert np.isnan(found[0, 0])
    assert found[1, 0] == pytest.approx(float(people[7:10, :5].sum()))


def test_censuses_of_a_raster_are_interpolated(people, cells):
    growth = xr.DataArray([1, 3], {"time": pd.to_datetime(["2020-01-01", "2020-01-05"])})
    data = cells.expand_dims(time=pd.date_range("2020-01-01", periods=5))
    found = align(growth * people, data, "population", "time")
    np.testing.assert_allclose(found, data * np.linspace(1, 3, 5)[:, None, None])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.coarsen(lat=10, lon=10).sum(), "no finer"),
        (lambda p: p.rolling(lat=5).sum()[1::5], "no finer"),
        (lambda p: p[:, 2:], "does not cover 1 of the 10 cells"),
        (lambda p: p.assign_coords(lon=p.lon + 90), "does not cover 10 of"),
        (lambda p: p.where(p > 100, -200), "pixels of -200"),
        (lambda p: p.rename("population_density"), "per what area"),
        (lambda p: p.rename(lat="y", lon="x"), "Reproject"),
    ],
)
def test_a_raster_that_cannot_tell_is_refused(people, cells, change, message):
    with pytest.raises(InputError, match=message):
        align(change(people), cells, "population")


def test_nothing_finer_is_to_be_selected_from(people, cells):
    numbered = (a.drop_vars(a.coords).rename(lat="y", lon="x") for a in (people, cells))
    numbered = [a.assign_coords(y=range(len(a)), x=range(a.shape[1])) for a in numbered]
    for fine, data, name in ((people, cells, "expected"), (*numbered, "population")):
        with pytest.raises(InputError, match="coarsen") as refusal:
            align(fine, data, name)
        assert ".sel" not in str(refusal.value)


@pytest.fixture
def listed(people):
    """Cases at five times the risk in one cell of 0.5 degrees."""
    rng, risk = np.random.default_rng(1), np.full(people.shape, 1e-3)
    risk[10:15, 20:25] *= 5
    pixel = np.repeat(np.arange(people.size), rng.poisson(risk * people).ravel())
    table = people.to_dataframe().reset_index().iloc[pixel, :2]
    days = rng.integers(0, 91, len(table)).astype("m8[D]")
    return table.assign(day=np.datetime64("2024-01-01") + days)


def test_a_list_of_cases_takes_a_raster(people, cells, listed):
    cases = geoscan.grid(listed, time="day", freq="M", population=people)
    np.testing.assert_allclose(cases["population"], cells)
    shares = np.array([31, 29, 31])[:, None, None] / 91 * (cells / cells.sum()).values
    np.testing.assert_allclose(cases["expected"], len(listed) * shares)


def test_nobody_lives_beyond_the_raster_of_a_list(people, listed):
    cases = geoscan.grid(listed, cell=0.7, population=people)
    assert cases["population"].sum() == pytest.approx(float(people.sum()))
    with pytest.raises(InputError, match="their cell has no population"):
        geoscan.grid(listed, population=people[:20])
    with pytest.raises(InputError, match="raster is for a grid"):
        geoscan.places(listed, population=people)


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def _files(people, listed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people.to_netcdf("people.nc")
    listed.to_csv("cases.csv", index=False)
    geoscan.grid(listed).to_netcdf("grid.nc")
    geoscan.grid(listed, time="day", freq="W").to_netcdf("weeks.nc")


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize(
    "given",
    [
        "cases.csv --like people.nc --population people",
        "cases.csv --population people.nc",
        "cases.csv --population people.nc --cell 0.5",
        "cases.csv --population people.nc --like grid.nc",
        "grid.nc --population people.nc",
    ],
)
def test_every_way_on_the_command_line_finds_the_cluster(given):
    assert run(f"scan {given} --n-sim 99 --out found.nc").exit_code == 0
    best = xr.load_dataset("found.nc").isel(block=0)
    edges = [float(best[name]) for name in ("lat_south", "lat_north", "lon_west", "lon_east")]
    assert edges == pytest.approx([59, 59.5, 0, 0.5], abs=1e-6)
    assert "1 scanned" in run(f"batch {given} --n-sim 19 --out all").stdout
    assert "1 up to date" in run(f"batch {given} --n-sim 19 --out all").stdout
    assert run(f"report found.nc {given} --out found.csv").exit_code == 0
    assert "will not be overwritten" in run(f"scan {given} --out people.nc").stderr


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize(
    "given",
    [
        "cases.csv --time day --freq W --like people.nc --population people",
        "cases.csv --time day --freq W --cell 0.5 --population people.nc",
        "weeks.nc --population people.nc",
    ],
)
def test_a_monitor_takes_a_raster_each_time(given):
    line = f"monitor {given} --state state --window 2 --recurrence 19 --n-sim 19"
    assert "outbreak 1" in run(line).stdout
    with Path("cases.csv").open("a") as file:
        file.write("59.25,0.25,2024-04-07\n" * 30)
    geoscan.grid("cases.csv", time="day", freq="W").to_netcdf("weeks.nc")
    assert "1 new step, 1 scanned, 1 alert" in run(line).stdout
