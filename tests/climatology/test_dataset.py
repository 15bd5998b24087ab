"""``python tests/climatology/test_dataset.py FILE`` writes the sample of the current format."""

import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from geoscan import AssumptionWarning, InputError
from geoscan.climatology.inverse import in_units
from geoscan.coords.earth.bounds import with_cell_metadata

pytestmark = pytest.mark.filterwarnings("ignore:Steps outside the reference")

SAMPLE = Path(__file__).parents[1] / "data" / "climatology_format_1.nc"
FIT = {"trend": True, "reference": ("1985", "1996")}


def simulated(steps=240, freq="MS", period=12, calendar="standard", rain=False, plane=(3, 4)):
    z = np.random.default_rng(0).standard_normal((steps, *plane))
    wave = np.cos(2 * np.pi * np.arange(steps) / period)[:, None, None]
    values = np.exp(wave / 2) * (np.maximum(z + 0.5, 0) ** 2 if rain else z)
    coords = {"time": xr.date_range("1981", periods=steps, freq=freq, calendar=calendar)}
    coords |= {"lat": 40.1 + np.arange(plane[0]), "lon": 178.1 + np.arange(plane[1])}
    if rain:
        return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})
    return xr.DataArray(280 + 9 * wave + values, coords, name="heat", attrs={"units": "K"})


def curvilinear():
    field = simulated()
    lat, lon = (each.values for each in xr.broadcast(field.lat, field.lon))
    mesh = {"lat": (("y", "x"), lat + lon / 99), "lon": (("y", "x"), lon)}
    return xr.DataArray(field.values, {"time": field.time, **mesh}, ("time", "y", "x"), "heat")


def places():
    field = curvilinear().stack(place=("y", "x"), create_index=False)
    return field.assign_coords(place=[f"Zürich {k}" for k in range(12)])


def pair():
    return xr.Dataset({"heat": simulated(plane=(2, 2)), "rain": simulated(rain=True, plane=(2, 2))})


@pytest.fixture(scope="module")
def heat():
    return simulated()


@pytest.fixture(scope="module")
def normal(heat):
    return heat.blockscan.climatology(**FIT)


@pytest.mark.parametrize(
    ("field", "keywords"),
    [
        (simulated(), FIT),
        (simulated(rain=True).where(simulated() < 291), FIT),
        (simulated(freq="ME", calendar="noleap"), {"spread": False, "transform": True}),
        (simulated(3000, "6h", 4, "360_day", rain=True), {}),
        (simulated().assign_coords(time=np.arange(240) / 12), {"season": 12, "trend": True}),
        (simulated().assign_coords(time=np.arange(240).astype("m8[h]")), {"season": 12}),
        (simulated().drop_vars(["time", "lat", "lon"]), {"season": None}),
        (simulated()[:, 0, 0], {}),
        (simulated().rename(lat="month"), {}),
        (curvilinear(), {}),
        (places(), {}),
    ],
)
def test_a_stored_climatology_gives_the_scores_of_the_fit(tmp_path, field, keywords):
    expected, path = field.blockscan.anomalies(**keywords), tmp_path / "normal.nc"
    fitted = field.blockscan.climatology(**keywords)
    fitted.to_netcdf(path)
    xr.testing.assert_identical(xr.load_dataset(path), fitted)
    assert all(variable.long_name for variable in fitted.data_vars.values())
    for given in (fitted, path, str(path), xr.load_dataset(path).transpose()):
        xr.testing.assert_identical(field.blockscan.anomalies(climatology=given), expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.sel(time=slice("1999", None)),
        lambda a: a.sel(time=slice(None, "1982")),
        lambda a: a.isel(time=[230]),
        lambda a: a.isel(time=3),
        lambda a: a.isel(time=200, lat=1, lon=2),
        lambda a: a.isel(time=[229, 201, 200], lat=2),
        lambda a: a.transpose("lon", "time", "lat"),
        lambda a: a.isel(lat=[2, 0], lon=slice(None, None, -1)),
        lambda a: a.isel(lon=[2, 3]).pipe(
            lambda b: b.assign_coords(lon=(b.lon - 360).astype("f4"))
        ),
        lambda a: a.rename(lat="latitude", lon="longitude", time="t"),
        lambda a: a.expand_dims(member=[1, 2]),
    ],
)
@pytest.mark.parametrize("rain", [False, True])
def test_new_data_scores_as_if_it_had_been_in_the_record(rain, change):
    field = simulated(rain=rain)
    fitted = field.sel(time=slice("1985", "1996")).blockscan.climatology(trend=True)
    whole = field.blockscan.anomalies(**FIT)
    found = change(field).blockscan.anomalies(climatology=fitted)
    xr.testing.assert_allclose(found, change(whole), atol=1e-9)
    expected = change(field.copy(data=in_units(whole).values))
    np.testing.assert_allclose(in_units(found), expected, atol=1e-7)


def test_a_part_of_a_climatology_is_one(heat, normal):
    found = heat[:, 1:].blockscan.anomalies(climatology=normal.isel(lat=[2, 1]))
    np.testing.assert_array_equal(found, heat.blockscan.anomalies(**FIT)[:, 1:])


def test_places_are_matched_by_id_and_a_mesh_by_position():
    field, fitted = places(), places().blockscan.climatology()
    found = field[:, [7, 2]].blockscan.anomalies(climatology=fitted)
    np.testing.assert_array_equal(found, field.blockscan.anomalies()[:, [7, 2]])
    mesh, fitted = curvilinear(), curvilinear().blockscan.climatology()
    found = mesh[:, ::-1].blockscan.anomalies(climatology=fitted)
    np.testing.assert_array_equal(found, mesh.blockscan.anomalies()[:, ::-1])
    with pytest.raises(InputError, match="not on the data's grid"):
        mesh.assign_coords(lat=mesh.lat + 1).blockscan.anomalies(climatology=fitted)


def test_a_step_stamped_with_its_end_is_placed_by_its_bounds(heat, normal):
    starts, ends = heat.time.values[:-1], heat.time.values[1:]
    stamped = heat[:-1].assign_coords(time=("time", ends, {"bounds": "edges"})).to_dataset()
    stamped["edges"] = ("time", "side"), np.column_stack([starts, ends])
    step = with_cell_metadata(stamped["heat"], stamped).isel(time=220)
    expected = heat.blockscan.anomalies(**FIT)[220]
    np.testing.assert_allclose(step.blockscan.anomalies(climatology=normal), expected)


def test_units_are_converted_and_anomalies_come_in_the_new_ones(heat, normal):
    fahrenheit = (heat * 1.8 - 459.67).assign_attrs(units="degF")
    found, expected = (each.blockscan.anomalies(climatology=normal) for each in (fahrenheit, heat))
    np.testing.assert_allclose(found, expected, atol=1e-8)
    np.testing.assert_allclose(in_units(found), 1.8 * in_units(expected), atol=1e-7)
    assert in_units(found).attrs["units"] == "degF"


def test_lazy_data_stays_lazy(heat, normal, tmp_path):
    heat.to_netcdf(tmp_path / "heat.nc")
    with xr.open_dataarray(tmp_path / "heat.nc") as opened:
        for lazy in (opened, heat.chunk(time=50)):
            xr.testing.assert_identical(lazy.blockscan.climatology(**FIT), normal)
            found = lazy.blockscan.anomalies(climatology=normal)
            assert not found.variable._in_memory
            assert not lazy.variable._in_memory
            xr.testing.assert_identical(found.compute(), heat.blockscan.anomalies(**FIT))


def test_reaching_far_beyond_the_fit_warns(heat):
    fitted = heat[:36].blockscan.climatology(trend=True)
    with pytest.warns(AssumptionWarning, match="outside the reference") as caught:
        heat[36:].blockscan.anomalies(climatology=fitted)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("rain", [False, True])
@pytest.mark.parametrize(
    ("freq", "period", "dim", "group"),
    [("MS", 12, "month", "month"), ("D", 7, "day_of_week", "dayofweek"), ("h", 24, "hour", "hour")],
)
def test_the_readable_variables_are_those_of_each_season(freq, period, dim, group, rain):
    field = simulated(period * 200, freq, period, rain=rain)
    fitted = field.blockscan.climatology(season={"MS": "year", "D": "week", "h": "day"}[freq])
    groups = field.groupby(f"time.{group}")
    expected = {"mean": groups.mean(), "standard_deviation": groups.std()}
    # The standard deviation of 2,400 values of this rain has an error of 3.7%; allow four.
    scale = expected["standard_deviation"].mean(["lat", "lon"]).values
    for name, values in expected.items():
        assert fitted[name].dims == (dim, "lat", "lon")
        assert fitted[name].units == field.units
        assert (abs((fitted[name].values - values.values).mean((1, 2))) < 0.15 * scale).all()
    if rain:
        assert abs(fitted["share_of_zeros"].mean() - (field == 0).mean()) < 0.01


def test_a_season_that_the_record_lacks_has_no_mean(heat):
    mean = heat.sel(time=heat.time.dt.season == "JJA").blockscan.climatology()["mean"]
    assert mean.sel(month=[6, 7, 8]).notnull().all()
    assert mean.sel(month=1).isnull().all()


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda a: a.assign_coords(lat=a.lat + 0.5), {}, "not on the data's grid"),
        (lambda a: a[:, :2].assign_coords(lat=[40.1, 50]), {}, "first lat=50"),
        (lambda a: a.mean("lat"), {}, "dim 'lat' that the data lacks"),
        (lambda a: simulated(90, "D"), {}, "1 day apart, and the climatology's 31 days"),
        (lambda a: a.resample(time="YS").mean(), {}, "365 days apart"),
        (lambda a: simulated(calendar="360_day"), {}, "standard calendar.*360_day calendar"),
        (lambda a: a.drop_vars("time"), {}, "Label both alike"),
        (lambda a: a.assign_attrs(units="mm"), {}, "'mm', which cannot be converted"),
        (lambda a: a, {"trend": True, "reference": ("1981", None)}, "trend= and reference="),
        (lambda a: a, {"season": None}, "season= would do nothing"),
    ],
)
def test_data_that_does_not_fit_is_refused(heat, normal, change, keywords, message):
    with pytest.raises(InputError, match=message):
        change(heat).blockscan.anomalies(climatology=normal, **keywords)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.assign_attrs(format_version=2), "format 2.*Upgrade geoscan"),
        (lambda c: c[["mean", "standard_deviation"]], "holds no fit"),
        (lambda c: c.drop_vars("fit_squares"), "not whole"),
        (lambda c: c["mean"], "is a DataArray"),
        (lambda c: "nowhere.nc", "There is no file"),
    ],
)
def test_what_is_no_climatology_is_refused(heat, normal, change, message):
    with pytest.raises(InputError, match=message):
        heat.blockscan.anomalies(climatology=change(normal))


def test_a_dataset_is_taken_variable_by_variable(normal):
    data = pair()
    data["time"].attrs["bounds"] = "edges"
    ends = xr.date_range("1981-02", periods=240, freq="MS")
    data["edges"] = ("time", "side"), np.column_stack([data.time, ends])
    data["height"] = data["heat"].isel(time=0, drop=True)
    data["quality"] = (data["rain"] > 0).astype(int).assign_attrs(flag_meanings="bad good")
    found, fitted = data.blockscan.anomalies(**FIT), data.blockscan.climatology(**FIT)
    for name in ("heat", "rain"):
        xr.testing.assert_identical(found[name], data[name].blockscan.anomalies(**FIT))
        xr.testing.assert_identical(data[name].blockscan.anomalies(climatology=fitted), found[name])
    xr.testing.assert_identical(found.drop_vars(["heat", "rain"]), data.drop_vars(["heat", "rain"]))
    xr.testing.assert_identical(data.blockscan.anomalies(climatology=fitted), found)
    step = data.isel(time=230).blockscan.anomalies(climatology=fitted)
    xr.testing.assert_allclose(step, found.isel(time=230))

    for call, message in (
        (lambda: data.blockscan.anomalies(climatology=normal), "of one variable"),
        (lambda: data.rename(rain="snow").blockscan.anomalies(climatology=fitted), "not of snow"),
        (lambda: data.assign(rain=data.rain * 0).blockscan.anomalies(), "In variable 'rain'"),
        (lambda: data[["height"]].blockscan.anomalies(), "no variable of numbers along time"),
        (lambda: data.blockscan.climatology(trends=True), "Did you mean 'trend'"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_format_1_opens_and_applies():
    stored = xr.load_dataset(SAMPLE)
    names = ["heat", "rain"]
    values = stored[[f"new_{name}" for name in names]].rename({f"new_{n}": n for n in names})
    found = values.blockscan.anomalies(climatology=SAMPLE)
    for name in names:
        np.testing.assert_allclose(found[name], stored[f"scores_{name}"], atol=1e-9)
        expected = values[name] - stored[f"{name}_mean"].sel(month=values.time.dt.month)
        np.testing.assert_allclose(in_units(stored[f"scores_{name}"]), expected, atol=1e-4)


if __name__ == "__main__":
    sample, new = (
        pair().isel(time=slice(228)).blockscan.climatology(),
        pair().isel(time=slice(228, None)),
    )
    for key, scores in new.blockscan.anomalies(climatology=sample).items():
        sample[f"new_{key}"], sample[f"scores_{key}"] = new[key], scores
    sample.attrs["comment"] = "Of simulated data, with a further year and its scores."
    sample.to_netcdf(sys.argv[1], format="NETCDF3_64BIT")
